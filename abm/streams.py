"""Random streams."""

import secrets

import numpy as np

from stimix.errors import bad_key


def stream(seed: int, replicate: int) -> np.random.SeedSequence:
    """The stream of one replicate.

    It depends on the seed and the index alone, so that a result is the same whatever the number of
    workers, the order of work, or how often the run was interrupted.
    """
    return np.random.SeedSequence(seed, spawn_key=(replicate,))


def chosen_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one."""
    return secrets.randbelow(10**9) if seed is None else whole_number("seed", seed, least=0)


def whole_number(name: str, value: object, *, least: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise bad_key(name, f"must be a whole number, {least} or more; got {value!r}")
    return int(value)
