"""A scenario file as text: parsing it, saying what is wrong with it, and where each key stands."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from stimix.errors import Problem, ScenarioError

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_TOKEN = re.compile(rf"""{_STRING}|#[^\n]*|[\[\]{{}}=,\n]|[^\[\]{{}}=,\n#"']+|.""", re.DOTALL)

_ISO_DATE = "has a date in another form; write year-month-day, such as 2022-05-01"
_SLIPS = (
    ("[“”„‘’«»]", 'has curly quotes, as word processors type them; use straight ones, "like this"'),
    (r"(?<![\d,.])[1-9]\d{0,2},0\d\d\b|= *-?\d+,\d{3}\b", "has a comma in a number; write 1500 or 1.5"),
    (r"= *-?\d+,\d|\d,0\d|\d,\d+ *;", "has a decimal comma; use a point, as in 0.5"),
    (r"[^\S \t]|[\u200b\ufeff]", "has an unusual space, as web pages use; type a plain one"),
    (r"[−–—] ?\d", "has a dash in place of a minus sign; type -"),
    (r"\d *%", "has a percentage; write it as a share, so that 5% is 0.05"),
    (r"[=\[,] *-?\.\d|\d\. *([,\]}]|$)", "has a point without a digit on both sides; write 0.5 or 5.0"),
    (r"= *(True|False|TRUE|FALSE)\b", "needs true or false in lower case"),
    (r"\b\d\d?([-/.])\d\d?\1\d{4}\b|\b\d{4}([/.])\d\d?\2\d|\b\d{4}-(\d-\d|\d\d-\d\b)", _ISO_DATE),
    (r"\b\d{4}-(1[3-9]|[23]\d)-\d\d\b", _ISO_DATE),
    (r"[=\[,] *[\d.]+ *[/*] *\d", "has arithmetic; work it out and write the number"),
    (r"\d \d{3}\b", "has a space in a number; write 1500 or 1_500"),
    (";", "has a semicolon; separate values with commas, and start a comment with #"),
)
_CURES = {
    "Cannot overwrite": "gives a key for the second time; remove one",
    "Duplicate": "gives a key for the second time; remove one",
    "Cannot declare": "opens a table for the second time; merge the two",
    "Unescaped": "has a backslash in quotes; write paths with /",
    "Invalid hex": "has a backslash in quotes; write paths with /",
    "Invalid date": "has a date that the calendar does not have; write year-month-day, such as 2022-05-01",
    "Invalid value": "has a value that cannot be read; put text in quotes, and close each bracket above",
    "Unclosed array": "has a list that is not closed; put commas between its values, and ] at its end",
    "Unclosed inline": "has a { table } that is not closed; keep it on one line, with commas between keys",
    "Illegal character '\\n'": "has a quote that is not closed",
    "Expected '='": 'is not of the form key = value; put a key with spaces or signs in quotes, as in "35+"',
}


def parse(text: str) -> dict[str, Any]:
    """The content of a TOML text. If it has none, the error lists each line with a familiar slip."""
    try:
        return tomllib.loads(text)
    except ValueError as error:
        fault = str(error)
    problems = list(_slips(text))
    place = re.search(r"line (\d+)", fault)
    line = int(place[1]) if place else text.rstrip().count("\n") + 1
    if all(problem.line != line for problem in problems):
        cure = next((cure for start, cure in _CURES.items() if fault.startswith(start)), "correct it")
        problems.append(Problem("", f"{cure} (not valid TOML: {fault})", line))
    raise ScenarioError(sorted(problems, key=lambda problem: problem.line or 0))


def _code_lines(text: str) -> list[str]:
    """The lines, without their comments and without what their strings hold."""
    return re.sub(rf"{_STRING}|#[^\n]*", lambda m: "\n" * m[0].count("\n"), text, flags=re.DOTALL).split("\n")


def _slips(text: str) -> Iterator[Problem]:
    for number, line in enumerate(_code_lines(text), start=1):
        if message := next((message for slip, message in _SLIPS if re.search(slip, line)), None):
            yield Problem("", message, number)


def comma_hint(text: str, line: int) -> str:
    """A question to ask of a list such as ``[2,5, 1,5]``, which is valid TOML for four numbers."""
    code = _code_lines(text)[line - 1]
    if re.search(r"\d,\d", code) and re.search(r"\d, ", code):
        return " (if a comma is a decimal comma, use a point)"
    return ""


def key_lines(text: str) -> dict[str, int]:
    """The line on which each dotted key of a valid text first stands. Tables in a list count from 1.

    >>> key_lines('[[changes]]\\nat = 1\\n\\nset = { "a.b" = 2 }')["changes.1.set.a.b"]
    4
    """
    lines: dict[str, int] = {}
    counts: dict[str, int] = {}  # how many tables each list has so far
    holders: list[tuple[str, str]] = []  # each open bracket, with its key
    table = key = pending = ""
    line, in_value = 1, False

    def note(parent: str, written: str, *, heading: bool = False) -> str:
        parts: Any = tomllib.loads(f"{written} = 0")
        while isinstance(parts, dict):
            ((name, parts),) = parts.items()
            inside = f"{parent}.{counts[parent]}" if heading and parent in counts else parent
            parent = f"{inside}.{name}" if inside else name
            lines.setdefault(parent, line)
        return parent

    def next_table(of: str) -> str:
        counts[of] = counts.get(of, 0) + 1
        lines[f"{of}.{counts[of]}"] = line
        return f"{of}.{counts[of]}"

    for match in _TOKEN.finditer(text + "\n"):
        token = match[0]
        if token == "\n" and not holders:
            if pending.strip():
                table = note("", pending.strip(" \t[]"), heading=True)
                table = next_table(table) if pending.strip().startswith("[[") else table
            pending, in_value = "", False
        elif token == "=":
            key, pending, in_value = note(holders[-1][1] if holders else table, pending.strip()), "", True
        elif token == "}" or (token == "]" and in_value):
            key, pending, in_value = holders.pop()[1], "", True
        elif token == "{":
            holders.append((token, next_table(key) if holders and holders[-1][0] == "[" else key))
            in_value = False
        elif token == "[" and in_value:
            holders.append((token, key))
        elif token == "," and holders:
            key, in_value = holders[-1][1], holders[-1][0] == "["
        elif not in_value and not token.startswith("#"):
            pending += token
        line += token.count("\n")
    return lines
