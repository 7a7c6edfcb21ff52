"""Sizes beyond which a scenario is refused before any work is done."""

MAX_GROUPS = 500
MAX_STATES = 50
MAX_LAYERS = 50
MAX_CHANGES = 1_000
MAX_REPORTS = 100_000
MAX_PEOPLE = 10**12
MAX_NUMBER = 1e15
MAX_SCENARIO_BYTES = 20_000_000
