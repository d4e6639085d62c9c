"""Means with 95% intervals, and the rule that stops a point at a given precision."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.special import stdtrit

from edgepad.network.arrays import Floats

FIRST_CHECK_DROPS = 100  # with fewer, a lucky low variance stops a run too soon


class Estimate(NamedTuple):
    mean: float
    half_width: float  # of the 95% interval; NaN from fewer than two drops


def interval(mean: float, variance: float, count: int) -> Estimate:
    """Student's interval, from the sample variance."""
    return Estimate(mean, float(stdtrit(count - 1, 0.975)) * math.sqrt(variance / count) if count > 1 else math.nan)


def mean_of(samples: Floats) -> Estimate:
    count = len(samples)
    return interval(float(samples.mean()) if count else math.nan, float(samples.var(ddof=1)) if count > 1 else 0, count)


def ratio_of(numerators: Floats, denominators: Floats) -> Estimate:
    """The ratio of two means over the same drops. Its interval is that of (x - ratio y) / mean y: the delta method."""
    scale = float(denominators.mean()) if len(denominators) else 0.0
    if not scale:
        return Estimate(math.nan, math.nan)
    ratio = float(numerators.mean()) / scale
    return Estimate(ratio, mean_of(numerators - ratio * denominators).half_width / scale)


def next_check(samples: Iterable[Floats], drops: int, precision: float) -> int:
    """After `drops` drops: `drops` if every interval is within `precision` of its mean, else where to look next.

    It depends on the first `drops` values alone, so every scheduling, and every resumed run, takes the same steps.
    """
    widths = [mean_of(values) for values in samples if len(values) > 1]
    excess = max((width / (precision * abs(mean)) for mean, width in widths if width), default=0.0)
    return drops if excess <= 1 else math.ceil(drops * min(max(1.05 * excess**2, 1.1), 8))
