"""The paper's claims, each with the rule that decides it. A rule is met only if the whole 95% interval meets it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.studies.paper.evidence import EDGE, NORMAL, Evidence
from edgepad.experiments.studies.paper.study import (
    BITS,
    DEADLINE,
    INTERFERENCE_FREE,
    LARGE_TASK,
    LONG_DEADLINE_S,
    MANY_USERS,
    SHORT_DEADLINE_S,
    USERS,
    task_bits,
)
from edgepad.network.arrays import Floats

Verdict = Literal["yes", "no", "in part", "unclear"]

_ABOUT = 0.07  # how far a share may be from one that the paper gives as "about"
NOTICEABLE = 0.01  # a smaller difference between shares is a tie
_NEXT_TO_NONE = 0.05


class Finding(NamedTuple):
    verdict: Verdict
    figure: str


@dataclass(frozen=True)
class Claim:
    words: str
    rule: str
    test: Callable[[Evidence], Finding | None]  # None under a setting that lacks the results
    fitted: bool = False  # the preset `paper` was fitted to it
    compares: bool = False  # J-PAD with C-PAD, over task sizes alone or the regions: the central J-PAD is tried too


def within(sample: Floats, low: float = -math.inf, high: float = math.inf) -> Verdict:
    mean, half_width = mean_of(sample)
    if low <= mean - half_width and mean + half_width <= high:
        return "yes"
    return "no" if mean + half_width < low or mean - half_width > high else "unclear"


def in_percent(sample: Floats, unit: str = "%") -> str:
    mean, half_width = (100 * value for value in mean_of(sample))
    if math.isnan(mean):
        return "no such users"
    decimals = 2 if 1e-9 < half_width < 0.05 else 1
    width = "<0.01" if 1e-9 < half_width < 0.005 else f"{half_width:.{decimals}f}"
    return f"{round(mean, decimals) + 0:.{decimals}f} ± {width}{unit}".replace(" ", "\N{NO-BREAK SPACE}")


def _about(sample: Floats, share: float) -> Finding:
    return Finding(within(sample, share - _ABOUT, share + _ABOUT), in_percent(sample))


def _largest(samples: Floats) -> Floats:
    """Of [..., drop], the sample with the largest mean."""
    flat = samples.reshape(-1, samples.shape[-1])
    return np.asarray(flat[flat.mean(axis=1).argmax()])


def _large(evidence: Evidence) -> int:
    return evidence.by_size.axes[BITS].index(task_bits(evidence.preset, LARGE_TASK))


def _saving_when_large(evidence: Evidence) -> Finding:
    return _about(evidence.by_size.saving(evidence.pair.jpad)[_large(evidence)], 0.6)


def _local_when_large(evidence: Evidence) -> Finding:
    return _about(evidence.by_size.of("local_share", evidence.pair.jpad)[_large(evidence)], 0.3)


def _saving_when_short(evidence: Evidence) -> Finding:
    sweep = evidence.by_deadline
    return _about(sweep.saving(evidence.pair.jpad)[sweep.axes[DEADLINE].index(SHORT_DEADLINE_S)], 0.65)


def _local_when_long(evidence: Evidence) -> Finding:
    sweep = evidence.by_deadline
    sample = sweep.of("local_share", evidence.pair.jpad)[sweep.axes[DEADLINE].index(LONG_DEADLINE_S)]
    return Finding(within(sample, 1 - _NEXT_TO_NONE), in_percent(sample))


def _saving_when_many(evidence: Evidence) -> Finding:
    return _about(evidence.by_users.saving(evidence.pair.jpad)[evidence.by_users.axes[USERS].index(MANY_USERS)], 0.3)


def trend(samples: Floats, values: Sequence[float], unit: str, direction: int) -> Finding:
    """Whether [point, drop] moves in `direction` (1 or -1) from end to end, and never turns back on the way."""
    verdict = within(direction * (samples[-1] - samples[0]), NOTICEABLE)
    figure = f"from {in_percent(samples[0])} to {in_percent(samples[-1])}"
    means = direction * samples.mean(axis=1)
    back = int((np.maximum.accumulate(means) - means).argmax())
    turn = int(means[: back + 1].argmax())
    turned = within(direction * (samples[turn] - samples[back]), NOTICEABLE)
    if verdict == "yes" and turned == "yes":
        return Finding("in part", f"{figure}, but by way of {in_percent(samples[turn])} at {values[turn]:,.0f} {unit}")
    return Finding("unclear" if verdict == "yes" and turned == "unclear" else verdict, figure)


def _local_rises_with_users(evidence: Evidence) -> Finding:
    return trend(evidence.by_users.of("local_share", evidence.pair.jpad), evidence.by_users.axes[USERS], "users", 1)


def _local_falls_with_size(evidence: Evidence) -> Finding:
    samples = evidence.by_size.of("local_share", evidence.pair.jpad)[: _large(evidence) + 1]
    return trend(samples, evidence.by_size.axes[BITS], "bits", -1)


def _jpad_leads(evidence: Evidence) -> Finding:
    leads = evidence.by_size.saving(evidence.pair.jpad) - evidence.by_size.saving(evidence.pair.cpad)
    largest = _largest(leads)
    verdict = within(largest, NOTICEABLE, 0.2)
    # The largest mean may be a sure tie, while a smaller one is still open.
    if largest.mean() < NOTICEABLE and any(within(lead, NOTICEABLE) == "unclear" for lead in leads):
        verdict = "unclear"
    figure, lag = in_percent(largest, " points"), _largest(-leads)
    behind = within(lag, NOTICEABLE)
    if behind != "no" and lag.mean() > 0:
        figure += f", but elsewhere behind by {in_percent(lag, '')}"
    if verdict == "yes" and behind != "no":
        verdict = "in part" if behind == "yes" else "unclear"
    return Finding(verdict, figure)


def _near(baseline: str) -> Callable[[Evidence], Finding | None]:
    def test(evidence: Evidence) -> Finding | None:
        if baseline not in evidence.by_users.algorithms:
            return None
        found, proven = (
            _largest(np.array([evidence.by_users.excess(name, baseline, proven=proven) for name in evidence.pair]))
            for proven in (False, True)
        )
        verdict = within(found, high=0.3)
        return Finding(verdict if verdict == within(proven, high=0.3) else "unclear", in_percent(found))

    return test


def _interference_grows(evidence: Evidence) -> Finding:
    excess = evidence.by_users.excess(evidence.pair.jpad, INTERFERENCE_FREE)
    return Finding(
        within(excess[-1] - excess[0], NOTICEABLE), f"from {in_percent(excess[0])} to {in_percent(excess[-1])}"
    )


def _cpad_is_wider(evidence: Evidence) -> Finding:
    regions = evidence.regions
    wider = regions.offloading(evidence.pair.cpad, NORMAL) - regions.offloading(evidence.pair.jpad, NORMAL)
    wider = wider.reshape(-1, wider.shape[-1]).mean(axis=0)
    return Finding(within(wider, NOTICEABLE), in_percent(wider, " points"))


def _edge_gains_nothing(evidence: Evidence) -> Finding:
    normal, edge = (evidence.regions.users_saving(evidence.pair.jpad, kind) for kind in (NORMAL, EDGE))
    best = np.unravel_index(normal.mean(axis=-1).argmax(), normal.shape[:-1])
    normal, edge = normal[best], edge[best]
    verdicts = {within(edge, high=_NEXT_TO_NONE), within(normal, _NEXT_TO_NONE)}
    verdict: Verdict = "no" if "no" in verdicts else "unclear" if "unclear" in verdicts else "yes"
    return Finding(verdict, f"{in_percent(edge)}, against {in_percent(normal)} for normal users")


_CLOSE, _SHOWS = f"within {100 * _ABOUT:g} points", f"by {100 * NOTICEABLE:g} point or more"
_AT_LARGE = f"at {LARGE_TASK:g} times the preset's task size"
CLAIMS = (
    Claim("About 60% saving for large tasks", f"Saving {_AT_LARGE}: {_CLOSE}", _saving_when_large, fitted=True),
    Claim("About 30% local for large tasks", f"Local share {_AT_LARGE}: {_CLOSE}", _local_when_large, fitted=True),
    Claim(
        "About 65% saving for short delays",
        f"Saving at {1000 * SHORT_DEADLINE_S:g} ms: {_CLOSE}",
        _saving_when_short,
        fitted=True,
    ),
    Claim(
        "Almost all local for long delays",
        f"Local share at {1000 * LONG_DEADLINE_S:g} ms: at least {1 - _NEXT_TO_NONE:.0%}",
        _local_when_long,
    ),
    Claim(f"About 30% saving at {MANY_USERS} users a cell", f"Saving: {_CLOSE}", _saving_when_many, fitted=True),
    Claim(
        "The local share rises with users",
        f"From 1 to {MANY_USERS} users a cell it rises {_SHOWS}, and never falls back by as much",
        _local_rises_with_users,
    ),
    Claim(
        "The local share falls with task size",
        f"From the smallest task to the large one it falls {_SHOWS}, and never climbs back by as much",
        _local_falls_with_size,
    ),
    Claim(
        "J-PAD is ahead of C-PAD, by up to 20%",
        f"J-PAD's largest lead in saving over the task sizes: from {100 * NOTICEABLE:g} to 20 points, "
        f"and it is never behind {_SHOWS}",
        _jpad_leads,
        compares=True,
    ),
    Claim(
        "At most 30% from the lower bound",
        "The largest excess of J-PAD or C-PAD over the interference-free optimum, the paper's bound, over the numbers "
        "of users: at most 30%, at both ends of that optimum's gap",
        _near(INTERFERENCE_FREE),
    ),
    Claim(
        "At most 30% from a certified bound (not in the paper)",
        "The same excess over the result of the algorithm bound, which is run under the two presets only",
        _near("bound"),
    ),
    Claim(
        "Interference costs more with more users",
        f"From 1 to {MANY_USERS} users a cell, the excess over the interference-free optimum rises {_SHOWS}",
        _interference_grows,
    ),
    Claim(
        "C-PAD's offloading region is wider",
        f"The share of normal users who offload, averaged over the regions' grid: C-PAD's exceeds J-PAD's {_SHOWS}",
        _cpad_is_wider,
        compares=True,
    ),
    Claim(
        "Cell-edge users gain nothing",
        f"Their saving at the point of the regions' grid where normal users save most: at most {_NEXT_TO_NONE:.0%}, "
        "while that of normal users is more",
        _edge_gains_nothing,
    ),
)
