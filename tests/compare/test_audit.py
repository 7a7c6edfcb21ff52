"""The audit of events. Faults are put in the reference or in an agent, so the true ratio is known."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import compare
import ode
import stimix
from compare.convergence.audit import Audit
from compare.convergence.bands import ALPHA
from compare.convergence.evidence import Simulator
from compare.convergence.quadrature import Grid
from stimix.results.margins import Margins
from stimix.scenario import varied
from tests import broken
from tests.support import sis


class Runs:
    """Our agents at one size, to audit without the rest of a study."""

    def __init__(self, model, size=4000, replicates=40, *, engine="compiled", person=None):
        self.model, self.simulator = model, Simulator(1, 1, False, Margins.readable(model), person)
        self.grid = Grid.fitted(ode.solve(model), self.simulator.margins)
        self.sample = self.simulator.sample(model, engine, size, replicates, self.grid)

    def audit(self, overrides=None):
        reference = self.model.with_overrides(overrides) if overrides else self.model
        return Audit.of([self.sample], self.simulator.twin(reference), self.grid)


def total(audit, event, group="everyone"):
    return audit.table().query("whole and event == @event and group == @group").iloc[0]


def off(audit):
    return {audit.events[event] for event in np.flatnonzero(audit.failing.any(axis=(0, 2)))}


@pytest.fixture(scope="module")
def every_rule():
    return Runs(broken.EVERY_RULE, 10_000)


def test_a_correct_engine_passes_on_every_kind_of_event(every_rule):
    audit = every_rule.audit()
    assert not audit.failing.any()
    assert set(audit.table()["event"]) == {*broken.RULES, "entry", "forming (steady)", "acts (steady)"}


def test_the_chances_of_a_false_alarm_add_up_to_no_more_than_is_promised(every_rule):
    """Bonferroni's rule. An interval misses as often as a Poisson count falls that far from its mean."""
    audit = every_rule.audit()
    clumps, expected = audit.counted / audit.dispersion, audit.expected / audit.dispersion
    seen = audit.seen & (clumps > 0) & (expected > 0)
    too_many = stats.gamma.cdf(audit.low[seen] * expected[seen], clumps[seen])
    too_few = stats.gamma.sf(audit.high[seen] * expected[seen], clumps[seen] + 1)
    assert ALPHA / 20 < (too_many + too_few).sum() <= ALPHA


@pytest.mark.parametrize("event", broken.RULES)
def test_the_rule_that_is_broken_is_named(every_rule, event):
    audit = every_rule.audit(broken.with_rule_times(event, 1.03))
    assert off(audit) == {event}
    assert re.fullmatch(
        f'on the compiled engine, "{re.escape(event)}" .*; every other event agrees', audit.fault()
    )


def test_the_group_and_the_time_of_a_fault_are_named():
    runs = Runs(sis({"time.end": 8}))
    audit = runs.audit({"disease.transitions.recovery.rate": [1.25, 1]})
    assert '"recovery" in group a happens' in audit.fault()
    assert total(audit, "recovery", "a")["low"] < 0.8 < total(audit, "recovery", "a")["high"]
    late = {"times": [0, 7], "values": [1, 1.25], "between": "steps"}
    assert (
        '"recovery" from time 7 to 8 happens'
        in runs.audit({"disease.transitions.recovery.rate": late}).fault()
    )


def test_a_handful_of_people_meet_at_the_rates_of_whole_people():
    """Among 7 people, T in place of T − 1 would be off by many times this interval."""
    row = total(Runs(stimix.load("tiny"), 7, 3000).audit(), "infection")
    assert 0.95 < row["low"] < 1 < row["high"] < 1.05


@pytest.mark.parametrize(
    "rate",
    [
        {"times": [0, 1.37, 1.41], "values": [1, 40, 1], "between": "steps"},
        "1 + 60 * exp(-((t - 2.3) / 0.004) ** 2 / 100)",
        "1 + 0.9 * sin(40 * t)",
    ],
    ids=["steps", "spike", "waves"],
)
def test_fast_changes_between_reports_leave_no_bias(rate):
    model = sis({"disease.transitions.recovery.rate": rate}, initial=200)
    audit = Runs(model, 50_000, 30).audit()
    assert not audit.failing.any()
    assert total(audit, "recovery")["high"] - total(audit, "recovery")["low"] < 0.006


def test_the_rule_integrates_a_known_decay():
    model = sis({"disease.transitions.recovery.rate": 5000, "partnerships.all.transmission": 0})
    grid = Grid.fitted(ode.solve(model), Margins.readable(model))
    assert (grid.weights @ (5000 * np.exp(-5000 * grid.nodes))).sum() == pytest.approx(1, abs=1e-4)


def test_a_state_too_brief_to_be_seen_raises_no_alarm():
    brief = {"from": "E", "to": "I", "rate": 1e6}
    model = sis(
        {"disease.states": ["S", "E", "I"], "disease.on_infection": "E", "disease.transitions.onset": brief}
    )
    audit = Runs(model).audit()
    assert total(audit, "onset")["counted"] > 100_000
    assert not audit.failing.any()


