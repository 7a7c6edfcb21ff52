"""`stimix init`."""

from pathlib import Path
from typing import Annotated

import typer

from stimix_cli import options, output


def command(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The file to write, or the built-in scenario to copy.")
    ] = "scenario.toml",
    built_in: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy this built-in scenario.")
    ] = None,
    groups: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of groups: names or levels, size, and any activity."),
    ] = None,
    matrix: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A survey's matrix: partners per respondent.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The matrix's sheet in a workbook.")
    ] = None,
    transpose: Annotated[bool, typer.Option("--transpose", help="Respondents are in the columns.")] = False,
    groups_key: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="How to read the groups, such as column=people. Repeatable."),
    ] = None,
    matrix_key: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="How to read the matrix, such as missing=0. Repeatable."),
    ] = None,
) -> None:
    """Write a commented scenario, new or from your tables."""
    from stimix.errors import ScenarioError, bad_key, unknown
    from stimix.loading.files import built_in_scenarios
    from stimix.tables import files_read
    from stimix_cli import reading
    from stimix_cli.starter import starter
    from stimix_cli.starter_groups import Given

    choices = built_in_scenarios()
    if built_in is None and file in choices and not (groups or matrix):
        built_in = file
    path = Path(file if Path(file).suffix else f"{file}.toml")
    taken = ScenarioError(
        f"{path} exists, and is left as it is; give another name, as in: stimix init new.toml"
    )
    if path.exists():
        raise taken
    if matrix is None and (sheet or transpose or matrix_key):
        raise bad_key(
            "--matrix", "is missing, and --sheet, --transpose and --matrix-key are about it; add it"
        )
    if groups is None and groups_key:
        raise bad_key("--groups", "is missing, and --groups-key is about it; add it")
    beside: dict[Path, bytes] = {}
    if built_in is None:
        matrix_keys = ({"sheet": sheet} if sheet else {}) | options.overrides(matrix_key)
        with files_read() as read:
            text = starter(
                path,
                Given("--groups", groups, options.overrides(groups_key)) if groups else None,
                Given("--matrix", matrix, matrix_keys) if matrix else None,
                transpose=transpose,
            )
        told = reading.in_words(read)
    elif groups or matrix:
        raise bad_key("--from", "copies a scenario with its own groups; leave out either it or the tables")
    elif built_in not in choices:
        raise bad_key("--from", unknown("scenario", built_in, choices))
    else:
        text, told = choices[built_in].read_text(encoding="utf-8"), ""
        beside = _tables_to_copy(choices[built_in], path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise taken from None
    for copy, content in beside.items():
        with copy.open("xb") as table:
            table.write(content)
    written = ", ".join(map(str, [path, *beside]))
    output.note(f"{told}Wrote {written}. Edit it, then try:\n  stimix check {path}\n  stimix compare {path}")


def _tables_to_copy(scenario: Path, folder: Path) -> dict[Path, bytes]:
    """The tables that a built-in scenario names, and that ``folder`` does not hold yet."""
    from stimix.errors import ScenarioError

    text, copies = scenario.read_text(encoding="utf-8"), {}
    for table in sorted(scenario.parent.iterdir()):
        copy = folder / table.name
        if f'file = "{table.name}"' not in text:
            continue
        if not copy.exists():
            copies[copy] = table.read_bytes()
        elif not copy.is_file() or copy.read_bytes() != table.read_bytes():
            raise ScenarioError(
                f"the scenario comes with a {table.name}, and {copy} is another; that is left as it is, "
                f"so copy to a new folder, as in: stimix init new/scenario.toml --from {scenario.stem}"
            )
    return copies
