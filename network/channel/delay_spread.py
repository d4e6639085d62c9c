"""Rayleigh fading under an exponential delay profile, which correlates neighbouring subchannels.

Subchannels k apart have the complex correlation 1 / (1 + j 2 pi k B tau), for their width B and the delay spread tau.
Independent fading is mixed by the Cholesky factor of that matrix, so no subchannel depends on those above it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.fading import Moment, innovations
from edgepad.network.channel.randomness import complex_normal
from edgepad.support.arrays import Floats, Gains, Keys, kernel

_WHITE_SHARE = 1e-6  # of the power stays independent, or a short spread's matrix would be singular
_LINKS_AT_A_TIME = 64  # side by side, for the vector units


@functools.lru_cache(maxsize=4)
@kernel
def mixing_of(subchannels: int, spread_periods: float) -> NDArray[np.complex64]:
    """[subchannel, subchannel], for B tau. LAPACK's last bits differ between machines, and these must not."""
    factor = np.zeros((subchannels, subchannels), np.complex128)
    for n in range(subchannels):
        for m in range(n + 1):
            left = (1 - _WHITE_SHARE) / complex(1, 2 * math.pi * (n - m) * spread_periods) + _WHITE_SHARE * (n == m)
            for k in range(m):
                left -= factor[n, k] * factor[m, k].conjugate()
            factor[n, m] = math.sqrt(left.real) if n == m else left / factor[m, m].real
    return factor.astype(np.complex64)


@kernel
def _mixed_gains(slow_gain: Floats, keys: Keys, mixing: NDArray[np.complex64], rho: Floats, parts: Floats) -> Gains:
    """[link, subchannel], from [link]. `rho` and `parts` are from `innovations`, or empty for the snapshot."""
    gain = np.empty((len(keys), len(mixing)), np.float32)
    white = np.empty((2, len(mixing), _LINKS_AT_A_TIME), np.float32)
    real, imaginary = np.empty(_LINKS_AT_A_TIME, np.float32), np.empty(_LINKS_AT_A_TIME, np.float32)
    for first in range(0, len(keys), _LINKS_AT_A_TIME):
        some = keys[first : first + _LINKS_AT_A_TIME]
        for n in range(len(mixing)):
            xs, ys = white[0, n], white[1, n]
            for link in range(len(some)):
                xs[link], ys[link] = complex_normal(some[link], 2 + n)
            for link in range(len(some) if len(rho) else 0):
                xs[link] = rho[first + link] * xs[link] + parts[first + link, n, 0]
                ys[link] = rho[first + link] * ys[link] + parts[first + link, n, 1]
            real[:], imaginary[:] = 0, 0
            for m in range(n + 1):
                a, b, xs, ys = mixing[n, m].real, mixing[n, m].imag, white[0, m], white[1, m]
                for link in range(len(some)):
                    real[link] += a * xs[link] - b * ys[link]
                    imaginary[link] += a * ys[link] + b * xs[link]
            for link in range(len(some)):
                gain[first + link, n] = slow_gain[first + link] * (real[link] ** 2 + imaginary[link] ** 2)
    return gain


class SpreadLinks(NamedTuple):
    """In time, what is mixed follows `fading`'s model. So both correlations hold at once."""

    slow_gain: Floats  # [drop, link], as are the keys
    keys: Keys
    time_keys: Keys
    mixing: NDArray[np.complex64]

    def at(self, doppler_periods: Moment) -> Gains:
        rho, parts = np.empty(0), np.empty((0, 0, 0))
        if np.any(doppler_periods):
            rho, parts = innovations(self.time_keys, doppler_periods, len(self.mixing))
        gain = _mixed_gains(self.slow_gain.ravel(), self.keys.ravel(), self.mixing, rho, parts)
        return gain.reshape(*self.keys.shape, len(self.mixing))