def test_a_users_agent_is_audited_by_what_it_prevents():
    class Careful(abm.Person):
        def catch_infection(self, source, layer):
            if self.group == "b" or self.random.random() < 0.7:
                super().catch_infection(source, layer)

    audit = Runs(sis(initial=100), 1000, 20, engine="mesa", person=Careful).audit()
    assert re.fullmatch('on Mesa, "infection" in group a happens .*; every other event agrees', audit.fault())
    assert total(audit, "infection", "a")["low"] < 0.7 < total(audit, "infection", "a")["high"]


def test_a_reference_with_other_stages_or_names_leaves_those_events_out():
    runs = Runs(sis(), 1000)
    staged = runs.audit({"disease.transitions.recovery.stages": 3})
    renamed = runs.audit({"disease.transitions": {"cure": {"from": "I", "to": "S", "rate": 1}}})
    for audit, why in ((staged, "hidden stages"), (renamed, "no event of that name")):
        _, result, finding = audit.row()
        assert result == "passes"
        assert re.search(f"Not audited: recovery, as .*{why}", finding)


def test_many_groups_are_pooled_and_the_outputs_are_drawn():
    model = stimix.load("gonorrhoea-vaccine", {"time.end": 2})
    options = {"sizes": [5000], "replicates": 8, "engine": "compiled", "seed": 1, "workers": 1}
    study = compare.converge(model.scaled(5000), by="risk", **options)
    assert set(study.audit["group"]) == {"low", "high", "everyone"}
    assert study.audit.columns.tolist() == [
        "engine",
        "event",
        "group",
        "counted",
        "expected",
        "ratio",
        "low",
        "high",
    ]
    assert [panel.get_title() for panel in study.figures()["outputs"].axes] == list(model.outputs)


def test_a_strain_that_the_ode_breeds_from_fractions_of_a_person_is_pointed_out():
    options = {"sizes": [2000], "replicates": 8, "engine": "compiled", "seed": 1, "workers": 1}
    model = varied(stimix.load("gonorrhoea-resistance"), {"groups.scale_to": 2000})
    notes = " ".join(compare.converge(model, **options).notes)
    assert re.search('breeds the strain "resists_both" from fractions.* 8 of 8 runs', notes)
    assert '"sensitive"' not in notes


FINE = sis({"time.report_every": 0.05}, initial=100)


@pytest.fixture(scope="module")
def given():
    return abm.run(FINE.scaled(4000), replicates=30, seed=1, workers=1)


def outside(counts, events):
    study = compare.converge(FINE, runs=counts, events=events, seed=1, workers=1)
    return study, study.checks.set_index("check").loc["audit: outside"]


def test_another_programs_events_are_audited_from_files(given, tmp_path):
    events = given.events.query("count > 0").sample(frac=1, random_state=1)
    events.to_csv(tmp_path / "events.csv", index=False)
    study, check = outside(given.counts, tmp_path / "events.csv")
    assert check["result"] == "passes"
    assert "too far apart" not in check["finding"]
    assert study.audit.query("group == 'everyone'")["counted"].sum() == events["count"].sum()
    pd.testing.assert_frame_equal(study.audit, outside(given, None)[0].audit)
    wrong = study.against(broken.with_transmission_times(FINE, 1.03))
    assert re.search('in these runs, "infection" .*every other event agrees', wrong.summary)


def test_another_program_may_let_people_meet_themselves():
    """Among 20 people that makes infections 5% rarer, and the runs converge all the same."""
    model = sis({"time.report_every": 0.05, "time.end": 2}, names=["a"], size=[20], initial=10)
    runs = abm.run(broken.with_transmission_times(model, 19 / 20), replicates=1000, seed=1, workers=1)
    checks = compare.converge(model, runs=runs, seed=1, workers=1).checks.set_index("check")
    assert checks.loc["audit: outside", "result"] == "passes"


def test_reports_too_far_apart_are_said_to_be_and_raise_no_alarm(given):
    _, check = outside(given.counts.query("time in (0, 2.5, 5)"), given.events)
    assert check["result"] != "fails"
    assert re.search("Reports 2.5 apart are too far apart.*report every", check["finding"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="event"), "events: has no column event"),
        (lambda t: t.assign(event="recovry"), "did you mean 'recovery'"),
        (lambda t: t.assign(replicate=t["replicate"] + 1), "replicate 30 is not in its table of runs"),
        (lambda t: t.assign(count=t["count"] + 1), "the start has none"),
        (lambda t: t.assign(count=t["count"] / 2), "whole number"),
        (lambda t: pd.concat([t, t]), "repeats a replicate, time, group and event"),
        (lambda t: [t, t], "one table for each"),
    ],
)
def test_a_faulty_table_of_events_is_refused(given, spoil, message):
    with pytest.raises(stimix.ScenarioError, match=message):
        outside(given.counts, spoil(given.events))
