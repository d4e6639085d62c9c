"""Which departure from the printed algorithms causes each difference: make them one at a time, on the same drops."""

from collections.abc import Mapping
from typing import NamedTuple

from edgepad.algorithms.catalogue import CHANGES
from edgepad.experiments.reports.page import Table
from edgepad.experiments.studies.paper.claims import NOTICEABLE, in_percent
from edgepad.experiments.studies.paper.evidence import Measured
from edgepad.experiments.studies.paper.study import (
    BITS,
    DEPARTURES,
    FEW_USERS,
    LARGE_TASK,
    MANY_USERS,
    PRINTED,
    REPAIRED,
    SMALL_TASK,
    USERS,
    task_bits,
)
from edgepad.support.arrays import Floats

_NO_REPAIR = "watts"
ABOUT_CHANGES = (
    "Each figure is in points, against the printed algorithm on the same drops. The repaired algorithm makes all its "
    "repairs, some of which have no row. The rows under it make one each, and need not add up. The main cause of a "
    "difference of a point or more is the row that comes nearest to it alone.",
    "start: nobody sends at first, and s is one half. penalty: λ is scaled to the savings and raised afresh in each "
    "round. release: local users' subchannels go to the others. decision: users weigh the power that offloading would "
    "take, not their last. admission: by saving per bit/s, not by arrival. settling: a user who ends up offloading at "
    "a loss goes local. watts is no repair, but another reading of the paper: λ starts at 1 W instead of 1 mW.",
)


class _Case(NamedTuple):
    preset: str
    words: str
    size: float
    users: int = FEW_USERS
    local_share: bool = False  # in place of the saving

    def sample(self, measured: Mapping[str, Measured], algorithm: str) -> Floats:
        own = measured[f"{self.preset}/{DEPARTURES}"]
        samples = own.of("local_share", algorithm) if self.local_share else own.saving(algorithm)
        by_users: Floats = samples[own.axes[BITS].index(task_bits(self.preset, self.size))]
        sample: Floats = by_users[own.axes[USERS].index(self.users)]
        return sample


_CASES = (
    _Case("paper", "large tasks: saving", LARGE_TASK),
    _Case("paper", "large tasks: local", LARGE_TASK, local_share=True),
    _Case("paper", f"{MANY_USERS} users: saving", 1, MANY_USERS),
    _Case("loaded", "small tasks: saving", SMALL_TASK),
    _Case("loaded", "small tasks: local", SMALL_TASK, local_share=True),
    _Case("loaded", "large tasks: saving", LARGE_TASK),
    _Case("loaded", f"{MANY_USERS} users: saving", 1, MANY_USERS),
)


def main_cause(whole: Floats, parts: Mapping[str, Floats]) -> str:
    if abs(whole.mean()) < NOTICEABLE:
        return ""
    return min(parts, key=lambda change: abs((whole - parts[change]).mean()))


def departures_table(measured: Mapping[str, Measured]) -> Table:
    """`measured` is by folder."""
    rows: list[list[str]] = []
    for printed, repaired in zip(PRINTED, REPAIRED, strict=True):
        names = [repaired, *(f"{printed}+{change}" for change in CHANGES[printed])]
        columns = [[*names, "Main cause"]]
        for case in _CASES:
            whole, *parts = (case.sample(measured, name) - case.sample(measured, printed) for name in names)
            repairs = {name: part for name, part in zip(CHANGES[printed], parts, strict=True) if name != _NO_REPAIR}
            columns.append([*(in_percent(effect, "") for effect in (whole, *parts)), main_cause(whole, repairs)])
        rows += map(list, zip(*columns, strict=True))
    return Table(["Against printed", *(f"{case.preset}, {case.words}" for case in _CASES)], rows)
