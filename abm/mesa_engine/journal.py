"""What happened to individuals over a stretch of time."""

from dataclasses import dataclass, field

from abm.mesa_engine.events import Member, Partnership


@dataclass(eq=False, repr=False)
class Journal:
    """Lists in order of time."""

    partnerships: list[Partnership] = field(default_factory=list)
    """Those that were going on when the journal was opened, and those formed since."""

    transmissions: list[tuple[float, Member | None, Member, str | None]] = field(default_factory=list)
    """Time, source, target and layer. An infection from outside has None for its source and its layer."""

    # For the engine.
    infection_events: list[int] = field(default_factory=list)  # the event of each transmission
    status_rows: list[tuple[float, int, int, int]] = field(default_factory=list)  # rows of `History`
    notification_rows: list[tuple[float, int, int, int, bool, int, int]] = field(default_factory=list)
