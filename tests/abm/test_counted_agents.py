"""Agents whose levels count their partners."""

import numpy as np
import pytest

import abm
import compare
import ode
import stimix
from tests.counted import counted, open_population
from tests.support import case, expected, sis

each_engine = pytest.mark.parametrize("engine", ["compiled", "mesa"])


def sizes_of(runs):
    return runs.arrays.counts.sum(axis=-1)


def assert_keeps_its_table(model, engine, replicates):
    """A few runs may show too little spread, so a share has at least that of independent people."""
    due = np.array(model.groups.size)
    sizes = sizes_of(abm.run(model, replicates, seed=1, engine=engine, workers=1))
    error = np.maximum(sizes.std(axis=0, ddof=1), np.sqrt(due * (1 - due / due.sum()))) / np.sqrt(replicates)
    # One or two ends are left over at the start, whatever the size.
    assert (np.abs(sizes.mean(axis=0) - due) <= 4.5 * error + 1).all()


@each_engine
def test_the_table_holds_from_the_start_with_exit_turnover_and_two_sexes(engine):
    assert_keeps_its_table(open_population(people=4000), engine, 60 if engine == "compiled" else 3)


@each_engine
def test_the_table_holds_with_short_and_long_partnerships_under_one_count(engine):
    opposite = {"kind": "by-dimension", "opposite": "sex"}
    short = {"activity": 2, "duration": 0.1, "transmission": 0, "mixing": opposite}
    settings = {
        "partnerships.short": short,
        "dimensions.n.partners": ["all", "short"],
        "time": {"end": 1, "report_every": 0.1},
    }
    settings |= {"partnerships.all.duration": 3, "partnerships.all.mixing": opposite}
    assert_keeps_its_table(
        counted(settings, people=4000, sex=["f", "m"]), engine, 100 if engine == "compiled" else 3
    )


@each_engine
def test_the_introductory_network_of_epimodel(engine):
    """500 people, 175 partnerships, 110 people with several and none with four."""
    table = np.array([280, 110, 90, 20])
    assert (table.sum(), table @ np.arange(4) / 2, table[2:].sum()) == (500, 175, 110)
    settings = {"partnerships.all.duration": 50, "time": {"end": 500, "report_every": 50}, "beta": 0}
    assert_keeps_its_table(
        counted(settings, table=table / 500, people=500), engine, 200 if engine == "compiled" else 10
    )


@pytest.mark.parametrize(
    ("name", "replicates"), [("mpox-network", 100), pytest.param("one-sided", 16, marks=pytest.mark.slow)]
)
def test_the_agents_are_those_of_a_separate_implementation(name, replicates):
    model, known = case(name), expected(name)
    runs = abm.run(model, replicates, seed=1)

    def assert_close(values, known):
        # Theirs are rounded to five decimals.
        error = np.hypot(known["standard_error"], values.std(axis=0, ddof=1) / np.sqrt(replicates))
        assert (np.abs(values.mean(axis=0) - known["mean"]) <= 4 * error + 2e-5).all()

    shares = runs.measure("prevalence()").pivot(index="replicate", columns="time", values="value")
    assert_close(shares[known["times"]].to_numpy(), known["agents_prevalence"])
    names = list(model.outputs) or ["events('infection')"]
    totals = [runs.measure(each).groupby("replicate")["value"].sum() for each in names]
    assert_close(np.transpose(totals), known["agents_infections_by_layer"])
    sizes = sizes_of(runs)[:, -1]
    error = sizes.std(axis=0, ddof=1) * np.sqrt(1 / replicates + 1 / known["runs"])
    assert (np.abs(sizes.mean(axis=0) - known["agents_group_sizes_at_end"]) <= 4.5 * error).all()


@each_engine
def test_after_a_burn_in_the_agents_follow_the_exact_ode(engine):
    """The infected then have infected partners, without which there would be far more infections at first."""
    model = ode.burn_in(
        counted({"beta": 0.5, "time": {"end": 0.2, "report_every": 0.2}}, table=[0.2, 0.8], people=4000), 20
    )
    replicates = 40 if engine == "compiled" else 10
    found = abm.run(model, replicates, seed=1, engine=engine, workers=1).arrays.infections.sum(axis=(1, 2))
    due = ode.solve(model).infection_array.sum()
    assert due > 100 and abs(found.mean() - due) < 4 * max(found.std(ddof=1), due**0.5) / replicates**0.5


