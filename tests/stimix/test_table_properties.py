"""A random table in a random layout reads as the right values, or is refused. It never reads as others."""

import contextlib
import random
from datetime import date
from itertools import pairwise, product
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pandas as pd
import pytest

from stimix import ScenarioError, tables
from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import Dimensions
from tests.stimix.table_support import context, crossed, values

pytestmark = pytest.mark.usefixtures("in_empty_folder")

TABLES = 400
NAMES = [
    ["high", "medium", "low", "none"],
    ["15-19", "20-24", "25-49", "50+"],
    ["sex workers", "their clients", "other women", "other men"],
    ["group 1", "group 2", "group 3", "group 4"],
    ["1", "2", "3", "4"],
    ["15", "20", "25", "30"],
]


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def some_names(rng):
    return rng.sample(rng.choice(NAMES), rng.randint(2, 4))


def some_numbers(rng, count, whole=False):
    """Numbers that can be taken for codes, for years, or for ones with another decimal mark."""
    kinds = [(1, 4, 1), (1995, 2005, 1), (1000, 99_000, 1), (1, 9, 0.001), *[(1, 9999, 1000)] * (not whole)]
    low, high, divisor = rng.choice(kinds)
    numbers = [rng.randint(low, high) / divisor for _ in range(count)]
    return [int(number) if number.is_integer() else number for number in numbers]


def with_spare_columns(rng, columns):
    """The rows of a table, header first, with its rows and columns shuffled."""
    count = len(columns[0]) - 1
    spare = [
        ["wave", *some_numbers(rng, count)],
        ["rank", *rng.sample(range(1, count + 1), count)],
        ["note", *rng.choices(["ok", "all", "see below", ""], k=count)],
        ["country", *["Kenya"] * count],
    ]
    columns = columns + rng.sample(spare, rng.randint(0, 3))
    rng.shuffle(columns)
    header, *rows = map(list, zip(*columns, strict=True))
    rng.shuffle(rows)
    if rng.random() < 0.3:  # the row names of R or pandas, perhaps of rows that were picked or sorted
        index = rng.choice([range(count), range(1, count + 1), rng.sample(range(3 * count), count)])
        return [["", *header], *([number, *row] for number, row in zip(index, rows, strict=True))]
    return [header, *rows]


