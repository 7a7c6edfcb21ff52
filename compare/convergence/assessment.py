"""From a study's runs to its verdict. The result, the figures and the report all read this."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from compare.convergence import checks, finite, judging, strains
from compare.convergence.audit import COLUMNS, Audit
from compare.convergence.evidence import Evidence
from compare.convergence.judging import Findings, Verdict
from compare.convergence.plan import FEWEST_REPLICATES, USABLE_NOISE, Planner
from compare.convergence.samples import Sample
from compare.convergence.twin import Paired, Twin
from compare.convergence.words import joined, listed, percent
from ode.noise import on_a_kink
from stimix.basics.dimensions import GROUP
from stimix.model.capabilities import Reader, why_not
from stimix.model.tails import heavy_tails
from stimix.plumbing.arrays import Floats
from stimix.plumbing.muting import muted
from stimix.results.tidy import long_table

Row = tuple[str, str, str]
"""A check, its result, and what it found."""

_KINK = "mixing is on the border of what is feasible, or a formula on a bend, so noise is not linear"
_TRAIT = "Mesa agents carry the trait itself, while the ODE and the compiled engine use cells"


@contextmanager
def quietly() -> Iterator[None]:
    """Without the ODE's warning about look_back, which the verdict gives in its own words."""
    with muted(when=lambda text: text.startswith("no ODE follows notification with look_back")):
        yield


