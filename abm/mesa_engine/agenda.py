"""What is planned for fixed times."""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from types import BuiltinMethodType, CellType, FunctionType, ModuleType
from typing import Any, Self

from abm.mesa_engine.events import Member

Action = Callable[[], object]


class Agenda:
    """Plans in order of time, and at one time in the order in which they were made."""

    def __init__(self) -> None:
        self.next = math.inf
        """The time of the first."""
        self.plans: list[tuple[float, int, Action, Member | None]] = []
        self.made = 0
        self.lapsed = 0  # plans that were discarded, and are still listed

    def add(self, time: float, action: Action, person: Member | None = None) -> None:
        """A plan lapses if its person leaves."""
        self.made += 1
        heapq.heappush(self.plans, (time, self.made, action, person))
        self.next = self.plans[0][0]

    def carry_out_first(self) -> None:
        _, _, action, person = heapq.heappop(self.plans)
        self.next = self.plans[0][0] if self.plans else math.inf
        if getattr(action, "lapsed", False) is True:
            self.lapsed -= 1
        elif person is None or person.present:
            action()

    def discard(self, action: Any) -> None:
        """Mark a plan as ``lapsed``. Such plans are cleared out once they are half of all."""
        action.lapsed = True
        self.lapsed += 1
        if 2 * self.lapsed > len(self.plans):
            self.plans = [plan for plan in self.plans if getattr(plan[2], "lapsed", False) is not True]
            heapq.heapify(self.plans)
            self.next = self.plans[0][0] if self.plans else math.inf
            self.lapsed = 0

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = type(self)()
        twin.next, twin.made, twin.lapsed = self.next, self.made, self.lapsed
        twin.plans = [
            (time, order, _copied(action, memo), deepcopy(person, memo))
            for time, order, action, person in self.plans
        ]
        return twin


def _copied(thing: Any, memo: dict[int, Any]) -> Any:
    """`deepcopy` shares functions, so a copied model's lambdas would act on the original's people."""
    if isinstance(thing, partial):
        keywords = {name: _copied(each, memo) for name, each in thing.keywords.items()}
        return partial(_copied(thing.func, memo), *(_copied(each, memo) for each in thing.args), **keywords)
    if isinstance(thing, BuiltinMethodType) and thing.__self__ is not None:  # such as a list's append
        return getattr(_copied(thing.__self__, memo), thing.__name__)
    if not isinstance(thing, FunctionType):
        return thing if isinstance(thing, ModuleType) else deepcopy(thing, memo)
    if id(thing) not in memo:
        cells = thing.__closure__ or ()
        new = [cell for cell in cells if id(cell) not in memo]
        closure = tuple(memo.setdefault(id(cell), CellType()) for cell in cells)
        twin = memo[id(thing)] = FunctionType(
            thing.__code__, thing.__globals__, thing.__name__, None, closure
        )
        twin.__defaults__ = tuple(_copied(each, memo) for each in thing.__defaults__ or ())
        twin.__kwdefaults__ = {
            name: _copied(each, memo) for name, each in (thing.__kwdefaults__ or {}).items()
        }
        for cell in new:
            with suppress(ValueError):  # a variable that has no value yet
                memo[id(cell)].cell_contents = _copied(cell.cell_contents, memo)
    return memo[id(thing)]
