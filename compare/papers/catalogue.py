"""The list of papers."""

import importlib

from abm.streams import whole_number
from compare.papers.page import Reproduction
from compare.studies.base import Agents
from stimix.errors import bad_key, unknown

PAPERS = ("castillo-chavez", "knight", "koopman", "blythe", "hyman-li")
"""Each has a module here, with ``PAPER`` and ``findings(agents)``."""


def reproduce(paper: str, *, replicates: int = 20, seed: int = 1, workers: int | None = None) -> Reproduction:
    """Run a paper's experiments and test its claims.

    The papers are "castillo-chavez", "knight", "koopman", "blythe" and "hyman-li".
    """
    if paper not in PAPERS:
        raise bad_key("paper", unknown("paper", paper, PAPERS))
    replicates, seed = whole_number("replicates", replicates, least=2), whole_number("seed", seed, least=0)
    module = importlib.import_module(f"compare.papers.{paper.replace('-', '_')}")
    findings = module.findings(Agents(replicates, seed, "compiled", workers))
    return Reproduction(paper, replicates, seed, module.PAPER, findings)
