"""Sums of sinusoids that differ from user to user: shadowing along a path, and fading at a speed of one's own.

As in `fading`, a process is g = sum_m c_m exp(j 2 pi x_m) / sqrt(M), and only the signs c_m differ between a user's
links. It is conditioned on its start: rho g_0 + (g - rho g(0)), for rho = mean_m cos(2 pi x_m). A table serves one
user, so it is small and quick to fill.
"""

import math

import numpy as np

from edgepad.network.channel.randomness import child, uniform
from edgepad.support.arrays import Floats, Ints, Keys, inner_kernel, kernel, large_inner_kernel

SINUSOIDS = 64
UNIT = 2.0**-25  # two fixed-point parts share an integer, so that one addition does for a complex one
TABLE_SIZE = 8 * SINUSOIDS  # sixteen sums for each pair

_STEPS = 2**12
_COSINES = np.cos(2 * np.pi * np.arange(_STEPS) / _STEPS).round(9)  # rounded, to be alike on every machine
_QUANTILES = (np.arange(SINUSOIDS) + 0.5) / SINUSOIDS
_DOPPLER_SHARES = np.cos(np.pi * _QUANTILES).round(9)
# In the plane, exp(-r / d) has wavenumbers k with the distribution 1 - 1 / sqrt(1 + (k d)^2). Directions are golden.
_WAVES = np.sqrt((1 - _QUANTILES) ** -2 - 1) / (2 * np.pi) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(SINUSOIDS))
_EAST_TURNS, _NORTH_TURNS = _WAVES.real.round(9), _WAVES.imag.round(9)  # in a distance of d
_ORIENTATION, _SHADOW = -2, -2  # these numbers of a user's key, and of a link's, serve nothing else


@inner_kernel
def _cosine(turns: float) -> float:
    return float(_COSINES[np.uint64(np.int64(np.rint(turns * _STEPS)) & (_STEPS - 1))])


@inner_kernel
def _term(turns: float, rho: float) -> tuple[int, int]:
    """exp(j 2 pi x) - rho, times 1 + j and times 1 - j."""
    scale = 1 / (UNIT * math.sqrt(2 * SINUSOIDS))
    x, y = int((_cosine(turns) - rho) * scale), int(_cosine(turns - 0.25) * scale)
    return ((x - y) << 32) + x + y, ((x + y) << 32) + y - x


@large_inner_kernel
def _fill(turns: Floats, table: Ints) -> float:
    """For the phases `turns` [sinusoid]. Returns rho."""
    rho = 0.0
    for each in turns:
        rho += _cosine(each) / SINUSOIDS
    for pair in range(SINUSOIDS // 2):
        (a, b), (c, d) = _term(turns[2 * pair], rho), _term(turns[2 * pair + 1], rho)
        for high, first in enumerate((a, b, -a, -b)):
            at = np.uint64(16 * pair + 4 * high)
            for low, second in enumerate((c, d, -c, -d)):
                table[at + np.uint64(low)] = first + second
    return rho


@inner_kernel
def unpacked(total: int) -> tuple[int, int]:
    high = (total + 2**31) >> 32
    return high, total - (high << 32)


@inner_kernel
def signed_sum(link_key: np.uint64, index: int, table: Ints) -> tuple[int, int]:
    total = 0
    for word in range(2):
        bits = child(link_key, 2 * index + word)
        for pair in range(16):
            total += table[np.uint64(256 * word + 16 * pair) + ((bits >> np.uint64(4 * pair)) & np.uint64(15))]
    return unpacked(total)


@large_inner_kernel
def fill_for_shadowing(user_key: np.uint64, moved_m: Floats, distance_m: float, turns: Floats, table: Ints) -> float:
    """For a user that has moved by `moved_m` [2], under the correlation exp(-r / `distance_m`). `turns` is scratch."""
    orientation = uniform(user_key, _ORIENTATION)
    cosine, sine = _cosine(orientation) / distance_m, _cosine(orientation - 0.25) / distance_m
    east, north = cosine * moved_m[0] - sine * moved_m[1], sine * moved_m[0] + cosine * moved_m[1]
    for m in range(SINUSOIDS):
        turns[m] = _EAST_TURNS[m] * east + _NORTH_TURNS[m] * north
    return _fill(turns, table)


@inner_kernel
def shadowing_there(first: float, link_key: np.uint64, rho: float, table: Ints) -> float:
    """A standard normal that was `first` where the user began."""
    return rho * first + math.sqrt(2) * UNIT * signed_sum(link_key, _SHADOW, table)[0]


@large_inner_kernel
def fill_for_fading(doppler_periods: float, turns: Floats, table: Ints) -> float:
    """For a user that has travelled so many wavelengths. `turns` is scratch."""
    for m in range(SINUSOIDS):
        turns[m] = doppler_periods * _DOPPLER_SHARES[m]
    return _fill(turns, table)


@kernel
def paced_innovations(keys: Keys, doppler_periods: Floats, subchannels: int) -> tuple[Floats, Floats]:
    """rho [link] and g - rho g(0) [link, subchannel, 2], for `keys` and f_D t [link]. A user's links are in a row."""
    rho, parts = np.ones(len(keys)), np.zeros((len(keys), subchannels, 2))
    turns, table, filled_for, own_rho = np.empty(SINUSOIDS), np.empty(TABLE_SIZE, np.int64), 0.0, 1.0
    for link in range(len(keys)):
        if doppler_periods[link] == 0:
            continue
        if doppler_periods[link] != filled_for:
            filled_for = doppler_periods[link]
            own_rho = fill_for_fading(filled_for, turns, table)
        rho[link] = own_rho
        for n in range(subchannels):
            x, y = signed_sum(keys[link], n, table)
            parts[link, n, 0], parts[link, n, 1] = UNIT * x, UNIT * y
    return rho, parts
