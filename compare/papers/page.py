"""What reproducing a paper yields."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
from matplotlib.figure import Figure

from compare.pages import render


@dataclass(frozen=True)
class Claim:
    """A statement, where it comes from, what was computed, and whether that bears it out."""

    statement: str
    source: str
    found: str
    holds: bool


@dataclass(frozen=True, eq=False)
class Findings:
    """What a paper's module computes. Figures and tables stand under their captions."""

    claims: list[Claim]
    figures: dict[str, Figure]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Paper:
    """What is said of a paper before anything is computed."""

    citation: str
    subject: str
    ours: tuple[str, ...]  # the values that the paper lacks
    slips: tuple[str, ...]
    caveat: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """One paper's figures and claims."""

    name: str
    replicates: int
    seed: int
    _paper: Paper
    _findings: Findings

    @cached_property
    def claims(self) -> pd.DataFrame:
        """statement, source, found, holds."""
        return pd.DataFrame(self._findings.claims).astype({"holds": bool})

    @property
    def figures(self) -> dict[str, Figure]:
        """The figures by their captions."""
        return self._findings.figures

    @property
    def summary(self) -> str:
        """The paper, how many of its claims hold, and what a reader of the results must know."""
        count = f"{self.claims['holds'].sum()} of {len(self.claims)} claims hold."
        return f"{self._paper.citation}: {count} {self._paper.caveat}".strip()

    def plot(self) -> Figure:
        """The main figure."""
        return next(iter(self.figures.values()))

    def to_html(self) -> str:
        """A page that needs no other file."""
        return render("papers/paper.html", result=self, paper=self._paper, findings=self._findings)

    def __repr__(self) -> str:
        marks = {True: "holds", False: "FAILS"}
        lines = [
            f"  {marks[bool(c.holds)]}  {c.statement}\n         {c.found}" for c in self._findings.claims
        ]
        return "\n".join([self.summary, *lines])

    def _repr_html_(self) -> str:
        return render("papers/claims.html", result=self, findings=self._findings)


def index_page(results: list[Reproduction]) -> str:
    """A page that links to each paper's own, named after it."""
    return render("papers/index.html", results=results)
