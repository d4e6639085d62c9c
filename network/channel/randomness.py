"""Random numbers addressed by name, so that any process can draw any slice of a drop and get the same values.

A key's i-th child is the i-th output of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014) seeded with that key.
Keys descend seed -> drop -> purpose -> user or cell -> ..., and never involve a worker, a batch or an order.
NumPy's generators cannot serve here: making one takes longer than drawing a user's links.
"""

import math
from enum import IntEnum

import numpy as np

from edgepad.network.channel.logarithm import series_log
from edgepad.support.arrays import Floats, Ints, Keys, inner_kernel, kernel

_PHASES = 2**12
_COSINES = np.cos(2 * np.pi * (np.arange(_PHASES) + 0.5) / _PHASES).round(9)  # rounded, to be alike on every machine


class Purpose(IntEnum):
    """What a number is for. These values decide every drop, so they never change."""

    POSITION = 0
    TASK = 1
    CHANNEL = 2
    SCHEDULE = 3
    REPORT_NOISE = 4
    COORDINATOR_TO_STATION = 5
    STATION_TO_COORDINATOR = 6
    STATION_TO_USER = 7
    USER_TO_STATION = 8
    POLICY = 9
    FADING = 10
    ARRIVAL = 11
    DWELLING = 12
    SIGHT = 13
    ROUND_LIMIT = 14
    SETTLING_NOISE = 15
    SETTLING_LINKS = 16
    STATION_TO_STATION = 17
    ANTENNA = 18
    GAIN_ERROR = 19
    PATH = 20


@kernel
def child(key: np.uint64, index: int) -> np.uint64:
    z = key + np.uint64(0x9E3779B97F4A7C15) * np.uint64(index + 1)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(key: np.uint64, index: int) -> float:
    """The key's `index`-th number, strictly between 0 and 1."""
    return (float(np.int64(child(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def exponential(key: np.uint64, index: int) -> float:
    """-ln of the key's `index`-th number."""
    return -series_log(uniform(key, index))


@kernel
def normal(key: np.uint64) -> float:
    """A standard normal from the key's first two numbers (Box-Muller)."""
    return math.sqrt(2.0 * exponential(key, 0)) * math.cos(2.0 * math.pi * uniform(key, 1))


@inner_kernel
def complex_normal(key: np.uint64, index: int) -> tuple[float, float]:
    """Its real and imaginary parts. Its power is `exponential` of the same index, and its phase the bits left over."""
    amplitude, phase = math.sqrt(exponential(key, index)), child(key, index) & np.uint64(_PHASES - 1)
    return amplitude * _COSINES[phase], amplitude * _COSINES[(phase - np.uint64(_PHASES // 4)) % np.uint64(_PHASES)]


@kernel
def _drop_keys(seed: int, drops: Ints, purpose: int) -> Keys:
    keys = np.empty(len(drops), np.uint64)
    for d in range(len(drops)):
        keys[d] = child(child(child(np.uint64(0), seed), drops[d]), purpose)
    return keys


def drop_keys(seed: int, drops: Ints, purpose: Purpose) -> Keys:
    """One key for each of `drops`."""
    return _drop_keys(seed, drops, int(purpose))


@kernel
def _uniforms(keys: Keys, nodes: Ints, steps: Ints, count: int) -> Floats:
    numbers = np.empty((len(keys), nodes.shape[1], count))
    for d in range(len(keys)):
        step = steps[d if len(steps) > 1 else 0]
        for node in range(nodes.shape[1]):
            key = child(child(keys[d], nodes[d % len(nodes), node]), step)
            for index in range(count):
                numbers[d, node, index] = uniform(key, index)
    return numbers


def uniforms(keys: Keys, nodes: Ints, step: int | Ints, count: int) -> Floats:
    """[drop, node, count] numbers for a step, such as a round. `nodes` [node] or [drop, node] are cells or users."""
    return _uniforms(keys, np.ascontiguousarray(np.atleast_2d(nodes)), np.array(step, np.int64, ndmin=1), count)


@kernel
def _children(keys: Keys, indices: Ints) -> Keys:
    found = np.empty(len(keys), np.uint64)
    for place in range(len(keys)):
        found[place] = child(keys[place], indices[place])
    return found


def children(keys: Keys, indices: Ints | int) -> Keys:
    """`child` for arrays, which broadcast."""
    keys, spread = np.broadcast_arrays(keys, indices)
    return _children(keys.flatten(), spread.flatten()).reshape(keys.shape)


def uniform_array(keys: Keys, shape: tuple[int, ...]) -> Floats:
    """[*keys.shape, *shape]. Each number is addressed by its whole index, so a longer axis changes no other."""
    for length in shape:
        keys = children(keys[..., None], np.arange(length))
    return _uniforms(keys.flatten(), np.zeros((1, 1), np.int64), np.zeros(1, np.int64), 1).reshape(keys.shape)
