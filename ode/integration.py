"""Following the flows through time: by the compiled solver, or by an implicit one where they are stiff."""

import ctypes
import math
from collections.abc import Iterator
from functools import partial
from typing import NoReturn

import numpy as np
from scipy import sparse

from ode import stepping
from ode.flows import Flows
from ode.instantaneous import InstantaneousFlows
from ode.models import flows_of
from ode.stepping import EARLIEST, FILLED, LATEST, NOW, STRETCH
from ode.tableau import STAGES
from stimix.errors import ScenarioError, bad_key
from stimix.formulas.program import FOLLOWS_TIME
from stimix.formulas.timing import edges_within, inside
from stimix.model.rules import Period, Rules
from stimix.plumbing.arrays import Floats
from stimix.plumbing.progress import doing

TOLERANCE = 1e-10
_PEOPLE = 0.01  # a count below this has the absolute error that this one is allowed
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_double, ctypes.c_int64)
_CROSSING = 1e-8  # of the period: how closely the solver finds where one value passes another
_WINDOW = 150  # steps, over which the solver's pace is judged
_STIFF_WINDOW = 100  # Jacobians, likewise for the stiff solver, which takes many only where it struggles
_HOPELESS = 2000  # it gives up at a steady pace that would take so many more of those windows
_MOST_COUPLED = 100_000  # entries of a Jacobian


