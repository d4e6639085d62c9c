"""Ten thousand cells, and the large-network channel against the dense one."""

import dataclasses

import numpy as np
from harness import drop_s, measured_command, show, target, timed_run

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sources import drops_of
from edgepad.experiments.statistics.estimates import ratio_of
from edgepad.experiments.studies.scaling.measuring import job_of, time_on_teams

HUGE = {"network.cells": 10_000}


def main():
    thousand_s, huge_s = (drop_s("loaded", "cpad", 1, settings={"network.cells": cells}) for cells in (1000, 10_000))
    show("loaded, cpad: a drop of 1,000 and of 10,000 cells (s)", f"{thousand_s:.2f}, {huge_s:.2f}")
    target("10,000 cells / 1,000 cells", huge_s / thousand_s, at_most=13)
    flags = ["--set", "network.cells=10000", "--algorithms", "cpad", "--drops", 1, "--placement", "inline"]
    _, peak_bytes, (row,) = measured_command("loaded", *flags)
    assert row["feasible_share"] == 1
    target("peak memory at 10,000 cells, feasible (GB)", peak_bytes / 1e9, at_most=4)

    job = job_of(drops_of(edgepad.load_scenario("loaded", HUGE), 0), find_algorithms("cpad")[0], 1)
    jobs = [dataclasses.replace(job, records=dataclasses.replace(job.records, users=True))] * 3
    one, two = [], []
    for hosts, results in [(1, one), (2, two)] * 2:  # in turn, since a machine's speed drifts
        results += time_on_teams(jobs, Execution("packed", workers=1, hosts=hosts))[1]
    assert all(one[0].tables[name].equals(two[0].tables[name]) for name in ("results", "users"))
    one_s, two_s = (min(result.seconds for result in results) for results in (one, two))
    show("that drop on one host and on two, identical (s)", f"{one_s:.2f}, {two_s:.2f}")
    target("two hosts / one", one_s / two_s, at_least=1.5)

    for wrap_around in (False, True):
        settings, sweep = (
            {"network.cells": 127, "network.wrap_around": wrap_around},
            {"network.channel": ["large", "dense"]},
        )
        rows = timed_run("loaded", algorithms="cpad", drops=1000, settings=settings, sweep=sweep, placement="worker")[1]
        ratio, half_width = ratio_of(*np.reshape(rows["total_power_w"].to_numpy(), (2, -1)))
        name = f"127 cells{', wrapped' * wrap_around}"
        show(f"{name}: large channel against dense, 1,000 drops", f"{ratio - 1:+.2%} ± {half_width:.2%}")
        target(f"{name}: the far end of that interval (%)", 100 * (abs(ratio - 1) + half_width), at_most=1)