class Assessment:
    """The evidence, judged against the ODE of a reference."""

    def __init__(self, evidence: Evidence, reference: Twin, tolerance: float) -> None:
        self.evidence, self.reference, self.tolerance = evidence, reference, tolerance
        self.scenario, self.margins = evidence.twin.scenario, evidence.twin.margins
        self.seed = evidence.simulator.seed
        self.why_inexact = why_not(Reader.LIMIT, self.scenario.rules) or why_not(
            Reader.LIMIT, reference.scenario.rules
        )
        self.exact = self.why_inexact is None
        self.ladder = [self.paired(sample) for sample in evidence.ladder]
        self.all_sizes = sorted(
            [*self.ladder, *map(self.paired, evidence.others)], key=lambda each: each.sample.size
        )
        self._least = evidence.twin.size_for_noise(USABLE_NOISE) if self.exact else 0.0
        self._rng = np.random.default_rng(self.seed)
        self.tested, self.findings = self._test()
        self.extinctions = [finite.Extinction.of(each) for each in self.all_sizes]
        rows = self.findings.rows() if self.findings else []
        if not self.exact:
            rows = [
                (name, "not tested", "it does not apply, as the ODE is not exact") for name in judging.CHECKS
            ]
        if engines := evidence.engines:
            rows.append(judging.engines_row(checks.agreement(*engines, self._rng), *engines))
        self.audits: list[Audit] = []
        audit_rows = list(self._audit())
        self.checks = pd.DataFrame(rows + audit_rows, columns=["check", "result", "finding"])
        self.verdict, self.summary = self._decide(rows)

    def paired(self, sample: Sample) -> Paired:
        """Another program's runs may be rounded in their own way, and the ODE then starts as they do."""
        twin, people = self.reference, None
        alike = np.array_equal(
            twin.written.scenario.starting_counts, self.evidence.twin.written.scenario.starting_counts
        )
        if sample.start is not None and alike and (sample.start != sample.scenario.starting_counts).any():
            space = twin.scenario.rules.space
            people = (sample.start @ np.eye(space.stages)[space.first_stage]).ravel()
        return Paired(sample, twin.at(sample.size, people))

    @property
    def slope(self) -> float | None:
        slopes = self.findings and self.findings.slopes
        return float(slopes.band.estimate[0]) if slopes else None

    @property
    def own(self) -> finite.Extinction:
        """The size nearest the scenario's own."""
        return min(self.extinctions, key=lambda e: abs(np.log(e.runs.sample.size / self.scenario.population)))

    @cached_property
    def audited(self) -> pd.DataFrame:
        """`Audit.table` for all engines."""
        tables = [audit.table() for audit in self.audits if audit.seen.any()]
        none = pd.DataFrame(columns=[*COLUMNS, "start", "end", "whole"]).astype({"whole": bool})
        return pd.concat(tables, ignore_index=True) if tables else none

    @cached_property
    def bias(self) -> pd.DataFrame:
        if not self.findings:
            return pd.DataFrame(columns=["time", "group", "state", "bias", "low", "high"])
        top, band, states = self.findings.top, self.findings.at_times.band, self.scenario.disease.states
        incidence = "new infections" + "'" * sum(state.startswith("new infections") for state in states)
        axes: dict[str, Floats | tuple[str, ...]] = {
            "time": top.sample.times,
            "group": self.margins.names,
            "state": (*states, incidence)[: top.mean.shape[-1]],
        }
        columns = {"bias": band.estimate, "low": band.low, "high": band.high}
        return long_table(axes, **{name: v.reshape(top.mean.shape)[:, :-1] for name, v in columns.items()})

    @cached_property
    def sizes(self) -> pd.DataFrame:
        return finite.size_table(self.extinctions, self.tested)

    @cached_property
    def notes(self) -> list[str]:
        notes = []
        if (trusted := self.trusted_population(self.tolerance)) is not None:
            lowest, share = self.all_sizes[0].sample.size, percent(min(finite.STRICTER * self.tolerance, 0.5))
            where = "at every size tried, down to" if trusted == lowest else "above about"
            notes.append(
                f"The ODE can be trusted {where} {trusted:,} people. The agents' mean counts are then within "
                f"{percent(self.tolerance)} of the population, the number infected is within {share} of the "
                f"ODE's, and under {share} of runs die out."
            )
        notes += strains.bred_from_fractions(self.own.runs)
        notes += heavy_tails(self.scenario.rules)
        if self.exact or (self.own.died.any() and not np.isnan(self.own.predicted)):
            notes.append(self.own.explanation())
        for size, why in self.evidence.failed[-1:]:
            notes.append(f"At {size:,} people the agents could not be run: {why}.")
        if lacking := [each.sample for each in self.all_sizes if each.sample.without_phi > 0]:
            notes.append(
                f"At {lacking[-1].size:,} people the agents had no phi solution for "
                f"{percent(lacking[-1].without_phi)} of the time, and mixed by scaling meanwhile."
            )
        return notes

    def trusted_population(self, tolerance: float) -> int | None:
        if self.verdict != "converges":
            return None
        broken = max((size for size, _ in self.evidence.failed), default=0)
        beyond = [each for each in self.extinctions if each.runs.sample.size > broken]
        return finite.trusted_population(beyond, tolerance) if beyond else None

    def _test(self) -> tuple[list[Paired], Findings | None]:
        enough = [each for each in self.ladder if each.sample.replicates >= FEWEST_REPLICATES]
        usable = [each for each in enough if each.sample.size >= self._least]
        if not self.exact or not usable:
            return [], None
        top, twin = usable[-1].sample, self.reference
        spread = top.size >= 2 * usable[0].sample.size
        if not spread and not self.evidence.outside:
            return [], None
        why_no_variances = twin.why_no_noise
        if not why_no_variances and on_a_kink(twin.written.scenario):
            why_no_variances = _KINK
        if not why_no_variances and twin.large:
            costly = replace(usable[-1].prediction, at_any_cost=True)
            if not (why_no_variances := twin.refusal(costly)):
                place = self.all_sizes.index(usable[-1])
                usable[-1] = self.all_sizes[place] = Paired(top, costly)
        if spread:
            return usable, Findings.of(usable, None, why_no_variances, self._rng)
        rung = Planner(twin, self.tolerance).control((top.size, top.replicates))
        control = Paired(self.evidence.simulator.like(top, twin.scenario, rung[1]), twin.at(top.size))
        return usable[-1:], Findings.of(usable, control, why_no_variances, self._rng)

    def _audit(self) -> Iterator[Row]:
        evidence = self.evidence
        samples = [each for each in (*evidence.ladder, *(evidence.engines or ())) if each.paths]
        if evidence.outside:  # they share one chance of a false alarm, whatever made them
            samples = [replace(each, engine="outside") for each in samples]
        for engine in dict.fromkeys(each.engine for each in samples):
            its = [each for each in samples if each.engine == engine]
            if sum(len(each.paths.people) for each in its if each.paths) < FEWEST_REPLICATES:
                yield f"audit: {engine}", "not tested", f"it takes at least {FEWEST_REPLICATES} runs"
            elif engine == "mesa" and self.scenario.trait:
                yield f"audit: {engine}", "not tested", f"{_TRAIT}, so their rates differ"
            else:
                self.audits.append(Audit.of(its, self.reference, evidence.grid))
                yield self.audits[-1].row()

    def _decide(self, rows: list[Row]) -> tuple[Verdict, str]:
        faults = [audit.fault() for audit in self.audits if audit.failing.any()]
        failures = {check: found for check, result, found in rows if result == "fails"}
        if faults or failures:
            on_mesa = self.evidence.ladder[0].engine == "mesa" or "engines" in failures
            hint = [f"{_TRAIT}: try more trait.cells"] if self.scenario.trait and on_mesa else []
            first, *more = [*faults, *list(failures.values())[:1], *hint]
            lead = "converge to the ODE" if self.exact else "follow the scenario's rules"
            sentences = [f"The agents do not {lead}: {first}", *(each[0].upper() + each[1:] for each in more)]
            return "diverges", ". ".join(sentences) + "."
        results = self.checks["result"][self.checks["check"].str.startswith("audit")]
        every = "Every audited event" if any(audit.unknown for audit in self.audits) else "Every event"
        agree = f" {every} happens at the ODE's rate." if (results == "passes").any() else ""
        if not self.exact:
            return "inconclusive", (
                f"No exact ODE exists, so there is no limit to test: {self.why_inexact}. As measured, "
                f"{judging.prevalence_gap(self.ladder[-1], self._rng)}.{agree}"
            )
        tested = [each.sample for each in self.tested]
        if self.findings:
            lack = self.findings.shortfall(tested, self.tolerance)
        elif (fewest := min(each.sample.replicates for each in self.ladder)) < FEWEST_REPLICATES:
            lack = judging.too_few_replicates(fewest)
        else:
            lack = judging.too_small(self._least)
        if lack or not self.findings:
            return "inconclusive", f"There are too few data to tell: {lack}.{agree}"
        pooled = f"state, by {joined(self.margins.by)}," if self.margins.by else "state"
        return "converges", (
            f"The agents converge to the ODE: runs of {listed([each.size for each in tested])} people rule "
            f"out, with 99% confidence, any lasting bias above {percent(self.findings.largest_bias)} of the "
            f"population, in every {'group and state' if self.margins.by == (GROUP,) else pooled} at every "
            f"time.{agree}"
        )
