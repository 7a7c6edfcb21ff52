"""How wide a kernel's bounds are, and for how long they hold. Both bear on speed alone."""

from abm.compiled.meetings import Record
from stimix.plumbing.jit import inlined

TIME_IS_UP, LONG_ENOUGH, OUTGROWN, WASTEFUL = range(4)
"""Why a table of bounds is set anew. OUTGROWN: something has left its bounds."""

FIRST_WIDTH, FIRST_BOX = 2.0, 0.7
MOST_WASTE = 6  # times the cost of setting a table
FEWEST_TABLES = 32  # in a run whose values follow time; each checks their ranges


@inlined
def adapt(clock: Record, reason: int, cost: int, span: float) -> None:
    """Widen or narrow the next bounds, so that a table wastes about twice what it costs to set."""
    lasted = clock.time - clock.sound_at
    if reason == WASTEFUL:
        clock.width, clock.horizon = clock.width * 0.7, clock.horizon / 2
    elif reason == TIME_IS_UP and clock.waste < cost:
        clock.horizon *= 2
    elif reason == TIME_IS_UP:  # it had width to spare, whose waste would keep the horizon short for ever
        clock.width *= 0.9
    else:
        clock.horizon *= 0.8 if 4 * lasted < clock.horizon else 1
        if reason == OUTGROWN:
            clock.width *= 1.3 if 2 * clock.waste < cost else 1.05 if clock.waste < 2 * cost else 0.95
    clock.width = min(max(clock.width, 1e-4), 30.0)
    clock.horizon = min(max(clock.horizon, 1e-10 * span, 1e-14 * abs(clock.time)), span / FEWEST_TABLES)


@inlined
def adapt_box(clock: Record) -> None:
    """Set the width for totals and tallies against that for cells, so that they end one table in six."""
    clock.box = min(max(clock.box * (1.3 if clock.boxed_in else 0.95), 0.02), 2.0)
