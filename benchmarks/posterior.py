"""The calibration of chlamydia-screening: its time, and its posterior beside that of Smid et al. (2019).

    python -m benchmarks.posterior [--workers N] [--seed N] [--peers SOLVES]

With ``--peers``, emcee's own moves get that many solves each, for their effective draws per solve.
"""

import argparse
import time

import emcee
import numpy as np

import compare
import stimix
from benchmarks.timing import report
from compare.calibration.diagnostics import Mixed
from compare.calibration.posterior import Posterior

AUTHORS = {"beta": (0.80, 0.70, 0.92), "immunity": (0.68, 0.45, 0.88)}
"""The median and the 95% interval, from the logs of their five chains."""

_WALKERS = 32


def peers(found: compare.Calibration, solves: int, seed: int) -> None:
    """Each starts from draws of the posterior, and so spends nothing on a warm-up."""
    posterior = Posterior(found.scenario)
    draws = found.draws.drop_duplicates().sample(_WALKERS, random_state=seed)
    start = np.array([posterior.point(row) for row in draws.to_dict("records")])
    for move in (emcee.moves.StretchMove(), emcee.moves.DEMove()):
        sampler = emcee.EnsembleSampler(_WALKERS, start.shape[1], posterior.log_density, moves=move)
        sampler.run_mcmc(
            emcee.State(start, random_state=np.random.RandomState(seed).get_state()), solves // _WALKERS
        )
        mixed = Mixed.of(posterior.values(sampler.get_chain().swapaxes(0, 1)))
        rate = 1000 * mixed.effective_draws.min() / solves
        report(f"emcee's {type(move).__name__}, effective draws per 1,000 solves", rate, "", str(mixed))


def main(workers: int | None = None, seed: int = 1, peer_solves: int = 0) -> None:
    model = stimix.load("chlamydia-screening")
    compare.log_likelihood(model)  # compiles
    began, used = time.perf_counter(), time.process_time()
    found = compare.calibrate(model, seed=seed, workers=workers)
    cpu = f", {time.process_time() - used:.0f} s of CPU" * (workers == 1)
    seconds, table = time.perf_counter() - began, found.table.set_index("key")
    fewest = table["effective_draws"].min()
    report("chlamydia-screening calibrated, seconds", seconds, "≤ 600", f"{found.solves:,} solves{cpu}")
    report("its largest R-hat", table["r_hat"].max(), "≤ 1.01")
    report(
        "its fewest effective draws", fewest, "≥ 400", f"{1000 * fewest / found.solves:.0f} per 1,000 solves"
    )
    for key, theirs in AUTHORS.items():
        ours = table.loc[key, ["median", "low", "high"]].to_numpy(float)
        detail = "{:.3f} ({:.3f} to {:.3f}) beside {:.2f} ({:.2f} to {:.2f})".format(*ours, *theirs)
        gaps = np.abs(ours - theirs) / found.draws[key].std()
        report(f"{key}: gap from the authors' median, in posterior SDs", gaps[0], "≤ 0.3", detail)
        report(f"{key}: larger gap from the ends of their interval", gaps[1:].max())
    if peer_solves:
        peers(found, peer_solves, seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--peers", type=int, default=0, metavar="SOLVES")
    arguments = parser.parse_args()
    main(arguments.workers, arguments.seed, arguments.peers)
