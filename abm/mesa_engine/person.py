"""One person, and everything that can happen to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mesa

from abm.history import GONE
from abm.mesa_engine.events import Event, Partnership
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.registry import Names, Registry
from abm.mesa_engine.traits import Traits
from stimix.errors import bad_key
from stimix.model.rules import EXIT, INFECTION, NONE, TRANSITION, TURNOVER

if TYPE_CHECKING:  # in Mesa a model and its agents know each other
    from abm.mesa_engine.population import Population


@dataclass(eq=False)
class Engine:
    """The parts of a `Population` that its people use."""

    registry: Registry
    traits: Traits | None
    layers: list[LayerState]
    layer_names: Names
    last_id: int = 0

    def layer(self, name: str) -> LayerState:
        return self.layers[self.layer_names[name]]


class _IdsOfTheModel:
    """Mesa 3.3 keeps its id counters in a global table by model, which keeps every model alive."""

    def __getitem__(self, model: Population) -> Iterator[int]:
        model._engine.last_id += 1
        return iter((model._engine.last_id,))


class Person(mesa.Agent):
    """A member of a `Population`. Groups, states, layers and events go by their names.

    The population decides when something happens to whom, and calls one of the methods below. Override
    one to add a behaviour; call ``super()`` to let the event go ahead, or return to prevent it.

    >>> import abm, stimix
    >>> class Immune(abm.Person):
    ...     def undergo(self, event):
    ...         if event.name != "infection" or self.group != "b":
    ...             super().undergo(event)
    >>> population = abm.Population(stimix.load("tiny"), rng=1, person=Immune)
    >>> population.run_model()
    >>> int(population.results().infections.query("group == 'b'")["count"].sum())
    0

    ``person.state = "I"`` is an error, because it would bypass the counts: use `change_state`.
    """

    __slots__ = ("_cell", "_event", "_place", "_registry")  # what every event reads, close together in memory

    model: Population

    number: int
    """Counts from 0, first by group and state at the start and then by arrival. Never used again."""

    _ids = _IdsOfTheModel()
    _cell: int
    _place: int
    _first_trait: float
    _arrival: float

    def __init__(self, model: Population, group: str, state: str) -> None:
        self._registry = registry = model._engine.registry
        cell = registry.groups[group] * registry.stages + registry.first_stage[registry.states[state]]
        if not registry.starting:
            own = registry.groups[group]
            registry.check_counts(own, registry.rules.space.dimensions.unpartnered.item(own))
        self._event: Event | None = None
        super().__init__(model)
        registry.admit(self, cell)
        if model._engine.traits:
            model._engine.traits.assign(self)

    @property
    def group(self) -> str:
        """The risk group."""
        return self._registry.groups.names[self._registry.group_of[self._cell]]

    @property
    def levels(self) -> dict[str, str]:
        """The level in each dimension, the counts of partners too. Without any, the group and any sex."""
        dimensions, group = self._registry.rules.space.dimensions, self._registry.group_of[self._cell]
        names = dimensions.declared or dimensions.levels
        return {name: dimensions.levels[name][dimensions.level_of[name][group]] for name in names}

    @property
    def state(self) -> str:
        """The health state."""
        return self._registry.states.names[self._registry.state_of[self._cell]]

    @property
    def trait(self) -> float:
        """The real-valued trait, in a scenario that has one. The group is then the cell that holds it."""
        if not (traits := self.model._engine.traits):
            raise AttributeError("people have a trait only in a scenario with a [trait] table")
        return self._first_trait + traits.ageing * (self._registry.now - self._arrival)

    @property
    def activity(self) -> dict[str, float]:
        """Partners wanted per unit of time, by layer. With a trait, it is this person's own."""
        if traits := self.model._engine.traits:
            return {name: float(own.activity.at(self.trait)) for name, own in traits.profile.layers.items()}
        registry = self._registry
        values, group = registry.values.at(registry.now), registry.group_of[self._cell]
        return {layer.name: values[layer.activity_slot[group]] for layer in registry.period.layers}

    @property
    def partnerships(self) -> tuple[Partnership, ...]:
        """The lasting partnerships that this person is in."""
        return self._registry.partnerships.get(self, ())

    @property
    def present(self) -> bool:
        """False once this person has left."""
        return self._place != GONE

    def undergo(self, event: Event) -> None:
        """Called for every named event, before it happens. It goes on to the method for its kind, if any.

        ``event.name`` is as in ``runs.events``. An event that is prevented, here or there, is not counted.
        """
        if event.flow == INFECTION:
            self.catch_infection(event.source, event.layer)
        elif event.to_state is not None:
            self.change_state(event.to_state)
        elif event.to_group is not None:
            self.change_group(event.to_group)
        elif event.flow == EXIT:
            self.leave()
        elif event is self._event:
            self._registry.carry_out(self, event)

    def form_partnership(self, partner: Person, layer: str) -> None:
        """Start a partnership, and have any first act. It is called on one of the two, either equally often.

        Overriding this makes the engine simulate every partnership, not only those that transmit.
        """
        chosen = self.model._engine.layer(layer)
        chosen.begin(self, partner)
        if chosen.rules.first_act:
            chosen.act(self, partner)

    def end_partnership(self, partnership: Partnership) -> None:
        """Dissolve a lasting partnership. It is called on one of the two, and not when somebody leaves."""
        self.model._engine.layer(partnership.layer).end(partnership)

    def catch_infection(self, source: Person | None, layer: str | None) -> None:
        """Become infected by ``source``. For an infection from outside, both arguments are None."""
        registry, event = self._registry, self._event
        giver, group = source._cell if source else NONE, registry.group_of[self._cell]
        if event is not None and event.flow == INFECTION:
            giver = event.giver if source is event.source else giver
            registry.carry_out(self, event)
        else:
            event = registry.infection_by_hand(self, source)
            registry.move(self, event.to_cell, INFECTION)
            if registry.clocks:
                registry.clocks.restart(self, event.index)
        registry.count_infection(self, group, event.index, source, layer, giver)

    def change_state(self, state: str) -> None:
        """Go to another health state, other than by infection."""
        registry, event = self._registry, self._event
        if event is None or event.to_state != state:
            first = self._cell - self._cell % registry.stages + registry.first_stage[registry.states[state]]
            registry.move(self, self._cell if state == self.state else first, TRANSITION)
        elif event.to_group is not None:  # one event changes both, and either method may prevent it
            self.change_group(event.to_group)
        else:
            registry.carry_out(self, event)

    def change_group(self, group: str) -> None:
        """Go to another group, keeping the health state and any partners."""
        registry, event = self._registry, self._event
        if self.model._engine.traits:
            raise ValueError("with a trait, the group is the cell that holds it, and cannot be chosen")
        if event is not None and event.to_group == group:
            registry.carry_out(self, event)
        else:
            registry.check_counts(registry.groups[group], registry.group_of[self._cell])
            registry.move(
                self, registry.groups[group] * registry.stages + self._cell % registry.stages, TURNOVER
            )

    def leave(self) -> None:
        """Leave the population for good, which ends all partnerships."""
        self.remove()

    def step(self) -> None:
        """Called at the end of each reporting interval, before the report, on everybody in random order."""

    def after(self, delay: float, action: Callable[[], object]) -> None:
        """Have ``action()`` called after exactly this long, unless this person has left by then."""
        if not delay >= 0:
            raise bad_key("delay", f"must be 0 or more; got {delay:g}")
        self._registry.agenda.add(self._registry.now + delay, action, self)

    def remove(self) -> None:
        """Mesa's way to delete an agent. It counts as leaving."""
        if self.present:
            if self._event is not None and self._event.flow == EXIT:
                self._event = None
            self._registry.dismiss(self)
        super().remove()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.number}: {self.group}, {self.state}>"


_AS_WRITTEN = {name: each for name, each in vars(Person).items() if callable(each)}


def is_plain(person: type[Person]) -> bool:
    """Whether this is `Person` itself, with no method patched."""
    return person is Person and all(getattr(Person, name) is each for name, each in _AS_WRITTEN.items())
