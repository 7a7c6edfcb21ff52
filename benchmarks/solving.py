"""The ODE beside diffrax, the cost of new parameters, and the ODE of many groups."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import ode
import stimix
from benchmarks import mpox_loop
from benchmarks.agents import in_single_years
from benchmarks.timing import report, side_by_side
from stimix.plumbing.arrays import Floats

TOLERANCE = 1e-6
SOUTH_AFRICA = Path(__file__).parents[1] / "tests/cases/large/hiv-south-africa.toml"


def against_diffrax() -> None:
    from benchmarks import chlamydia_diffrax  # JAX starts threads, so it comes as late as it can

    model = stimix.load("chlamydia-screening")
    exact = ode.solve(model, tolerance=1e-12).count_array

    def error(counts: Floats) -> float:
        return float(np.abs(counts[1:] / exact[1:] - 1).max())

    ours = error(ode.solve(model, tolerance=TOLERANCE).count_array)
    for tolerance in TOLERANCE * 2.0 ** np.arange(2, -8, -0.5):
        peer = chlamydia_diffrax.solver(tolerance)
        if (theirs := error(peer())) <= ours:
            break
    else:
        sys.exit("diffrax is not solving the same model, so its time means nothing")
    print(
        f"chlamydia-screening: the worst relative error of a count is {ours:.2g} at tolerance {TOLERANCE:g}, "
        f"and {theirs:.2g} in diffrax at {tolerance:.2g}, its loosest that does as well"
    )
    runners = {
        "solve": lambda _: ode.solve(model, tolerance=TOLERANCE),
        "diffrax": lambda _: peer(),
        "bind": lambda seed: model.with_overrides({"parameters.beta": 0.7 + seed / 1e4}).rules,
    }
    solve, diffrax, bind = (1e3 * each for each in side_by_side(runners, 101).values())
    report("ode.solve / diffrax", solve / diffrax, "≤ 1", f"{solve:.3g} ms and {diffrax:.3g} ms")
    report("new parameters / a solve", bind / solve, "≤ 1", f"{bind:.3g} ms and {solve:.3g} ms")


def from_papers() -> None:
    """Two models that were ported as they stand."""
    city, loop = stimix.load("mpox-city"), mpox_loop.solver()
    exact = ode.solve(city).count_array
    errors = [
        np.abs(each - exact).max() / city.population
        for each in (ode.solve(city, tolerance=TOLERANCE).count_array, loop())
    ]
    if errors[1] > 1e-6:
        sys.exit("the loop is not solving mpox-city, so its time means nothing")
    print("mpox-city: the worst error is {:.2g} of the population, and {:.2g} in the loop".format(*errors))
    models = {
        "mpox-city": city,
        "with a reporting dimension": city.with_overrides(
            {"dimensions.told": ["no", "yes"], "groups.size": "27000 * share"}
        ),
        "hiv-south-africa": stimix.load(SOUTH_AFRICA),
        "chlamydia-screening": stimix.load("chlamydia-screening"),
    }
    runners = {name: lambda _, m=m: ode.solve(m, tolerance=TOLERANCE) for name, m in models.items()}
    times = side_by_side({**runners, "a plain Numba loop": lambda _: loop()}, 21)
    for name, other, target in (
        ("mpox-city", "a plain Numba loop", "≤ 1.5"),
        ("with a reporting dimension", "mpox-city", "≤ 2"),
        ("hiv-south-africa", "chlamydia-screening", "≤ 12"),
    ):
        detail = f"{1e3 * times[name]:.3g} ms and {1e3 * times[other]:.3g} ms"
        report(f"{name} / {other}, a solve", times[name] / times[other], target, detail)


def in_threads() -> None:
    model = stimix.load("chlamydia-screening")

    def solving(threads: int) -> Any:
        def run(_: int) -> None:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(lambda _: ode.solve(model, tolerance=TOLERANCE), range(100)))

        return run

    one, two = side_by_side({"one": solving(1), "two": solving(2)}, 3).values()
    report("solves in one thread's time / two threads'", one / two, "≥ 1.5")


def many_groups() -> None:
    models = {"180": stimix.load("hiv-national"), "900": in_single_years()}
    for name, work in (("solve", ode.solve), ("r0", ode.r0), ("equilibrium", ode.equilibrium)):
        runners = {size: lambda _, model=model, work=work: work(model) for size, model in models.items()}
        few, many = side_by_side(runners, 1).values()
        report(
            f"ode.{name} of hiv-national, 900 groups / 180", many / few, "", f"{many:.3g} s and {few:.3g} s"
        )


def main() -> None:
    from_papers()
    against_diffrax()
    in_threads()
    many_groups()


if __name__ == "__main__":
    main()
