"""Means with 95% intervals, and the rule that stops a point at a given precision."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from edgepad.support.arrays import Floats

FIRST_CHECK_DROPS = 100  # with fewer, a lucky low variance stops a run too soon
_LEAST_SEEN = 5  # drops with a rare event, before their variance is trusted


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


def _is_rare(events: Floats) -> bool:
    return bool(np.count_nonzero(events) < min(_LEAST_SEEN, len(events) / 2))


def _upper_limit(events: Floats, trials: Floats) -> float:
    """Clopper and Pearson's, at 95%, as if each drop with any trials were one. With none seen it is about 3 over those.

    A drop's misses come together, so the next drop may lose all its tasks, however many the others delivered.
    """
    drops = np.count_nonzero(trials)
    seen = drops * float(np.abs(events).sum() / trials.sum())
    return float(betaincinv(seen + 1, drops - seen, 0.95))


def share_of(events: Floats, trials: Floats) -> Estimate:
    """As `ratio_of`, for events such as misses, or their differences. If few drops have any, up to `_upper_limit`."""
    share = ratio_of(events, trials)
    if math.isnan(share.mean) or not _is_rare(events):
        return share
    return Estimate(share.mean, _upper_limit(events, trials) - abs(share.mean))


def two_sided_share_of(events: Floats, trials: Floats) -> Estimate:
    """As `share_of`, for a share that may as well lie near one, such as that of feasible drops."""
    share = share_of(events, trials)
    return Estimate(share.mean, share_of(rest, trials).half_width) if _is_rare(rest := trials - events) else share


class Samples(NamedTuple):
    """Of one algorithm, by drop."""

    totals_w: Floats
    tasks: Floats  # empty for snapshots, as is the next
    missed: Floats


def _drops_needed(samples: Samples, precision: float) -> float:
    """Over those so far: for the power within `precision` of its mean, and misses within that share of the tasks."""
    power, missed = mean_of(samples.totals_w), share_of(samples.missed, samples.tasks)
    for_power = (power.half_width / (precision * abs(power.mean))) ** 2 if power.half_width > 0 else 0.0
    for_misses = (missed.half_width / precision) ** (1 if _is_rare(samples.missed) else 2)
    return max(for_power, for_misses if for_misses > 0 else 0.0)


def next_check(samples: Iterable[Samples], drops: int, precision: float) -> int:
    """After `drops` drops: `drops` if every interval is within `precision`, else where to look next.

    It depends on the first `drops` values alone, so every scheduling, and every resumed run, takes the same steps.
    """
    growth = max((_drops_needed(one, precision) for one in samples), default=0.0)
    return drops if growth <= 1 else math.ceil(drops * min(max(1.05 * growth, 1.1), 8))
