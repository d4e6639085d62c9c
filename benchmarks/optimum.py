"""The certified gap of `priced` under both efforts of `bound`, as the Markdown table of docs/optimum.md."""

import time
from typing import NamedTuple

from harness import FRESH_SEED, show, target, timed_run

from edgepad.experiments.statistics.estimates import ratio_of
from edgepad.support.arrays import Floats

THOROUGH = {"solver.bound_effort": "thorough"}
WRAPPED = {"network.wrap_around": True}
CASES = {  # settings, drops, and the target for the gap in per cent
    "As it is": ({}, 40, 5),
    "10 users a cell": ({"network.users_per_cell": 10}, 12, 15),
    "61 cells, wrapped": ({"network.cells": 61} | WRAPPED, 4, 25),
}
QUICK_DROPS_IN_10_S = 1000  # of `loaded`, on the machine of docs/optimum.md


class Measured(NamedTuple):
    totals_w: Floats  # [drop]
    drop_s: float  # of CPU time


def _measure(algorithm, settings, drops):
    started_s = time.process_time()
    rows = timed_run("loaded", algorithms=algorithm, drops=drops, seed=FRESH_SEED, settings=settings)[1]
    return Measured(rows["total_power_w"].to_numpy(), (time.process_time() - started_s) / drops)


def _gap_percent(priced, bound):
    ratio, half_width = ratio_of(priced.totals_w, bound.totals_w)
    return 100 * (ratio - 1), 100 * half_width


def main():
    _measure("bound", THOROUGH | {"network.users_per_cell": 1}, 1)  # compiles
    quick_s, drop_s, lines = min(_measure("bound", {}, 300).drop_s for _ in range(3)), {}, []
    show("loaded, quick bound: a drop (ms)", f"{1e3 * quick_s:.2f}")
    for name, (settings, drops, most_percent) in CASES.items():
        priced, quick = (_measure(algorithm, settings, drops) for algorithm in ("priced", "bound"))
        thorough = _measure("bound", settings | THOROUGH, drops)
        assert ((quick.totals_w <= thorough.totals_w) & (thorough.totals_w <= priced.totals_w)).all()
        target(f"{name}: priced above the thorough bound (%)", _gap_percent(priced, thorough)[0], at_most=most_percent)
        powers = [f"{measured.totals_w.mean():.3f} W" for measured in (quick, thorough, priced)]
        gaps = ["{:.1f} ± {:.1f}%".format(*_gap_percent(priced, bound)) for bound in (quick, thorough)]
        drop_s[name] = thorough.drop_s
        lines.append(f"| {' | '.join([name, str(drops), *powers, *gaps, f'{thorough.drop_s:.1f} s'])} |")
    *seven_cells_s, wrapped_s = drop_s.values()
    target("seven cells, the slower case: thorough / quick", max(seven_cells_s) / quick_s, at_most=QUICK_DROPS_IN_10_S)
    target("61 cells: the same, for each seven cells", wrapped_s / quick_s * 7 / 61, at_most=QUICK_DROPS_IN_10_S)
    fewer_s = _measure("bound", {"network.cells": 19} | WRAPPED | THOROUGH, 2).drop_s
    target("time for a cell: 61 cells / 19 cells, wrapped", wrapped_s / 61 / (fewer_s / 19), at_most=1.3)
    print(
        "\n| `loaded` | Drops | `quick` | `thorough` | `priced` | Gap, `quick` | Gap, `thorough` | Time, `thorough` |"
    )
    print(f"|---|{'--:|' * 7}", *lines, sep="\n", flush=True)
