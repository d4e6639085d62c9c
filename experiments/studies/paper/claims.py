"""The paper's claims, each with the rule that decides it. A rule is met only if the whole 95% interval meets it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from edgepad.experiments.statistics.estimates import mean_of
from edgepad.experiments.statistics.formatting import with_interval
from edgepad.experiments.studies.paper.evidence import EDGE, NORMAL, Evidence, ratio_sample
from edgepad.experiments.studies.paper.study import (
    BITS,
    FEW_USERS,
    INTERFERENCE_FREE,
    LARGE_TASK,
    LARGEST_TASK,
    LONG_DEADLINE_S,
    MANY_USERS,
    SHORT_DEADLINE_S,
    USERS,
    task_bits,
)
from edgepad.network.scenario.loading import load_scenario
from edgepad.support.arrays import Floats

Verdict = Literal["yes", "no", "in part", "unclear", "untested"]

# What a claim is evidence of. The tally counts the first three apart.
RESULT, FITTED, RUNNING, ADDED = "results, not fitted", "results, fitted", "running the algorithms", "not in the paper"

_ABOUT = 0.07  # how far a share may be from one that the paper gives as "about"
NOTICEABLE = 0.01  # a smaller difference between shares is a tie
_NEXT_TO_NONE = 0.05
_RUN_ENERGY_J = (3e-3, 10e-3)  # the paper's estimate for one run of C-PAD on a phone


class Finding(NamedTuple):
    verdict: Verdict
    figure: str


@dataclass(frozen=True)
class Claim:
    words: str
    rule: str
    test: Callable[[Evidence], Finding | None]  # None in a case that lacks the results
    group: str = RESULT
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


def together(verdicts: Iterable[Verdict]) -> Verdict:
    """Of a claim that is made of several points, or of both algorithms."""
    found = set(verdicts)
    if "in part" in found or {"yes", "no"} <= found:
        return "in part"
    return "unclear" if "unclear" in found else found.pop()


def _of_both(test: Callable[[Evidence, str], Finding | None]) -> Callable[[Evidence], Finding | None]:
    def both(evidence: Evidence) -> Finding | None:
        jpad, cpad = (test(evidence, name) for name in evidence.case.pair)
        if not (jpad and cpad):
            return None
        figure = f"J-PAD {jpad.figure} ({jpad.verdict}); C-PAD {cpad.figure} ({cpad.verdict})"
        return Finding(together((jpad.verdict, cpad.verdict)), figure)

    return both


def _about(samples: Floats, share: float) -> Finding:
    """At every point of [point, drop]. The figure gives the first and the last."""
    verdict = together(within(sample, share - _ABOUT, share + _ABOUT) for sample in samples)
    return Finding(verdict, " to ".join(map(in_percent, samples[[0, -1]] if len(samples) > 1 else samples)))


def _largest(samples: Floats) -> Floats:
    """Of [..., drop], the sample with the largest mean."""
    flat = samples.reshape(-1, samples.shape[-1])
    return np.asarray(flat[flat.mean(axis=1).argmax()])


def first_large(evidence: Evidence) -> int:
    """The place of the first large task in the sweep."""
    return evidence.by_size.axes[BITS].index(task_bits(evidence.preset, min(LARGE_TASK, evidence.case.largest_task)))


def _saving_when_large(evidence: Evidence, name: str) -> Finding:
    return _about(evidence.by_size.saving(name)[first_large(evidence) :], 0.6)


def _local_when_large(evidence: Evidence, name: str) -> Finding:
    return _about(evidence.by_size.of("local_share", name)[first_large(evidence) :], 0.3)


def _saving_when_short(evidence: Evidence, name: str) -> Finding:
    return _about(evidence.by_deadline.saving(name)[:1], 0.65)


def _local_when_long(evidence: Evidence, name: str) -> Finding:
    sample = evidence.by_deadline.of("local_share", name)[-1]
    return Finding(within(sample, 1 - _NEXT_TO_NONE), in_percent(sample))


def _saving_when_many(evidence: Evidence, name: str) -> Finding:
    return _about(evidence.by_users.saving(name)[-1:], 0.3)


def trend(samples: Floats, values: Sequence[float], unit: str, direction: int) -> Finding:
    """Whether [point, drop] moves in `direction` (1 or -1) from end to end, and never turns back on the way."""
    verdict = within(direction * (samples[-1] - samples[0]), NOTICEABLE)
    figure = f"{in_percent(samples[0])} to {in_percent(samples[-1])}"
    means = direction * samples.mean(axis=1)
    back = int((np.maximum.accumulate(means) - means).argmax())
    turn = int(means[: back + 1].argmax())
    turned = within(direction * (samples[turn] - samples[back]), NOTICEABLE)
    if verdict == "yes" and turned == "yes":
        return Finding("in part", f"{figure} by way of {in_percent(samples[turn])} at {values[turn]:,.0f} {unit}")
    return Finding("unclear" if verdict == "yes" and turned == "unclear" else verdict, figure)


def _local_rises_with_users(evidence: Evidence, name: str) -> Finding:
    return trend(evidence.by_users.of("local_share", name), evidence.by_users.axes[USERS], "users", 1)


def _local_falls_with_size(evidence: Evidence, name: str) -> Finding:
    return trend(evidence.by_size.of("local_share", name), evidence.by_size.axes[BITS], "bits", -1)


def _jpad_leads(evidence: Evidence) -> Finding:
    leads = np.subtract(*map(evidence.by_size.saving, evidence.case.pair))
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


def _near(baseline: str) -> Callable[[Evidence, str], Finding | None]:
    def test(evidence: Evidence, name: str) -> Finding | None:
        if baseline not in evidence.by_users.algorithms:
            return None
        found, proven = (_largest(evidence.by_users.excess(name, baseline, proven=end)) for end in (False, True))
        verdict = within(found, high=0.3)
        return Finding(verdict if verdict == within(proven, high=0.3) else "unclear", in_percent(found))

    return test


def _interference_grows(evidence: Evidence, name: str) -> Finding:
    excess = evidence.by_users.excess(name, INTERFERENCE_FREE)
    return Finding(within(excess[-1] - excess[0], NOTICEABLE), f"{in_percent(excess[0])} to {in_percent(excess[-1])}")


def _cpad_is_wider(evidence: Evidence) -> Finding:
    """As a ratio, which the many points where nobody offloads do not dilute."""
    offloading = (evidence.regions.of("offload", name)[NORMAL] for name in evidence.case.pair)
    of_jpad, of_cpad = (users.reshape(-1, users.shape[-1]).sum(axis=0) for users in offloading)
    wider = ratio_sample(of_cpad, of_jpad) - 1
    return Finding(within(wider, NOTICEABLE), in_percent(wider))


def _edge_gains_nothing(evidence: Evidence, name: str) -> Finding:
    normal, edge = (evidence.regions.users_saving(name, kind) for kind in (NORMAL, EDGE))
    best = np.unravel_index(normal.mean(axis=-1).argmax(), normal.shape[:-1])
    normal, edge = normal[best], edge[best]
    verdicts = {within(edge, high=_NEXT_TO_NONE), within(normal, _NEXT_TO_NONE)}
    verdict: Verdict = "no" if "no" in verdicts else "unclear" if "unclear" in verdicts else "yes"
    return Finding(verdict, f"{in_percent(edge)} against {in_percent(normal)}")


def _cpad_sends_less(evidence: Evidence) -> Finding:
    point, columns = evidence.by_users.at(USERS, FEW_USERS), evidence.case.byte_columns
    of_jpad, of_cpad = (np.sum([point.of(column, name) for column in columns], axis=0) for name in evidence.case.pair)
    jpad, cpad = (with_interval(*mean_of(sent / 1000)) for sent in (of_jpad, of_cpad))
    return Finding(within(1 - ratio_sample(of_cpad, of_jpad), NOTICEABLE), f"J-PAD {jpad} kB; C-PAD {cpad} kB")


def _converges(evidence: Evidence, name: str) -> Finding:
    sweeps = (evidence.by_size, evidence.by_users)
    converged, stalled, rounds, settling_rounds = (
        np.concatenate([sweep.of(column, name) for sweep in sweeps])
        for column in ("converged", "stalled", "rounds", "settling_rounds")
    )
    worst = -_largest(-(converged + stalled * evidence.case.rest_suffices))
    figure = f"{in_percent(worst)}, in up to {(rounds + settling_rounds).mean(axis=1).max():.0f} rounds"
    return Finding(within(worst, 1 - _NEXT_TO_NONE), figure)


def _energy_to_run(evidence: Evidence) -> Finding:
    scenario = load_scenario(evidence.preset)
    total_w = evidence.by_users.at(USERS, FEW_USERS).of("total_power_w", evidence.case.pair.cpad).mean()
    task_j = total_w / (scenario.network.cells * FEW_USERS) * scenario.task.deadline_s
    low, high = (run_j / task_j for run_j in _RUN_ENERGY_J)
    return Finding("untested", f"The paper's estimate is {low:.0%} to {high:.0%} of a task's {1000 * task_j:.1f} mJ")


_CLOSE, _SHOWS = f"within {100 * _ABOUT:g} points", f"by {100 * NOTICEABLE:g} point or more"
_AT_LARGE = f"at every size from {LARGE_TASK:g} to {LARGEST_TASK:g} times the preset's"
_ALL_USERS, _NEARLY_ALL = f"From 1 to {MANY_USERS} users a cell", f"at least {1 - _NEXT_TO_NONE:.0%}"
CLAIMS = (
    Claim("About 60% saving for large tasks", f"Saving {_AT_LARGE}: {_CLOSE}", _of_both(_saving_when_large), FITTED),
    Claim("About 30% local for large tasks", f"Local share {_AT_LARGE}: {_CLOSE}", _of_both(_local_when_large), FITTED),
    Claim(
        "About 65% saving for short delays",
        f"Saving at {1000 * SHORT_DEADLINE_S:g} ms, the paper's shortest deadline: {_CLOSE}",
        _of_both(_saving_when_short),
        FITTED,
    ),
    Claim(
        "Almost all local for long delays",
        f"Local share at {1000 * LONG_DEADLINE_S:g} ms, the paper's longest deadline: {_NEARLY_ALL}",
        _of_both(_local_when_long),
    ),
    Claim(f"About 30% saving at {MANY_USERS} users a cell", f"Saving: {_CLOSE}", _of_both(_saving_when_many), FITTED),
    Claim(
        "The local share rises with users",
        f"{_ALL_USERS} it rises {_SHOWS}, and never falls back by as much",
        _of_both(_local_rises_with_users),
    ),
    Claim(
        "The local share falls with task size",
        f"From the smallest task to the largest it falls {_SHOWS}, and never climbs back by as much",
        _of_both(_local_falls_with_size),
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
        "The largest excess over the interference-free optimum, the paper's bound, over the numbers of users: "
        "at most 30%, at both ends of that optimum's gap",
        _of_both(_near(INTERFERENCE_FREE)),
    ),
    Claim(
        "At most 30% from a certified bound",
        "The same excess over the result of the algorithm bound, which is run under the presets' own settings only",
        _of_both(_near("bound")),
        ADDED,
    ),
    Claim(
        "Interference costs more with more users",
        f"{_ALL_USERS}, the excess over the interference-free optimum rises {_SHOWS}",
        _of_both(_interference_grows),
    ),
    Claim(
        "C-PAD's offloading region is wider",
        f"Normal users who offload, summed over the regions' grid: C-PAD has at least {NOTICEABLE:.0%} more than J-PAD",
        _cpad_is_wider,
        compares=True,
    ),
    Claim(
        "Cell-edge users gain nothing",
        "Their saving, against that of normal users, at the point of the regions' grid where normal users save most: "
        f"at most {_NEXT_TO_NONE:.0%}, while that of normal users is more",
        _of_both(_edge_gains_nothing),
    ),
    Claim(
        "C-PAD exchanges little data",
        f"All bytes of a drop at {FEW_USERS} users a cell, on the air and the backhaul, settling included: C-PAD sends "
        f"at least {NOTICEABLE:.0%} fewer than J-PAD. The paper gives no figure and no messages, so their formats are "
        "ours, and its J-PAD may send the central unit more than ours does",
        _cpad_sends_less,
        RUNNING,
    ),
    Claim(
        "The algorithms converge",
        "The least share of drops that come to rest within the round limit with no user short of its rate, over the "
        f"task sizes and the numbers of users: {_NEARLY_ALL}. Rounds are the largest mean, settling included. "
        "No simulation can test that the time is polynomial",
        _of_both(_converges),
        RUNNING,
    ),
    Claim(
        "Running them takes negligible energy",
        "This needs a phone to measure, and edgepad's closed forms are not the paper's solver. The figure sets the "
        "paper's own estimate for a run of C-PAD, {:g} to {:g} mJ, against what a user spends on a task under C-PAD. "
        "The paper does not say how many tasks a run serves".format(*(1000 * run_j for run_j in _RUN_ENERGY_J)),
        _energy_to_run,
        RUNNING,
    ),
)