def saved(rng, rows, whole=False):
    """The ``{ file = ... }`` value of the rows, as some program or person might save them."""
    above = rng.choice([[], [], [["Table 2"]], [["Survey of 2020, second wave"], []]])
    rows = [*above, *rows, *rng.choice([[], [], [[], ["Source: our own survey"]]])]
    if rng.random() < 0.05:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save("t.xlsx")
        return {"file": "t.xlsx"}
    separator, quoted = rng.choice(",,;\t "), rng.random() < 0.3
    # The manual has it that a lone 1.500 is in doubt only among semicolons or people.
    marks = rng.choice([".", ".", ".,", *[","] * (separator != ","), *[",."] * (separator == ";" or whole)])

    def cell(value):
        text = value
        if not isinstance(value, str):
            text = f"{value:_}" if marks[1:] and not 1900 <= value <= 2100 else str(value)
            text = text.translate(str.maketrans("._", marks.ljust(2)))
        needed = separator in text or (separator == " " and not text)
        return f'"{text}"' if needed or (quoted and isinstance(value, str)) else text

    name = rng.choice(["t.csv", "t.txt"])
    text = "".join(separator.join(map(cell, row)) + "\n" for row in rows)
    Path(name).write_text(text, encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return {"file": name}


def by_group(rng):
    names, whole = some_names(rng), rng.random() < 0.5
    right = some_numbers(rng, len(names), whole)
    heading, label = rng.choice(["x", "people", "2010"]), rng.choice(["name", "risk", "Gruppe"])
    rows = with_spare_columns(rng, [[label, *names], [heading, *right]])
    if rng.random() < 0.3:
        total = [{label: rng.choice(["Total", "All"]), heading: sum(right)}.get(top, "") for top in rows[0]]
        rows.insert(rng.choice([1, len(rows)]), total)
    if rng.random() < 0.2:
        at = rows[0].index(label)
        rows = [[row[index] for row in rows] for index in sorted(range(len(rows[0])), key=lambda i: i != at)]
    spec = saved(rng, rows, whole) | ({"column": heading} if rng.random() < 0.8 else {})
    if len(names) > 2 and rng.random() < 0.2:
        names, right, spec = names[1:], right[1:], spec | {"subset": True}
    return right, lambda: values(spec, names, "people" if whole else "numbers")


def matrix(rng):
    names = some_names(rng)
    pairs = list(product(names, names))
    right = dict(zip(pairs, some_numbers(rng, len(pairs)), strict=True))
    if rng.random() < 0.5:
        ends = [["from", *(a for a, _ in pairs)], ["to", *(b for _, b in pairs)]]
        spec = saved(rng, with_spare_columns(rng, [*ends, ["x", *right.values()]]))
        spec |= {"value": "x"} if rng.random() < 0.8 else {}
    else:
        side, top = rng.sample(names, len(names)), rng.sample(names, len(names))
        rows = [[rng.choice(["", "age"]), *top], *([a, *(right[a, b] for b in top)] for a in side)]
        if rng.random() < 0.3:
            rows = [["", "", "partner"], *(["respondent" * (n == 1), *row] for n, row in enumerate(rows))]
            rows[0] += [""] * (len(names) - 1)
        spec = saved(rng, rows)
    return list(right.values()), lambda: [
        x for row in tables.read_matrix(spec, context(*names)) for x, _ in row
    ]


def series_by_level(rng):
    sexes, names, years = ["men", "women"], some_names(rng), [2000, 2005, 2015]
    strata = list(product(sexes, names))
    numbers = iter(some_numbers(rng, 3 * len(strata)))
    right = {stratum: [next(numbers) for _ in years] for stratum in strata}
    keys = {"time": "year"}
    if rng.random() < 0.5:
        rows = [["sex", "risk", *years], *([*stratum, *right[stratum]] for stratum in strata)]
    else:
        cells = (
            [*stratum, year, x] for stratum in strata for year, x in zip(years, right[stratum], strict=True)
        )
        rows, keys = [["sex", "risk", "year", "x"], *cells], keys | {"column": "x"}
    spec = saved(rng, with_spare_columns(rng, list(zip(*rows, strict=True)))) | keys
    scenario = SimpleNamespace(
        folder=Path(),
        calendar=Calendar(unit="year"),
        dimensions=Dimensions.crossed({"sex": sexes, "risk": names}),
    )
    by_sex = {s: {"risk": {n: {"times": years, "values": right[s, n]} for n in names}} for s in sexes}
    return {"sex": by_sex}, lambda: tables.read_by_level(spec, scenario)


SEXES = [("f", "m"), ("female", "male"), ("Women", "Men")]
BANDS = ["{}-{}", "{} to {} years", "Y{}-{}", "Y{:03}_{:03}", "aged {}–{}"]
JOINS = ["{} {}", "population.{}.{}", "{1} {0}", "n_{}_{}"]


def sizes_by_joined_labels(rng):
    """Bands or single years, with the sex in a column of its own, joined to them, or above them."""
    sexes, band, join = rng.choice(SEXES), rng.choice(BANDS), rng.choice(JOINS)
    width = rng.choice([1, 2, 4])
    ages = {a: band.format(a, a + width - 1) if width > 1 else str(a) for a in range(16, 24, width)}
    strata = list(product(sexes, ages))
    counts = dict(zip(strata, some_numbers(rng, len(strata), whole=True), strict=True))
    joined = [join.format(sex, ages[age]) for sex, age in strata]
    sex_of, age_of, keys = [sex for sex, _ in strata], [ages[age] for _, age in strata], {"column": "x"}
    layout = rng.choice(["apart", "joined", "on top", "two rows"])
    if layout in ("apart", "joined"):
        labels = [["sex", *sex_of], ["age", *age_of]] if layout == "apart" else [["who", *joined]]
        rows = with_spare_columns(rng, [*labels, ["x", *counts.values()]])
    else:
        captions = [sex if age == 16 else "" for sex, age in strata]
        rows = [["year", *joined]] if layout == "on top" else [["", *captions], ["year", *age_of]]
        rows += [[2010, *[1] * len(strata)], [2020, *counts.values()]]
        keys = {"where": {"year": rng.choice([2020, [2020], {"from": 2015}])}}
    spec = saved(rng, rows, whole=True) | keys
    right = {
        level: {"age": {f"{a}-{a + 3}": sum(counts.get((sex, a + n), 0) for n in range(4)) for a in (16, 20)}}
        for level, sex in zip("fm", sexes, strict=True)
    }
    scenario = crossed({"sex": ["f", "m"], "age": ["16-19", "20-23"]})
    return {"sex": right}, lambda: tables.read_by_level(spec, scenario, "people")


def dated_data(rng):
    """Days, weeks or months, perhaps with a second disease, a suppressed count or a row of units."""
    kind, first = (
        rng.choice(["day", "week", "month"]),
        pd.Timestamp(2021, rng.randint(1, 12), rng.randint(1, 28)),
    )
    periods = pd.period_range(first, periods=rng.randint(2, 5), freq=kind[0].upper())
    formats = {
        "day": [["%Y-%m-%d"], ["%d/%m/%Y"], ["%m/%d/%Y"], ["%d %b %Y"], ["%Y", "%m", "%d"]],
        "week": [["%G-W%V"], ["%G", "%V"]],
        "month": [["%Y-%m"], ["%B %Y"], ["%Y", "%m"], ["%Y", "%b"]],
    }
    parts = rng.choice(formats[kind])
    headings = {1: ["when"], 2: ["year", kind], 3: ["year", "month", "day"]}[len(parts)]
    counts, keys = some_numbers(rng, len(periods), whole=True), {"value": "x"}
    body = [[*map(each.start_time.strftime, parts), "a", n] for each, n in zip(periods, counts, strict=True)]
    starts = [(each.start_time - pd.Timestamp(2021, 1, 1)).days for each in (*periods, periods[-1] + 1)]
    right = [(a, a if kind == "day" else b, n) for (a, b), n in zip(pairwise(starts), counts, strict=True)]
    if rng.random() < 0.3:
        body[0][-1], right = rng.choice(["<5", "Data suppressed", "[c]"]), right[1:]
        keys |= {"suppressed": "skip"} if rng.random() < 0.8 else {}
    if rng.random() < 0.3:
        body += [[*row[:-2], "b", 7] for row in body]
        keys |= {"where": {"disease": "a"}} if rng.random() < 0.8 else {}
    rows = with_spare_columns(rng, list(map(list, zip([*headings, "disease", "x"], *body, strict=True))))
    if rng.random() < 0.2:
        rows.insert(1, ["cases" if heading == "x" else "" for heading in rows[0]])
    spec, scenario = saved(rng, rows, whole=True) | keys, crossed(calendar=Calendar(date(2021, 1, 1), "day"))

    def read():
        found = tables.read_data(spec, scenario, ["value"], whole=["value"])
        return sorted(
            (*time[:2], n) for time, n in zip(found.when["time"], found.columns["value"], strict=True)
        )

    return right, read


def periods_in_headings(rng):
    """Months or quarters on top, joined to a sex or a band in one row or two, perhaps with other words."""
    freq = rng.choice("MQ")
    spellings = {"M": ["%Y-%m", "%b %Y", "%B %Y", "%YM%m", "%m/%Y"], "Q": ["%Y Q%q", "Q%q %Y", "%YQ%q"]}
    first, step = pd.Period(f"2021-{rng.randint(1, 12)}", freq), rng.choice([1, 4, 12])
    periods, spelling = [first + step * n for n in range(rng.randint(2, 3))], rng.choice(spellings[freq])
    name, levels = rng.choice([("sex", ("f", "m")), ("age", ("15-24", "25+"))])
    labels = dict(zip(levels, rng.choice(SEXES) if name == "sex" else levels, strict=True))
    strata = list(product(periods, levels))
    counts = dict(zip(strata, some_numbers(rng, len(strata), whole=True), strict=True))
    times_first = rng.random() < 0.5
    strata.sort(key=lambda each: each[not times_first])
    pairs = [(when.strftime(spelling), labels[level])[:: 1 if times_first else -1] for when, level in strata]
    if rng.random() < 0.5:
        join = rng.choice(["{} {}", "Cases {} {}", "n_{}_{}", "{} ({})", "{}, {} (80% of clinics)"])
        rows = [["region", *(join.format(*pair) for pair in pairs)]]
    else:
        upper, lower = zip(*pairs, strict=True)
        rows = [["", *(b * (a != b) for a, b in pairwise(["", *upper]))], ["region", *lower]]
    spec = saved(rng, [*rows, ["North", *map(counts.get, strata)]], whole=True)
    right = [
        (*((each.start_time - pd.Timestamp(2021, 1, 1)).days for each in (when, when + 1)), level, n)
        for (when, level), n in counts.items()
    ]

    def read():
        found = tables.read_data(
            spec, crossed(calendar=Calendar(date(2021, 1, 1), "day")), ["value"], whole=["value"]
        )
        assert not found.in_percent
        rows = zip(found.when["time"], found.labels[name], found.columns["value"], strict=True)
        return sorted((*time[:2], level, n) for time, level, n in rows)

    return right, read


@pytest.mark.parametrize(
    "kind", [by_group, matrix, series_by_level, sizes_by_joined_labels, dated_data, periods_in_headings]
)
def test_a_table_reads_right_or_is_refused(kind):
    accepted = 0
    for seed in range(TABLES):
        right, read = kind(random.Random(seed))
        with contextlib.suppress(ScenarioError):
            assert read() == right, f"seed {seed}"
            accepted += 1
    assert accepted > TABLES / 2  # to refuse everything would be no feat
