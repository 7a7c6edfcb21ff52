"""What happened to individuals over a stretch of time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abm.mesa_engine.partnerships import Partnership
    from abm.mesa_engine.person import Person


@dataclass(eq=False, repr=False)
class Journal:
    """Lists in order of time."""

    partnerships: list[Partnership] = field(default_factory=list)
    """Those that were going on when the journal was opened, and those formed since."""

    transmissions: list[tuple[float, Person, Person, str]] = field(default_factory=list)
    """Time, source, target and layer."""

    _statuses: list[tuple[float, int, int, int]] = field(default_factory=list)
