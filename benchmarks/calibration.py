"""The error rates of `compare.converge`, as the tables of docs/validation.md.

    python -m benchmarks.calibration [PART ...] [--first-seed N] [--seeds N] [--workers N]

All parts together take about 70 minutes of CPU time.
"""

import argparse
import importlib
import statistics
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import abm
import compare
import stimix

# The broken simulators and the SBML cases live with the tests, which are not annotated.
broken: Any = importlib.import_module("tests.broken")
engine_tests: Any = importlib.import_module("tests.test_engines")

Rows = Iterator[list[object]]
Part = Callable[[int, int | None, int | None], Rows]
VERDICTS = ("converges", "inconclusive", "diverges")
SEEDS = {"turnover": 30, "biased-preference": 30, "test-bed": 20, "tiny": 20}


def correct(first: int, seeds: int | None, workers: int | None) -> Rows:
    """A correct simulator, at default settings."""
    yield ["scenario", "seeds", *VERDICTS, "median bias ruled out"]
    for name, usual in SEEDS.items():
        verdicts, bounds = Counter[str](), []
        for seed in range(first, first + (seeds or usual)):
            study = compare.converge(stimix.load(name), seed=seed, workers=workers)
            verdicts[study.verdict] += 1
            bounds.append(study.largest_bias or np.inf)
        yield [f"`{name}`", len(bounds), *(verdicts[v] for v in VERDICTS), f"{statistics.median(bounds):.2%}"]


def sensitivity(first: int, seeds: int | None, workers: int | None) -> Rows:
    """Default runs of closed-sis, each judged against ODEs whose transmission is off."""
    model = stimix.load("closed-sis")
    verdicts = {error: Counter[str]() for error in (0, 0.001, 0.0025, 0.005, -0.005)}
    for seed in range(first, first + (seeds or 60)):
        study = compare.converge(model, seed=seed, workers=workers)
        for error, counted in verdicts.items():
            counted[study.against(broken.with_transmission_times(model, 1 + error)).verdict] += 1
    yield ["error in the ODE's transmission", "seeds", *VERDICTS]
    for error, counted in verdicts.items():
        yield [f"{error:+.2%}" if error else "none", counted.total(), *(counted[v] for v in VERDICTS)]


def built_in(first: int, _: int | None, workers: int | None) -> Rows:
    """Every built-in scenario on both engines, and the same runs against an ODE that is 5% off."""
    yield ["scenario", "verdict", "bias ruled out", "slope", "trusted above", "engines", "+5%", "−5%"]
    for name in stimix.built_in_scenarios():
        model = stimix.load(name)
        study = compare.converge(model, seed=first, workers=workers)
        engines = study.checks.set_index("check").loc["engines"]
        agree = f"{engines['result']}, {engines['finding'].split('(')[1].split(')')[0]}"
        if not study.exact:
            yield [f"`{name}`", f"{study.verdict}: no exact ODE", "", "", "", agree, "", ""]
            continue
        wrong = [study.against(broken.with_transmission_times(model, f)).verdict for f in (1.05, 0.95)]
        figures = [f"{study.largest_bias:.2%}", f"{study.slope:.2f}", f"{study.trusted_population() or 0:,}"]
        yield [f"`{name}`", study.verdict, *figures, agree, *wrong]


def outside(first: int, seeds: int | None, workers: int | None) -> Rows:
    """The simulator of tests/broken.py, whole and broken, judged from its tables."""
    yield ["fault", "sizes", "seeds", *VERDICTS]
    for fault in (None, *broken.FAULTS):
        verdicts = {"three": Counter[str](), "one": Counter[str]()}
        for seed in range(first, first + (seeds or (20 if fault else 200))):
            table = broken.simulate(fault, seed=seed)
            for sizes, runs in (("three", table), ("one", table[table["population"] == 32000])):
                verdicts[sizes][
                    compare.converge(broken.MODEL, runs=runs, seed=seed, workers=workers).verdict
                ] += 1
        for sizes, counted in verdicts.items():
            yield [fault or "none", sizes, counted.total(), *(counted[v] for v in VERDICTS)]


def sbml(first: int, _: int | None, workers: int | None) -> Rows:
    """The SBML stochastic test suite at 10,000 runs: the largest of its statistics over the times."""
    yield ["case", "engine", "mean (within 3)", "variance (within 5)", "result"]
    runs = 10_000
    for name, (model, mean, variance) in engine_tests.SBML.items():
        for engine in ("compiled", "mesa"):
            counts = abm.run(model, runs, seed=first, engine=engine, workers=workers).arrays.counts
            gaps = counts[:, 1:, 0, 0] - mean
            z = np.abs(np.sqrt(runs / variance) * gaps.mean(axis=0)).max()
            y = np.abs(np.sqrt(runs / 2) * ((gaps**2).mean(axis=0) / variance - 1)).max()
            yield [name, engine, f"{z:.2f}", f"{y:.2f}", "passes" if z < 3 and y < 5 else "fails"]


PARTS: dict[str, Part] = {part.__name__: part for part in (correct, sensitivity, built_in, outside, sbml)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default, all")
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--seeds", type=int, help="how many for each row, if not the usual number")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; use {', '.join(PARTS)}")
    for name in given.parts or PARTS:
        print(f"\n{PARTS[name].__doc__}\n")
        for number, row in enumerate(PARTS[name](given.first_seed, given.seeds, given.workers)):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
