"""The arguments and options that subcommands share."""

import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stimix_cli import output

if TYPE_CHECKING:
    from stimix import Scenario

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `stimix list`.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key. Repeatable.")
]
Strategy = Annotated[str | None, typer.Option(metavar="NAME", help="Put one of the [strategies] in force.")]
Discount = Annotated[float, typer.Option(min=0, metavar="RATE", help="Such as 0.03 a year.")]
Population = Annotated[int | None, typer.Option(min=1, help="Scale the scenario to this many people.")]
Replicates = Annotated[int, typer.Option(min=1, help="How many runs.")]
Seed = Annotated[
    int | None, typer.Option(min=0, help="Without it, agents get a seed that is drawn and printed.")
]
Engine = Annotated[str, typer.Option(metavar="compiled|mesa", help="Which agents to run.")]
Workers = Annotated[int | None, typer.Option(min=1, help="How many cores to use. By default, all.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", file_okay=False, help="Write files to this folder.")]
MaxPeople = Annotated[int | None, typer.Option(min=1, help="Lift the limit on people in one run.")]
MaxEvents = Annotated[int | None, typer.Option(min=1, help="Lift the limit on events in one run.")]
By = Annotated[
    str | None,
    typer.Option(metavar="sex,age", help="Pool the groups by these dimensions. By default, as fits."),
]
BurnIn = Annotated[
    float | None,
    typer.Option(metavar="TIME", help="Start from where the ODE is after this long at the first rates."),
]
Draws = Annotated[
    str | None,
    typer.Option(metavar="FILE|prior", help="Carry uncertainty: draws.csv of a calibration, or the priors."),
]
MaxDraws = Annotated[int, typer.Option(min=2, help="The most draws for which to solve the ODE.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def time_option(help: str) -> Any:
    """An option that takes a number or a date. `as_time` reads it, given the scenario."""
    return typer.Option(metavar="TIME", parser=_number_or_text, help=help)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def parse_value(text: str) -> Any:
    """A value as TOML spells it. Anything else is text, so that a name needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def split_setting(text: str) -> tuple[str, str] | None:
    """KEY=VALUE as its two parts, or None if there is no equals sign.

    A name in the key may hold ``>=`` or ``<=``, or begin with ``=``. One with any other ``=`` needs quotes.
    """
    parts = re.fullmatch(r'((?:\."[^"]*"|[<>.]=|[^=])*)=(.*)', text, re.DOTALL) if "=" in text else None
    return parts and (re.sub(r'\."([^"]*)"', r".\1", parts[1]).strip(), parts[2].strip())


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Read ``--set`` options."""
    from stimix.errors import bad_key

    found = {}
    for setting in settings or ():
        if not (parts := split_setting(setting)):
            raise bad_key("--set", f"needs KEY=VALUE, such as demography.exit_rate=0.02; got {setting!r}")
        found[parts[0]] = parse_value(parts[1])
    return found


def load(
    source: str,
    settings: list[str] | None = None,
    population: int | None = None,
    burn_in: float | None = None,
    *,
    strategy: str | None = None,
) -> "Scenario":
    """The scenario that the command line describes."""
    import stimix

    model = stimix.load(source, overrides(settings))
    output.show_times_by(model.time.calendar)
    if burn_in is not None:
        import ode

        model = ode.burn_in(model, burn_in)
    if strategy is not None:
        model = model.with_strategy(strategy)
    return model if population is None else model.scaled(population)
