"""What more workers, and batches on the node placement, gain; and what a slot costs there."""

import dataclasses
import json
import tempfile
from pathlib import Path

import numpy as np
from harness import printed_by, show, target, timed_run, unpack_commit

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.runtime.ray_session import ray_session
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.campaign.jobs import run_job
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Size
from edgepad.experiments.execution.sources import drops_of
from edgepad.experiments.studies.scaling.measuring import job_of, time_on_teams

THREE_CALLS_A_SLOT = "cad213f"  # the last commit at which a station made them of each user
SLOT_CASES = (("paper", 1), ("loaded", 1), ("loaded", 32))  # with the episodes in a batch
SHORT_EPISODES = {"time.duration_s": 0.1, "time.slot_s": 0.004}


def steady_drop_s(preset, placement, workers, drops):
    """Once the teams stand, in batches of the size that a campaign gives that placement."""
    execution, source = Execution(placement, workers), drops_of(edgepad.load_scenario(preset), 0)
    batch_drops = execution.batch_drops(Size.of_source(source).drop_bytes())
    job = dataclasses.replace(job_of(source, find_algorithms("cpad")[0], drops), batch_drops=batch_drops)
    ended_s, _, _ = time_on_teams([job] * workers, execution)
    return ended_s[-1] / (drops * workers)


def node_times_s():
    """On one team of 43 actors: a slot of `cpad` in each of the cases, and then a single snapshot of `paper`."""
    cpad, load = find_algorithms("cpad")[0], edgepad.load_scenario
    jobs = [job_of(drops_of(load(preset, SHORT_EPISODES), 0), cpad, drops) for preset, drops in SLOT_CASES]
    jobs.append(dataclasses.replace(job_of(drops_of(load("paper"), 0), cpad, 10), batch_drops=1))
    brief = job_of(drops_of(load("loaded", SHORT_EPISODES | {"time.slot_s": 0.05}), 0), cpad, 32)
    first = [brief, dataclasses.replace(jobs[-1], drops=jobs[-1].drops[:1])]  # they load the actors' kernels
    for job in first:
        run_job(Host(), job)  # compiles them once, and not in every actor
    results = time_on_teams([*first, *jobs], Execution("node", workers=1))[1][len(first) :]
    counts = [*(job.source.sample.clock.slots for job in jobs[:-1]), len(jobs[-1].drops)]
    return [result.seconds / count for result, count in zip(results, counts, strict=True)]


def slots():
    script = "from placements import node_times_s; print(node_times_s())"
    with tempfile.TemporaryDirectory() as folder:
        unpack_commit(THREE_CALLS_A_SLOT, Path(folder))
        pairs = [[json.loads(printed_by(script, *paths)) for paths in ((), (folder,))] for _ in range(2)]
    *slots_s, (now_s, then_s) = np.min(pairs, axis=0).T
    target("node: a single snapshot / at the earlier commit", now_s / then_s, at_most=1)
    for (preset, drops), (now_s, then_s) in zip(SLOT_CASES, slots_s, strict=True):
        name = f"node: a slot of {drops} of {preset}"
        show(f"{name}, and at the earlier commit (ms)", f"{1e3 * now_s:.0f}, {1e3 * then_s:.0f}")
        target(f"{name} / then", now_s / then_s, at_most=0.5)


def main():
    slots()
    timed_run("paper", algorithms="cpad", drops=1)  # so that neither side pays for compiling
    with ray_session(None, 2, print) as session:
        session.ask("address")  # starts Ray, so that neither side pays for that
        one_s, two_s = (
            timed_run("paper", algorithms="cpad", drops=300_000, placement="worker", workers=n)[0] for n in (1, 2)
        )
        show("paper, cpad: drops a second on one worker, and on two", f"{300_000 / one_s:,.0f}, {300_000 / two_s:,.0f}")
        target("two workers / one", one_s / two_s, at_least=1.7)

        batched = job_of(drops_of(edgepad.load_scenario("paper"), 0), find_algorithms("cpad")[0], 3000)
        singly = dataclasses.replace(batched, drops=np.arange(1, 21), batch_drops=1)
        first = dataclasses.replace(singly, drops=singly.drops[:1])  # loads the actors' kernels
        _, (_, single, batch), _ = time_on_teams([first, singly, batched], Execution("node", workers=1))
        rates = 20 / single.seconds, 3000 / batch.seconds
        show("node, 43 actors: drops a second, singly and batched", "{:.2f}, {:.0f}".format(*rates))
        target("node: batched / single drops", rates[1] / rates[0], at_least=30)

        for preset, drops in (("paper", 100_000), ("loaded", 15_000)):
            node_s, workers_s = steady_drop_s(preset, "node", 1, 12_000), steady_drop_s(preset, "worker", 2, drops)
            show(f"{preset}: ms a drop on node, and on two workers", f"{1e3 * node_s:.2f}, {1e3 * workers_s:.3f}")
            target(f"{preset}: node / two workers", node_s / workers_s, at_most=15)
