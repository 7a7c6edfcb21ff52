"""The examples in the docs and docstrings run, and the references are complete.

A page's Python blocks run in order in one namespace, in an empty folder. Before a block,
``<!-- not run -->`` skips it, ``<!-- file: NAME -->`` writes it to a file, and ``<!-- run -->`` runs
its `stimix` commands. ``<!-- add: NAME, without: KEY KEY -->`` sets its keys in a scenario file.
"""

import doctest
import importlib
import re
import shlex
import sys
import tomllib
import types
from pathlib import Path

import pytest
import tomli_w
import typer
from typer.testing import CliRunner

import ode
import stimix
from stimix_cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ["stimix", "ode", "abm", "compare"]
BLOCK = re.compile(r"(?:^<!-- ([^\n]*?) -->\n+)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
SLOW = {"calibration", "networks", "runs", "studies", "tutorial", "tutorial-calibration", "tutorial-network"}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def add_keys(name, without, tables):
    """Each step of a growing model must load without a warning, and solve."""
    data = tomllib.loads(Path(name).read_text(encoding="utf-8"))
    for key in without.split():
        table, _, entry = key.rpartition(".")
        del (data[table] if table else data)[entry]
    for table, entries in tables.items():
        for key, value in entries.items():
            own = data.setdefault(table, {})
            own[key] = own.get(key, {}) | value if "partnerships" in table or key == "transitions" else value
    Path(name).write_text(tomli_w.dumps(data), encoding="utf-8")
    assert ode.r0(stimix.load(name)) > 1


@pytest.mark.filterwarnings("ignore:the ODE is a pair closure")
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW)) for page in PAGES],
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for note, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif note.startswith("add: "):
            add_keys(*note.removeprefix("add: ").partition(", without: ")[::2], tomllib.loads(code))
        elif note == "run":
            for line in code.replace("\\\n", "").splitlines():
                result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
                assert result.exit_code == 0, f"{line}\n{result.output}"
        elif language == "python" and note != "not run":
            exec(compile(code, page.name, "exec"), vars(script))


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_a_docstrings_examples_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted
    assert not result.failed


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_the_api_reference_has_every_public_name(package):
    reference, module = (ROOT / "docs/api.md").read_text(encoding="utf-8"), importlib.import_module(package)
    for name in module.__all__:
        assert hasattr(module, name)
        assert re.search(rf"`({package}\.)?{name}\b", reference), name


def test_the_command_reference_has_every_command_and_option():
    reference = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`stimix {name}" in reference
        for flag in (parameter.opts[0] for parameter in command.params):
            assert not flag.startswith("--") or re.search(rf"{flag}(?![\w-])", reference), (name, flag)
