"""A lasting layer that gives the mean number of partners at a time, in place of its activity."""

import numpy as np
import pytest

import ode
import stimix
from ode.integration import trajectory
from ode.models import flows_of, starting_state
from stimix.model.pairing import starting_pairings
from tests.support import sis

TURNING_OVER = {"demography": {"exit_rate": 0.1, "entry_rate": 0.1}}
TWO_SEXES = {"groups.sex": ["f", "m"], "partnerships.all.mixing": {"kind": "two-sex"}}


def surveyed(partners, overrides=None, *, concurrent=False, size=(400, 600)):
    layer = {"current_partners": partners, "duration": 0.5, "transmission": 0.1, "concurrent": concurrent}
    return sis({"partnerships.all": layer}, size=size, initial=0).with_overrides(overrides or {})


def activity(model):
    return model.rules.periods[0].layers[0].mixer.activity


def mean_partners(model, time):
    """From the ODE, which does not know how the activity was found."""
    rules = model.rules
    flows = flows_of(rules, rules.periods[0])
    x = trajectory(rules, flows, starting_state(rules, flows), np.array([0.0, time]))[0][-1]
    people, (partners,), _ = flows.state(x)
    return rules.space.active_sizes(partners.sum(axis=1)) / rules.space.active_sizes(people)


def test_with_exit_the_activity_has_a_closed_form():
    assert activity(surveyed([0.9, 0.4], TURNING_OVER)) == pytest.approx([2.2 * 9, 2.2 * 0.4 / 0.6])
    assert activity(surveyed([3, 0.4], TURNING_OVER, concurrent=True)) == pytest.approx([2.2 * 3, 2.2 * 0.4])


@pytest.mark.parametrize("concurrent", [False, True])
@pytest.mark.parametrize(
    "mixing", [{"kind": "preferred", "assortativity": 0.4}, {"kind": "biased", "desire": 0.5}]
)
def test_it_holds_with_turnover_and_after_changes(concurrent, mixing):
    changes = [
        {"at": 20, "set": {"partnerships.all.duration": 0.2}},
        {"at": 40, "set": {"partnerships.all.current_partners": [0.3, 0.6]}},
    ]
    settings = {"turnover.rates": [[0, 0.9], [0.6, 0]], "time.end": 60, "changes": changes}
    settings |= {
        "partnerships.all.mixing": mixing,
        "demography": {"exit_rate": [0.3, 0.1], "recruitment": [120, 60]},
    }
    model = surveyed([0.8, 0.5], settings, concurrent=concurrent)
    assert starting_pairings(model.rules)[0].partners.sum(axis=1) == pytest.approx([320, 300])
    for time, wanted in [(19, [0.8, 0.5]), (39, [0.8, 0.5]), (60, [0.3, 0.6])]:
        assert mean_partners(model, time) == pytest.approx(wanted, rel=1e-6)


def test_two_sexes_whose_totals_agree_but_for_rounding():
    model = surveyed(
        [0.7, 0.467], TWO_SEXES | {"demography": {"exit_rate": [0.3, 0.1], "recruitment": [120, 60]}}
    )
    assert mean_partners(model, 1) == pytest.approx([0.7, 0.467], rel=1e-3)
    assert activity(model) * [0.3, 0.533] == pytest.approx([0.7 * 2.4, 0.467 * 2.4], rel=0.1)


def test_wishes_must_balance_among_the_singles_and_not_among_all():
    model = surveyed(
        [0.6, 0.4], {"partnerships.all.mixing": {"kind": "selective", "acceptance": [[0, 1], [1, 0]]}}
    )
    assert mean_partners(model, 1) == pytest.approx([0.6, 0.4])


def test_it_follows_a_parameter_of_the_demography_and_not_the_scale():
    model = surveyed(0.5, {"parameters.mu": 0.1, "demography": {"exit_rate": "mu", "entry_rate": "mu"}})
    assert activity(model.with_overrides({"parameters.mu": 0.4})) == pytest.approx([2.8, 2.8])
    assert activity(model.scaled(77)) == pytest.approx([2.2, 2.2])
    assert activity(ode.burn_in(model, 1)) == pytest.approx([2.2, 2.2])


@pytest.mark.parametrize(
    ("partners", "settings", "why"),
    [
        ([1, 0.5], {}, "keep it below 1, or set concurrent"),
        ([0.7, 0.7], TWO_SEXES, "adds up to 280 for 'f' and 420 for 'm'"),
        ([0.9, 0.05], {"turnover.rates": [[0, 0.9], [0.6, 0]]}, "those who move into it bring"),
        (
            [0.6, 0.2],
            {"partnerships.all.mixing": {"kind": "biased", "desire": [[0, 1], [1, 0]]}},
            "'a' 0.6 .*want too few",
        ),
    ],
)
def test_it_says_why_no_activity_will_do(partners, settings, why):
    with pytest.raises(stimix.ScenarioError, match=f"partnerships.all.current_partners.*{why}"):
        surveyed(partners, settings)


def test_overlap_alone_sets_the_two_versions_of_morris_kretzschmar_apart():
    for concurrent in (True, False):
        model = stimix.load("morris-kretzschmar", {"partnerships.steady.concurrent": concurrent})
        assert mean_partners(model, 5) == pytest.approx([0.7])
        assert ode.is_exact(model)


def test_chlamydia_notification_has_the_published_prevalence_and_partners():
    """Heijne et al. (2013) print 3%, 70% in a partnership, and 1.5 new partners a year."""
    model = stimix.load("chlamydia-notification")
    assert (
        ode.solve(model, tolerance=1e-6).prevalence.query("time == 30")["prevalence"].round(2).tolist()
        == [0.03] * 2
    )
    singles = starting_pairings(model.rules)[0].available
    assert singles == pytest.approx([7500, 7500])
    assert model.rules.periods[0].layers[0].mixer.rates(singles).sum() == pytest.approx(1.5 * 50_000)
