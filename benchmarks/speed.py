"""stimix beside rebop and Starsim, and against its own targets. Run `make bench` on an idle machine."""

import os
import platform
import statistics
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

import abm
import ode
import stimix
from benchmarks import agents, lasting, solving, untuned
from benchmarks.peers import in_rebop, in_starsim, in_stimix
from benchmarks.timing import report, seconds, side_by_side
from stimix.results import measures

WEEK = 1 / 52


def against_peers() -> None:
    model = stimix.load("closed-sis")
    late = model.times >= 10
    expected = measures.prevalence(model, ode.solve(model).count_array.sum(axis=1))[late].mean()
    runners = {
        "compiled": in_stimix(model),
        "rebop": in_rebop(model),
        "mesa": in_stimix(model, "mesa"),
        "Starsim": in_starsim(model, WEEK),
    }
    spread = np.std([runners["compiled"](seed)[late].mean() for seed in range(100)], ddof=1)
    print(f"closed-sis: mean prevalence from year 10 on is {expected:.3%} in the ODE")
    for name, run in runners.items():
        # A time step adds a bias of the order of the recovery rate times the step.
        allowed = 4 * spread + (2 * WEEK * expected if name == "Starsim" else 0)
        found = run(1)[late].mean()
        print(f"  {name:<9}{found:.3%} (allowed ± {allowed:.3%})")
        if abs(found - expected) > allowed:
            sys.exit(f"{name} is not running the same model, so its time means nothing")
    fast = side_by_side({name: runners[name] for name in ("compiled", "rebop")}, 25)
    slow = side_by_side({name: runners[name] for name in ("mesa", "Starsim")}, 3)
    print()
    for times, target in ((fast, "≤ 0.25"), (slow, "≤ 0.35")):
        (ours, mine), (peer, theirs) = times.items()
        report(f"{ours} engine / {peer}", mine / theirs, target, f"{mine:.3g} s and {theirs:.3g} s")


def command(*arguments: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a `stimix` command."""
    began = time.perf_counter()
    line = [str(Path(sys.executable).with_name("stimix")), *arguments]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(line)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def at_scale() -> None:
    model = stimix.load("closed-sis")
    times = side_by_side({f"{n:,}": in_stimix(model.scaled(n)) for n in (10**5, 10**6, 10**7)}, 5)
    for (small, less), (large, more) in zip(times.items(), list(times.items())[1:], strict=False):
        report(f"{large} people / {small}", more / less, "≤ 15", f"{more:.3g} s and {less:.3g} s")
    turnover = stimix.load("turnover")
    one, two = (
        statistics.median(
            seconds(partial(abm.run, turnover, 10_000, seed=1, workers=n, progress=False)) for _ in range(3)
        )
        for n in (1, 2)
    )
    report("10,000 replicates of turnover on two cores, seconds", two, "≤ 15")
    report("one worker's time / two workers'", one / two, "≥ 1.7")


def from_the_shell() -> None:
    single = "run", "closed-sis", "--replicates", "1", "--seed", "1"
    command(*single)
    report(
        "stimix run closed-sis --replicates 1, seconds",
        statistics.median(command(*single)[0] for _ in range(5)),
        "≤ 3",
    )
    report(
        "the same with ten million people, gigabytes", command(*single, "--population", "10000000")[1], "≤ 1"
    )
    report("stimix --help, seconds", statistics.median(command("--help")[0] for _ in range(5)), "≤ 0.5")


def main() -> None:
    names = ", ".join(
        f"{name} {version(name)}" for name in ("stimix", "numba", "mesa", "rebop", "starsim", "diffrax")
    )
    print(f"{names}; Python {platform.python_version()}; {os.cpu_count()} cores, {platform.machine()}\n")
    from_the_shell()  # first, while this process is small: a child's peak memory starts from its parent's
    print()
    against_peers()
    agents.main()
    lasting.main()
    untuned.main()
    at_scale()
    solving.main()


if __name__ == "__main__":
    main()
