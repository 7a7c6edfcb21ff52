"""The chains so far, kept in a folder after every round so that a calibration can be resumed."""

import datetime
import hashlib
import io
import json
import zipfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from compare.calibration.chains import Chains, Steps
from compare.calibration.mixtures import Mixture
from compare.calibration.posterior import Posterior, Tally
from stimix import Scenario, ScenarioError
from stimix.results.saved.disk import write_whole

NAME = "checkpoint.npz"


class Saved(NamedTuple):
    chains: Chains
    tally: Tally
    exhaustive: bool | None  # as in `Search`. None in a file from before the priors were searched all over


def _fingerprint(scenario: Scenario) -> str:
    """The order of keys counts, as that of the priors is the order of the columns."""
    text = json.dumps(scenario.to_dict() | {"title": ""}, default=_as_text)
    return hashlib.sha256(text.encode()).hexdigest()


def _as_text(value: object) -> str:
    return str(value) if isinstance(value, datetime.date) else "a function"


def write(folder: Path, scenario: Scenario, chains: Chains, tally: Tally, exhaustive: bool) -> None:
    peaks, content = chains.peaks, io.BytesIO()
    facts = {"scenario": _fingerprint(scenario), "seed": chains.seed, "exhaustive": exhaustive, **vars(tally)}
    np.savez(
        content,
        facts=json.dumps(facts),
        weights=peaks.weights,
        centres=peaks.centres,
        scales=peaks.scales,
        **chains.taken._asdict(),
    )
    write_whole(folder, NAME, content.getvalue())


def read(folder: Path, posterior: Posterior, seed: int | None) -> Saved | None:
    """What the folder holds, if anything. Raises unless it is of this scenario, and of ``seed`` if given."""
    path = folder / NAME
    if not path.exists():
        return None

    def refusal(why: str) -> ScenarioError:
        return ScenarioError(f"{why}; use another folder, or delete this file to start afresh", str(path))

    try:
        with path.open("rb") as file, np.load(file) as saved:
            facts = json.loads(saved["facts"].item())
            peaks = Mixture(saved["weights"], saved["centres"], saved["scales"])
            chains = Chains(facts["seed"], peaks, Steps(*(saved[name] for name in Steps._fields)))
        tally = Tally(facts["solves"], Counter(facts["invalid"]), facts["examples"])
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise refusal("is damaged, or was not written by stimix") from None
    if facts.get("scenario") != _fingerprint(posterior.scenario):
        raise refusal("holds the chains of another scenario, or of other priors or data")
    if seed not in (None, chains.seed):
        raise refusal(f"holds the chains of seed {chains.seed}, not {seed}")
    # A mixing function or stimix itself may have changed, which the scenario's keys do not show.
    if not abs(posterior.log_density(chains.points[0, -1]) - chains.taken.log_densities[0, -1]) < 0.01:
        raise refusal("holds chains from when the model gave other results")
    return Saved(chains, tally, facts.get("exhaustive"))