class Solver:
    """One period's flows, from the state x at a time on. ``y`` is that of `stepping.Work`.

    ``held`` is a time at which the rules are read throughout. ``by_shares`` takes growth out.
    """

    most_stiff_steps = 100_000

    def __init__(
        self,
        flows: Flows,
        x: Floats,
        time: float,
        *,
        tolerance: float = TOLERANCE,
        held: float | None = None,
        by_shares: bool = False,
    ) -> None:
        self.flows, self._held, self._size = flows, held, len(x)
        self._tables = flows.tables if isinstance(flows, InstantaneousFlows) else None
        counters = flows.counters if isinstance(flows, InstantaneousFlows) else flows.events.shape[0]
        self._shown, contests = len(x) + counters, flows.period.values.contests
        # Errors are relative, so where the totals of the contests start sets the error that they are allowed.
        leads = np.full(len(contests), _CROSSING * (flows.period.end - flows.period.start) / tolerance)
        self.y = np.concatenate([x, np.zeros(counters), leads])
        self._work = stepping.Work(
            self.y,
            self.y.copy(),
            np.zeros((STAGES, len(self.y) + 1)),
            np.array([time, math.inf, 1e-4, 0, 0, 0, time, time], float),
            len(x),
            np.array(flows.people.sum(axis=0), dtype=float) if by_shares else np.zeros(0),
            contests,
            float(tolerance),
            float(tolerance) * _PEOPLE,
            math.inf,
        )
        self._callback = None if self._tables else _CALLBACK(self._call_back)
        self._raised: BaseException | None = None
        self._stiff, self._steps, self._progress, self._pace = False, 0, 0.0, 0.0
        # Roughly what an explicit step takes, in seconds. It only decides when to turn to the stiff solver.
        self._cost = (
            1e-6 + 3e-8 * (len(self._tables.flows) + self._tables.mixing.size) if self._tables else 1e-3
        )

    @property
    def time(self) -> float:
        return float(self._work.clock[NOW])

    @property
    def x(self) -> Floats:
        """The state. A count that decays to nothing ends within the tolerance of 0, on either side."""
        return np.maximum(self.y[: self._size], 0.0)

    def advance(self, times: Floats) -> Floats:
        """Go to the last of these rising times, and return x and the events by name and group at each."""
        found = np.empty((len(times), len(self.y)))
        passed = self._work.clock[FILLED] = np.searchsorted(times, self.time, "right")
        found[:passed] = self.y
        for _ in self._go(float(times[-1]), np.array(times, dtype=float), found, 1 + int(0.02 / self._cost)):
            pass
        return np.maximum(found, 0.0, out=found)[:, : self._shown]

    def steps(self, end: float) -> Iterator[None]:
        """Go to ``end``, and yield after each step."""
        self._work.clock[FILLED] = 0
        return self._go(float(end), np.zeros(0), np.zeros((0, len(self.y))), 1)

    def _go(self, end: float, times: Floats, found: Floats, batch: int) -> Iterator[None]:
        period, clock, weights = self.flows.period, self._work.clock, np.zeros(STAGES)
        # The stops hold every pulse of time alone. This limit is for a wave that depends on people too.
        timed = self._held is None and follows_time(period)
        longest = max(period.end - period.start, end - self.time) / 100 if timed else math.inf
        edges = np.array(
            [self.time, *(stops(period, self.time, end) if timed else [end] * (end > self.time))]
        )
        within = inside(edges[:-1], edges[1:], period.values.span)
        # Where a formula turns, a pulse may hide in a long first step. A series or a step hides none.
        wary = np.arange(len(edges) - 1) < (
            len(edges) if timed and len(period.values.stops) > len(period.values.breaks) else 1
        )
        stretches = np.column_stack([edges[1:], *within, np.diff(edges) * np.where(wary, 0.1, np.inf)])
        if self._held is not None:
            stretches[:, 1:3] = self._held
        self._work = work = self._work._replace(longest_step=longest)
        stepping.enter(clock, stretches, 0)
        while (index := int(clock[STRETCH])) < len(stretches):
            if self._stiff:
                yield from self._implicitly(stretches[index, 0], times, found)
                stepping.enter(clock, stretches, index + 1)
                continue
            before = self.time
            status = stepping.step(
                self._tables, self._callback, work, stretches, batch, times, found, weights
            )
            if status > stepping.PAUSED and status != stepping.STUCK:
                self._fail(status, work.trial)
            progress = self.time - max(before, edges[int(clock[STRETCH])])
            self._stiff = status == stepping.STUCK or (
                status == stepping.PAUSED and self._crawls(batch, progress, end)
            )
            yield

    def _crawls(self, steps: int, progress: float, end: float) -> bool:
        """Whether the steps have stopped growing, and so many remain that the stiff solver is quicker."""
        self._steps, self._progress = self._steps + steps, self._progress + progress
        if self._steps < _WINDOW:
            return False
        before, self._pace = self._pace, self._progress / self._steps
        self._steps, self._progress = 0, 0.0
        # The stages of a wait fill one by one, in short steps, and their pairs are slow to factorise.
        staged = self._size * (self.flows.period.space.hidden is not None and not self._tables)
        worth = 5000 + 0.3 / self._cost + 100 * staged
        return self._pace <= 1.5 * before and end - self.time > self._pace * worth

    def _slope(self, time: float, y: Floats) -> Floats:
        x, flows, leads = y[: self._size], self.flows, np.zeros(0)
        if len(contests := self._work.contests):
            values = flows.period.values.unchecked(time, np.maximum(flows.people @ x, 0.0))
            with np.errstate(invalid="ignore"):
                leads = stepping.lead(*values[contests.T])
        if own := getattr(flows, "slope", None):
            return np.concatenate([own(time, x), leads])
        rates = flows.rates(time, x)
        return np.concatenate([flows.stoichiometry @ rates, flows.events @ rates, leads])

    def _call_back(self, time: float, stage: int) -> bool:
        """No exception can pass through compiled code, so it is kept, and the state counts as unsound."""
        try:
            if self._raised is None:
                with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
                    self._work.slopes[stage, :-1] = self._slope(time, self._work.trial)
                    return stage < stepping.LAST_STAGE or self._sound(time, self._work.trial)
        except BaseException as error:
            self._raised = error
        return False

    def _reading(self, time: float) -> float:
        return float(min(max(time, self._work.clock[EARLIEST]), self._work.clock[LATEST]))

    def _sound(self, time: float, y: Floats) -> bool:
        try:
            self.flows.check(self._reading(time), y[: self._size])
        except ScenarioError:
            return False
        return True

    def _fail(self, status: int, y: Floats) -> NoReturn:
        if self._raised:
            raise self._raised
        if status == stepping.TOO_MANY:
            raise bad_key(
                "demography",
                f"the population grows beyond {stepping.MOST_PEOPLE:g} by time {self.time:.6g}; "
                "lower entry_rate or time.end",
            )
        for ahead in (0.0, 1e-6):  # a rate that has no bound stops the solver just short of its pole
            self.flows.check(
                self._reading(self.time + ahead * (self._work.clock[LATEST] - self.time)), y[: self._size]
            )
        raise bad_key(
            "time", f"the ODE cannot be followed beyond {self.time:.6g}; lower the largest rates or time.end"
        )

    def _implicitly(self, stop: float, times: Floats, found: Floats) -> Iterator[None]:
        """By Radau IIA. Its clock starts at 0, so that it can take the shortest of first steps."""
        from scipy.integrate import Radau

        work, flows, size, since = self._work, self.flows, self._size, self.time
        leads = sparse.csr_array((len(work.contests), flows.events.shape[1]))
        jumps = sparse.vstack([flows.stoichiometry, flows.events, leads], format="csr")
        widened = sparse.eye_array(size, len(self.y), format="csr")

        def slope(time: float, y: Floats) -> Floats:
            change = self._slope(self._reading(since + time), y)
            if np.isfinite(y).all() and not np.isfinite(change).all():
                work.trial[:] = y  # if the solver then gets no further, this state shows why
            if len(work.heads):
                change[:size] -= y[:size] * (work.heads @ change[:size]) / (work.heads @ y[:size])
            return change

        def jacobian(time: float, y: Floats) -> Floats | sparse.csc_array:
            """Newton's method needs only an approximation, so couplings that would fill it are left out."""
            parts = flows.jacobian(self._reading(since + time), y[:size]).of(jumps)
            few = [c for c in parts.couplings if c.through.nnz * c.totals.nnz <= _MOST_COUPLED]
            matrix = parts._replace(couplings=few).whole() @ widened
            matrix.data[~np.isfinite(matrix.data)] = 0.0
            return matrix.toarray() if len(y) <= 100 else matrix.tocsc()

        # Radau estimates its error to a lower order than it has (Hairer and Wanner 1996, section IV.8).
        slack = min(10.0, 0.1 * work.relative_error ** (-1 / 3))
        errors = {"rtol": slack * work.relative_error, "atol": slack * work.absolute_error}
        work.trial[:] = self.y
        solver = Radau(slope, 0.0, self.y.copy(), stop - since, work.longest_step, jac=jacobian, **errors)
        judged, mark, pace = 0, 0.0, 0.0
        for _ in range(self.most_stiff_steps):
            if solver.njev >= judged + _STIFF_WINDOW:
                before, pace = pace, solver.t - mark
                judged, mark = solver.njev, solver.t
                if pace <= 1.5 * before and stop - self.time > _HOPELESS * pace:
                    break
            with np.errstate(all="ignore"):
                solver.step()
            if solver.status == "failed":
                break
            within, good, bad = solver.dense_output(), solver.t_old, solver.t
            work.clock[NOW], self.y[:] = stop if solver.status == "finished" else since + bad, solver.y
            if not self._sound(self.time, self.y):
                while bad - good > stepping.PRECISELY * (stop - since):
                    middle = (good + bad) / 2
                    good, bad = (
                        (middle, bad) if self._sound(since + middle, within(middle)) else (good, middle)
                    )
                work.clock[NOW] = since + bad
                self._fail(stepping.UNSOUND, within(bad))
            if self.y.max() > stepping.MOST_PEOPLE:
                self._fail(stepping.TOO_MANY, self.y)
            passed = slice(int(work.clock[FILLED]), np.searchsorted(times, self.time, "right"))
            found[passed], work.clock[FILLED] = within(times[passed] - since).T, passed.stop
            yield
            if solver.status == "finished":
                return
        self._fail(stepping.STUCK, self.y if self._sound(self.time, work.trial) else work.trial)


