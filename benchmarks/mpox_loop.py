"""`mpox-city` as a plain Numba loop: Runge-Kutta at daily steps, with a warm-started scaling."""

from collections.abc import Callable

import numba
import numpy as np

import stimix
from stimix.plumbing.arrays import Floats, Ints

SUSCEPTIBLE, VACCINATED, EXPOSED, INFECTIOUS, ISOLATED, RECOVERED = range(6)
_SCALED_TO = 1e-8


@numba.njit(fastmath=True)
def _slope(
    x: Floats, day: tuple[Floats, Floats, float], q: Floats, v: Floats, fixed: tuple[Ints, Floats]
) -> Floats:
    (activity, doses, traced), (age, (beta, recovery)) = day, fixed
    wanted = activity * (x.sum(axis=0) - x[ISOLATED])
    while True:
        gap = v * (q @ (wanted * v))
        if np.abs(gap - 1).max() < _SCALED_TO:
            break
        v /= np.sqrt(gap)
    force = beta * activity * v * (q @ (activity * v * x[INFECTIOUS]))
    dosed = (doses / np.bincount(age, x[SUSCEPTIBLE]))[age] * x[SUSCEPTIBLE]
    caught, broke_through = force * x[SUSCEPTIBLE], 0.4851 * force * x[VACCINATED]
    onset, recovered, released = x[EXPOSED] / 5.1, recovery * x[INFECTIOUS], x[ISOLATED] / 14
    change = np.empty_like(x)
    change[SUSCEPTIBLE], change[VACCINATED] = -caught - dosed, dosed - broke_through
    change[EXPOSED], change[INFECTIOUS] = caught + broke_through - onset, (1 - traced) * onset - recovered
    change[ISOLATED], change[RECOVERED] = traced * onset - released, recovered + released
    return change


@numba.njit(fastmath=True)
def _solve(
    x: Floats, activity: Floats, doses: Floats, traced: Floats, q: Floats, fixed: tuple[Ints, Floats]
) -> Floats:
    found, v = np.empty((len(doses) + 1, *x.shape)), np.ones(x.shape[1])
    found[0] = x
    for index in range(len(doses)):
        day = activity[index], doses[index], traced[index]
        a = _slope(x, day, q, v, fixed)
        b = _slope(x + a / 2, day, q, v, fixed)
        c = _slope(x + b / 2, day, q, v, fixed)
        x = x + (a + 2 * b + 2 * c + _slope(x + c, day, q, v, fixed)) / 6
        found[index + 1] = x
    return found


def solver() -> Callable[[], Floats]:
    """It gives the counts by day, group and state. Only the tables of numbers come from stimix."""
    model = stimix.load("mpox-city")
    rules, days, series = model.rules, model.times[:-1], model.value("parameters.doses")
    layer = rules.periods[0].layers[0]
    restrained = np.where((days >= 21) & (days < 130), model.value("restraint"), 1.0)
    daily = np.array(series["values"], float)[np.searchsorted(series["times"], days, "right") - 1]
    arguments = (
        np.array(rules.people.reshape(-1, 6).T, order="C"),
        np.outer(restrained, layer.mixer.activity),
        np.outer(daily, model.value("dose_share.age")),
        0.2 * 0.82 * np.exp(-4 / 5.1) * (days >= 21),
        layer.mixer.parameters.reshape(rules.space.groups, -1).copy(),
        (
            rules.space.dimensions.level_of["age"].copy(),
            np.array([model.value("beta"), 1 / model.value("infectious_days")]),
        ),
    )
    return lambda: _solve(*arguments).swapaxes(1, 2)
