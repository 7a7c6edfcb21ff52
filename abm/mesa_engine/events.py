"""An event, a partnership, and what the engine needs of the people in them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from stimix.model.rules import NONE


class Member(Protocol):
    """A `Person`, as the modules below it see one.

    The engine's fields begin with an underscore, so as to take no name from a user's subclass.
    """

    number: int
    _cell: int
    _place: int  # in the roster of that cell
    _event: Event | None  # the one that is under way, until it has happened
    _first_trait: float
    _arrival: float

    @property
    def group(self) -> str: ...
    @property
    def state(self) -> str: ...
    @property
    def present(self) -> bool: ...
    @property
    def trait(self) -> float: ...
    def undergo(self, event: Event) -> None: ...
    def form_partnership(self, partner: Self, layer: str) -> None: ...
    def end_partnership(self, partnership: Partnership) -> None: ...
    def step(self) -> None: ...
    def remove(self) -> None: ...


@dataclass(eq=False, slots=True)
class Event:
    """Something that is about to happen to a person. Read it, and do not change it."""

    name: str
    """As in ``runs.events``."""

    source: Any
    """The `Person` who infects or notifies, or None."""

    layer: str | None
    """The one in which a partner infects."""

    # The rest is for the engine.
    index: int = field(repr=False)  # in `Rules.events`
    from_cell: int = field(repr=False)
    to_cell: int = field(repr=False)
    flow: int = field(default=NONE, repr=False)  # NONE if nobody is moved
    to_state: str | None = field(default=None, repr=False)  # for `Person.change_state`, if it is to be called
    to_group: str | None = field(default=None, repr=False)  # likewise, for `Person.change_group`
    giver: int = field(default=NONE, repr=False)  # the cell of a partner who infects, before the act


@dataclass(eq=False, slots=True)
class Partnership:
    """Two people in a layer. ``end`` is infinite while it lasts, and ``start`` if it takes no time."""

    person: Member
    partner: Member
    layer: str
    start: float
    end: float
    first_groups: tuple[int, int] = field(repr=False)  # for the engine

    def other_than(self, person: Member) -> Member:
        return self.partner if person is self.person else self.person


def befall(person: Member, event: Event) -> bool:
    """Have a person undergo an event. False if a subclass has prevented it."""
    interrupted, person._event = person._event, event
    try:
        person.undergo(event)
        return person._event is None
    finally:
        person._event = interrupted
