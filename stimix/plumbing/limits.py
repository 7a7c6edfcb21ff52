"""Sizes beyond which a scenario is refused before any work is done."""

from stimix.errors import bad_key

MAX_GROUPS = 2_000
MAX_LEVELS = 400  # of a drawn dimension
MAX_STATES = 50
MAX_LAYERS = 50
MAX_WAITS = 50
MAX_CHANGES = 1_000
MAX_REPORTS = 100_000
MAX_PEOPLE = 10**12
MAX_NUMBER = 1e15
MAX_SCENARIO_BYTES = 20_000_000
MAX_TABLE_BYTES = 50_000_000
MAX_TABLE_CELLS = 10_000_000
MAX_FORMULA_LENGTH = 2_000
MAX_FORMULA_DEPTH = 60
MAX_NESTING = 200
"""Of a value, through all the parameters that it reads."""
MAX_STAGES = 200
"""Over all states."""
MAX_MOVES = 5_000_000
"""The ways in which people of some group and stage can move, which is what a model's size costs."""
MAX_PARTNERSHIPS = 50_000_000
"""That one run may hold at a time."""


def check_partnerships(count: float) -> None:
    """Refuse to hold more partnerships than memory is likely to."""
    if count > MAX_PARTNERSHIPS:
        raise bad_key(
            "partnerships",
            f"a run would hold {count:,.0f} partnerships at once, and the limit is {MAX_PARTNERSHIPS:,}; "
            f"lower the population, or a lasting layer's activity or duration",
        )