def follows_time(period: Period) -> bool:
    """Whether a value may change with time alone."""
    values = period.values
    return values.vary and bool((values.follows[values.code[2 : values.code[0] : 4]] & FOLLOWS_TIME).any())


def stops(period: Period, start: float, end: float) -> list[float]:
    """The ends of the stretches from ``start`` to ``end`` in which no value of time jumps, bends or turns."""
    return edges_within(period.values.stops, start, end)[1:].tolist() if end > start else []


def _reached(solver: Solver, end: float) -> str:
    return f"solving the ODE, at time {solver.time:.5g} of {end:.5g}"


def trajectory(
    rules: Rules, flows: Flows, x: Floats, times: Floats, tolerance: float = TOLERANCE
) -> tuple[Floats, Floats]:
    """The state, and the events since the start, at rising ``times``. ``flows`` are the first period's.

    The solver restarts at each change, and stops at the last time. The last period goes on without end.
    """
    parts, total, done = [], np.zeros(1), 0
    for period in rules.periods:
        flows = flows if period is rules.periods[0] else flows_of(rules, period)
        solver = Solver(flows, x, period.start, tolerance=tolerance)
        last = period is rules.periods[-1] or times[-1] <= period.end
        wanted = times[done:] if last else times[done : np.searchsorted(times, period.end, "right")]
        with doing(partial(_reached, solver, times[-1])):
            found = solver.advance(wanted if last else np.append(wanted, period.end))
        found[:, len(x) :] += total
        parts.append(found[: len(wanted)])
        if last:
            break
        x, total, done = found[-1, : len(x)], found[-1, len(x) :], done + len(wanted)
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return whole[:, : len(x)], whole[:, len(x) :]
