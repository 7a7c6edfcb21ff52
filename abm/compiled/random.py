"""The compiled engine's random numbers: xoshiro256++ (Blackman and Vigna 2021).

The state is a tuple that each draw returns anew, so that it stays in registers:

    state = load(words);  u, state = uniform(state);  ...;  store(words, state)
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.streams import stream
from stimix.plumbing.jit import inlined, internal, internal_inlined

Words = NDArray[np.uint64]
State = Any  # four unsigned 64-bit integers
U = np.uint64


def seeded(seed: int, replicate: int) -> Words:
    """The generator's first state for a replicate."""
    return stream(seed, replicate).generate_state(4, np.uint64).astype(np.uint64)


def sibling(words: Words) -> Words:
    """The first state of a second stream: far from the first, as an odd factor scrambles each word."""
    return words[::-1] * U(0x9E3779B97F4A7C15)


@inlined
def load(words: Words) -> State:
    return words[0], words[1], words[2], words[3]


@inlined
def store(words: Words, state: State) -> None:
    words[0], words[1], words[2], words[3] = state


@inlined
def bits(state: State) -> tuple[Any, State]:
    """64 random bits."""
    a, b, c, d = state
    total = a + d
    drawn = ((total << U(23)) | (total >> U(41))) + a
    c ^= a
    d ^= b
    return drawn, (a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19)))


@inlined
def uniform(state: State) -> tuple[float, State]:
    """A number in [0, 1)."""
    drawn, state = bits(state)
    return np.int64(drawn >> U(11)) * 2.0**-53, state


@internal_inlined
def one_uniform(words: Words) -> float:
    """`uniform`, where too few are drawn to keep the state at hand."""
    u, state = uniform(load(words))
    store(words, state)
    return u


def _ziggurat() -> NDArray[np.float64]:
    """The right edges of 256 layers of equal area under e^−x, widest first (Marsaglia and Tsang 2000)."""
    edges = [_TAIL + 1, _TAIL]
    area = (_TAIL + 1) * math.exp(-_TAIL)
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_TAIL = 7.69711747013104972
_EDGES = _ziggurat()
_HEIGHTS = np.exp(-_EDGES)


@inlined
def exponential(state: State) -> tuple[float, State]:
    """A waiting time of mean 1. About 98 draws in 100 need neither a logarithm nor a second number."""
    shift = 0.0
    while True:
        drawn, state = bits(state)
        layer = drawn & U(255)
        x = np.int64(drawn >> U(11)) * 2.0**-53 * _EDGES[layer]
        if x < _EDGES[layer + U(1)]:
            break
        if layer == 0:
            shift += _TAIL  # the tail is the whole distribution again, moved right
        else:
            u, state = uniform(state)
            if _HEIGHTS[layer] + u * (_HEIGHTS[layer + U(1)] - _HEIGHTS[layer]) < math.exp(-x):
                break
    return shift + x, state


@internal
def normal(words: Words) -> float:
    """A standard normal number (Box and Muller 1958)."""
    radius, state = exponential(load(words))
    angle, state = uniform(state)
    store(words, state)
    return math.sqrt(2 * radius) * math.cos(math.pi * angle)


@internal
def gamma(words: Words, shape: float) -> float:
    """A number from the gamma distribution of scale 1 (Marsaglia and Tsang 2000)."""
    factor = 1.0
    if shape < 1:
        factor = (1 - one_uniform(words)) ** (1 / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        z = normal(words)
        root = 1 + z / math.sqrt(9 * centre)
        cube = root * root * root
        u = 1 - one_uniform(words)
        if root > 0 and (
            u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + centre * (1 - cube + math.log(cube))
        ):
            return factor * centre * cube