def test_former_partners_are_there_from_the_start():
    """People lose 0.7 / 0.5 partners in a unit of time, so each notifies 0.7 + 1.4 × 0.3."""
    asks = {"rate": 1, "notify": {"chance": 1, "to": {}, "look_back": 0.3}}
    model = counted(
        {"disease.transitions.asks": asks, "time": {"end": 0.4, "report_every": 0.05}}, people=5000
    )
    events = abm.run(model, 40, seed=1, workers=1).events.query("time > 0")
    counts = events.pivot_table("count", "time", "event", "sum", observed=True)
    # A person's number of partners has a variance below 2.
    assert (np.abs(counts["asks_notified"] / counts["asks"] - 1.12) < 4 * np.sqrt(2 / counts["asks"])).all()


def assert_levels_are_right(population):
    for person in population.agents:
        assert int(person.levels["n"]) == len(person.partnerships)


class Choosy(abm.Person):
    """Refuses some partnerships and some break-ups, and leaves a partner as an infection or a move comes."""

    def form_partnership(self, partner, layer):
        if self.model.random.random() < 0.5:
            super().form_partnership(partner, layer)

    def end_partnership(self, partnership):
        if self.state == "S":
            super().end_partnership(partnership)

    def undergo(self, event):
        if event.name in ("infection", "turnover") and self.partnerships:
            super().end_partnership(self.partnerships[0])
        super().undergo(event)


def test_a_subclass_that_prevents_and_ends_partnerships_leaves_the_levels_right():
    population = abm.Population(open_population({"beta": 0.8}, people=400), rng=1, person=Choosy)
    while population.running:
        assert_levels_are_right(population)
        population.step()
    assert population.results().infections["count"].sum() > 50


def test_nothing_but_a_partnership_sets_a_level():
    population = abm.Population(counted(people=100, risk=["a", "b"]), rng=1)
    single = next(person for person in population.agents if person.group == "a/0")
    full = next(person for person in population.agents if person.levels["n"] == "2")
    single.change_group("b/0")
    for attempt in (lambda: single.change_group("b/1"), lambda: abm.Person(population, "a/1", "S")):
        with pytest.raises(ValueError, match="alone set the level of n"):
            attempt()
    with pytest.raises(ValueError, match="not free to pair up"):
        single.form_partnership(full, "all")
    assert_levels_are_right(population)


FEW = {"sizes": [4000], "replicates": 30, "seed": 1, "workers": 1, "engine": "compiled", "by": ["n"]}


def test_compare_audits_each_level_and_gives_the_closures_error():
    study = compare.converge(open_population({"beta": 0.3}), **FEW)
    assert study.verdict == "inconclusive" and "As measured" in study.summary
    assert "Every event happens at the ODE's rate" in study.summary
    audited = set(map(tuple, study.audit[["event", "group"]].to_numpy()))
    assert {
        ("forming (all)", "0"),
        ("forming (all)", "1"),
        ("ending (all)", "2"),
        ("acts (all)", "2"),
    } <= audited


@pytest.mark.parametrize(
    ("key", "value", "event"),
    [
        ("partnerships.all.activity", {"n": [1.2, 1.05 * 8 / 3, 0]}, '"forming (all)" in groups 1'),
        (
            "partnerships.all.duration",
            "0.5 / (1 + 0.1 * (level('n') * partner(level('n')) > 3))",
            '"ending (all)"',
        ),
    ],
)
def test_the_audit_names_a_rule_that_is_off_at_one_level(key, value, event):
    model = counted({"partnerships.all.activity": {"n": [1.2, 8 / 3, 0]}})
    study = compare.converge(model, reference=model.with_overrides({key: value}), **FEW)
    assert study.verdict == "diverges" and event in study.summary, study.summary


@pytest.mark.parametrize(("key", "fastest"), [("duration", 1e-12), ("acts", 1e12)])
def test_a_rate_far_above_that_of_the_pairs_at_hand_cannot_stall_a_run(key, fastest):
    layer = {"activity": 5, "duration": 1, "transmission": 0.1, key: [[fastest, 1], [1, 1]]}
    model = sis({"partnerships.all": layer, "groups.size": [0, 20], "disease.initial.I": [0, 10]})
    with pytest.raises(stimix.ScenarioError, match="max_events"):
        abm.run(model, 1, seed=1, workers=1, max_events=10_000)
