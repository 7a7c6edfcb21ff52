"""Koopman et al. (1991): measures of risk that drift while their causes stay the same."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import ode
import stimix
from compare.papers.courses import OUR_CHECK, Course, agreement, numbers, prevalence_panels
from compare.papers.page import Claim, Findings, Paper
from compare.studies.base import AGENTS, ODE, Agents
from compare.studies.risk import MEASURES, Risk, risk, risk_figure
from stimix import Scenario
from stimix.mixing.selective import REBUILT

PAPER = Paper(
    citation="Koopman et al. (1991)",
    subject="Half of the exposed group's acts are four times as risky as the rest. Nothing else differs, and "
    "nothing changes, yet the usual measures of the exposure's effect move through an epidemic of HIV.",
    ours=(
        "The shares of the two settings: half and half, or 80% in the group's own when mixing is structured.",
        "The acceptance in selective mixing: 0.2 between the groups and 1 within.",
        "The first infections (1 in 1,000 of each group), the 40 years, and the follow-up of a year.",
        "The thresholds in the claims: the excerpt that we had ends before the paper's results.",
    ),
    slips=(),
    caveat=REBUILT,
)

_ARRANGEMENTS = {
    "random": "koopman-random",
    "structured": "koopman-structured",
    "selective (rebuilt)": "koopman-selective",
    "combined (rebuilt)": "structured-selective",
}
_YEAR = 12


def _study(model: Scenario, follow_up: float, agents: Agents | None = None) -> Risk:
    replicates, seed, workers = (
        (agents.replicates, agents.seed, agents.workers) if agents else (0, None, None)
    )
    return risk(
        model,
        exposed="exposed",
        unexposed="unexposed",
        follow_up=follow_up,
        replicates=replicates,
        seed=seed,
        workers=workers,
    )


def _by_time(study: Risk, model: str) -> pd.DataFrame:
    return study.table[study.table["model"] == model].pivot(index="time", columns="measure", values="value")


def findings(agents: Agents) -> Findings:
    """Run the paper's experiments."""
    models = {name: stimix.load(source) for name, source in _ARRANGEMENTS.items()}
    courses = {name: Course.of(model, agents) for name, model in models.items()}
    studies = {name: _study(model, _YEAR, agents) for name, model in models.items()}
    measured = {name: _by_time(study, ODE) for name, study in studies.items()}
    claims = [
        *_setting_claims(models),
        *_drift_claims(measured, courses),
        agreement(courses.values()),
        _cohort_claim(studies),
    ]
    ranges = pd.DataFrame(
        {"arrangement": name} | {m: f"{each[m].min():.3g} to {each[m].max():.3g}" for m in MEASURES}
        for name, each in measured.items()
    )
    groups: dict[str, list[int] | None] = {"Everyone": None, "Unexposed": [0], "Exposed": [1]}
    return Findings(
        claims,
        {
            "The exposed against the unexposed, a year at a time, while no cause changes.": risk_figure(
                studies, "Risk measures over 40 years (selective mixing is rebuilt from the paper's prose)"
            ),
            "The epidemics behind those measures.": prevalence_panels(
                "Four arrangements of mixing", courses, groups
            ),
        },
        {"The range of each measure in the ODE": ranges},
    )


def _setting_claims(models: dict[str, Scenario]) -> Iterator[Claim]:
    sizes = ode.equilibrium(models["random"].with_overrides({"disease.initial": {}})).count_array.sum(axis=1)
    yield Claim(
        "Without the infection, there are a steady 120,000 unexposed and 60,000 exposed.",
        "characteristic 5",
        " and ".join(f"{size:,.0f}" for size in sizes),
        np.allclose(sizes, (120_000, 60_000)),
    )
    # At the start both groups are equally infected, and so are their partners, whoever those are.
    moment = 1e-3
    instants = [_study(model.with_overrides({"time.end": moment}), moment) for model in models.values()]
    ratios = [_by_time(study, ODE)["rate_ratio"].iloc[0] for study in instants]
    yield Claim(
        "The rate ratio is 2.5 when both groups' partners are equally infected.",
        "characteristic 11",
        f"at the start, in the four arrangements: {numbers(ratios, '.3f')}",
        np.allclose(ratios, 2.5, atol=1e-3),
    )


def _drift_claims(measured: dict[str, pd.DataFrame], courses: dict[str, Course]) -> Iterator[Claim]:
    for measure, label in MEASURES.items():
        swings = [each[measure].max() / each[measure].min() for each in measured.values()]
        yield Claim(
            f"The {label.partition(' (')[0].lower()} changes by half or more in each arrangement.",
            "purpose 1",
            f"highest over lowest: {numbers(swings, ',.1f')}",
            min(swings) >= 1.5,
        )
    totals = [course.solution.infection_array.sum() for course in courses.values()]
    highest = [each["rate_ratio"].max() for each in measured.values()]
    yield Claim(
        "Ways of mixing that give much the same epidemic (infections within 10%) give rate ratios that "
        "differ by half or more.",
        "purpose 2",
        f"infections in 40 years: {numbers(np.divide(totals, 1000))} thousand; "
        f"highest rate ratio: {numbers(highest)}",
        bool(max(totals) <= 1.1 * min(totals) and max(highest) >= 1.5 * min(highest)),
    )


def _cohort_claim(studies: dict[str, Risk]) -> Claim:
    gaps = np.concatenate(
        [
            (_by_time(study, AGENTS) / _by_time(study, ODE) - 1).abs().stack().dropna()
            for study in studies.values()
        ]
    )
    return Claim(
        "Cohort studies of the agents find the ODE's measures, typically within 5%.",
        OUR_CHECK,
        f"the median gap over {len(gaps)} values is {np.median(gaps):.1%}",
        np.median(gaps) < 0.05,
    )
