"""A logarithm that the compiler can vectorise, which it cannot do with the system's. Every drop depends on its bits."""

import math

import numpy as np

from edgepad.support.arrays import inner_kernel

_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inner_kernel
def series_log(value: float) -> float:
    """ln of a positive normal number, to eleven digits.

    With u = m 2^e and m near 1, ln u = e ln 2 + 2 artanh((m - 1) / (m + 1)).
    """
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11 + z * (1 / 13))))))
    return float(exponent * 0.6931471805599453 + 2 * s * series)
