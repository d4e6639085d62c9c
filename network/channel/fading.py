"""Fading in time: Clarke's model as a sum of sinusoids, which is a function of the moment and keeps no state.

On each subchannel of a link, g(t) = sum_m c_m exp(j (2 pi f_D t cos a_m + theta_m)) / sqrt(M) has the autocorrelation
rho(t) = J0(2 pi f_D t). The angles a_m are evenly spaced. Each c_m is one of (+-1 +-j) / sqrt(2), at random, and they
alone differ between links and subchannels. So four sinusoids are one byte of a hash and one look-up in a table.

The channel is h(t) = g(t) + rho(t) (h_0 - g(0)), which is g conditioned to start at the snapshot's own fading h_0.
"""

import functools
import math
from typing import NamedTuple, Protocol

import numpy as np

from edgepad.network.channel.gains import Links
from edgepad.network.channel.randomness import child, uniform
from edgepad.network.channel.sinusoids import (
    SINUSOIDS,
    TABLE_SIZE,
    UNIT,
    fill_for_fading,
    paced_innovations,
    signed_sum,
    unpacked,
)
from edgepad.support.arrays import Floats, Gains, Ints, Keys, inner_kernel, kernel

_WORDS = SINUSOIDS // 32  # rho is J0 for 18 Doppler periods, and the power's variance is Rayleigh's to 1/64
Moment = float | Floats  # f_D t: one for all links, or [drop, link]


class Waves(NamedTuple):
    """What all links share at one moment."""

    sums: Ints  # [256 * byte of the hash + its value], that byte's four terms of g(t) - rho(t) g(0)
    rho: float


class Fading(Protocol):
    def at(self, doppler_periods: Moment) -> Gains:
        """[drop, link, subchannel]. It is not to be changed."""


class FadingLinks(NamedTuple):
    """Each fades independently on each subchannel."""

    first_gain: Gains  # [drop, link, subchannel], the snapshot's
    amplitude: Gains  # [drop, link], the root of the gain without fading
    keys: Keys  # [drop, link]

    def at(self, doppler_periods: Moment) -> Gains:
        if isinstance(doppler_periods, np.ndarray):
            return _paced_gains(self, doppler_periods)
        return _aged_gains(self, waves_at(doppler_periods)) if doppler_periods else self.first_gain


@functools.lru_cache(maxsize=2)
@kernel
def waves_at(doppler_periods: float) -> Waves:
    """At the time t, given as f_D t."""
    angles = 2 * math.pi * doppler_periods * np.cos(math.pi * (np.arange(SINUSOIDS) + 0.5) / SINUSOIDS)
    rho, sums = float(np.cos(angles).mean()), np.zeros((SINUSOIDS // 4, 256), np.int64)
    for m in range(SINUSOIDS):
        theta = 2 * math.pi * uniform(np.uint64(0), m)
        wave = complex(math.cos(angles[m]) - rho, math.sin(angles[m])) * complex(math.cos(theta), math.sin(theta))
        known = 4 ** (m % 4)
        for symbol in range(3, -1, -1):
            term = wave * complex(1 - 2 * (symbol & 1), 1 - (symbol & 2)) / math.sqrt(2 * SINUSOIDS)
            packed = (round(term.real / UNIT) << 32) + round(term.imag / UNIT)
            for value in range(known):
                sums[m // 4, symbol * known + value] = sums[m // 4, value] + packed
    return Waves(sums.ravel(), rho)


@kernel
def link_keys(keys: Keys, links: Links) -> Keys:
    """[drop, link]"""
    of_link = np.empty((len(keys), len(links.cell)), np.uint64)
    for d in range(len(keys)):
        ids = links.user_ids[d % len(links.user_ids)]
        for link in range(len(links.cell)):
            of_link[d, link] = child(child(keys[d], ids[links.user[link]]), links.cell[link])
    return of_link


@inner_kernel
def innovation(link_key: np.uint64, n: int, waves: Waves) -> tuple[int, int]:
    """The two parts of g(t) - rho(t) g(0) on subchannel `n`, in multiples of UNIT."""
    total = 0
    for word in range(_WORDS):
        bits = child(link_key, _WORDS * n + word)
        for byte in range(8):
            total += waves.sums[np.uint64(256 * (8 * word + byte)) + ((bits >> np.uint64(8 * byte)) & np.uint64(255))]
    return unpacked(total)


@inner_kernel
def aged_gain(links: FadingLinks, d: int, link: int, n: int, waves: Waves) -> float:
    """|h(t)|^2 times the gain without fading."""
    (x, y), scale = innovation(links.keys[d, link], n, waves), links.amplitude[d, link] * UNIT
    real, imaginary = waves.rho * math.sqrt(links.first_gain[d, link, n]) + scale * x, scale * y
    return float(real * real + imaginary * imaginary)


@kernel
def _aged_gains(links: FadingLinks, waves: Waves) -> Gains:
    gain = np.zeros_like(links.first_gain)
    for d in range(gain.shape[0]):
        for link in range(gain.shape[1]):
            for n in range(gain.shape[2] if links.amplitude[d, link] > 0 else 0):
                gain[d, link, n] = aged_gain(links, d, link, n, waves)
    return gain


@kernel
def _innovations(keys: Keys, waves: Waves, subchannels: int) -> tuple[Floats, Floats]:
    parts = np.empty((len(keys), subchannels, 2))
    for link in range(len(keys)):
        for n in range(subchannels):
            x, y = innovation(keys[link], n, waves)
            parts[link, n, 0], parts[link, n, 1] = UNIT * x, UNIT * y
    return np.full(len(keys), waves.rho), parts


def innovations(keys: Keys, doppler_periods: Moment, subchannels: int) -> tuple[Floats, Floats]:
    """rho [link] and g(t) - rho g(0) [link, subchannel, 2], with the links of all drops in a row."""
    if isinstance(doppler_periods, np.ndarray):
        return paced_innovations(keys.ravel(), doppler_periods.ravel(), subchannels)
    return _innovations(keys.ravel(), waves_at(doppler_periods), subchannels)


@inner_kernel
def paced_gain(links: FadingLinks, d: int, link: int, n: int, rho: float, table: Ints) -> float:
    """As `aged_gain`, for a user with a speed of its own. `rho` and `table` are from `fill_for_fading`."""
    (x, y), amplitude = signed_sum(links.keys[d, link], n, table), links.amplitude[d, link]
    real = rho * math.sqrt(links.first_gain[d, link, n]) + amplitude * (UNIT * x)
    return float(real**2 + (amplitude * (UNIT * y)) ** 2)


@kernel
def _paced_gains(links: FadingLinks, doppler_periods: Floats) -> Gains:
    """A user's links are in a row, and share a table."""
    gain, turns, table = np.zeros_like(links.first_gain), np.empty(SINUSOIDS), np.empty(TABLE_SIZE, np.int64)
    filled_for = rho = np.nan
    for d in range(gain.shape[0]):
        for link in range(gain.shape[1]):
            if links.amplitude[d, link] > 0 and doppler_periods[d, link] != filled_for:
                filled_for = doppler_periods[d, link]
                rho = fill_for_fading(filled_for, turns, table)
            for n in range(gain.shape[2] if links.amplitude[d, link] > 0 else 0):
                gain[d, link, n] = paced_gain(links, d, link, n, rho, table)
    return gain
