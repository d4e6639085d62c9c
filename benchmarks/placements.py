"""What more workers, and batches on the node placement, gain."""

import dataclasses

import numpy as np
from harness import show, target, timed_run

import edgepad
from edgepad.actors.runtime.ray_session import ray_session
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Size
from edgepad.experiments.execution.sources import drops_of
from edgepad.experiments.studies.scaling.measuring import job_of, time_on_teams


def steady_drop_s(preset, placement, workers, drops):
    """Once the teams stand, in batches of the size that a campaign gives that placement."""
    execution, source = Execution(placement, workers), drops_of(edgepad.load_scenario(preset), 0)
    batch_drops = execution.batch_drops(Size.of_source(source).drop_bytes())
    job = dataclasses.replace(job_of(source, find_algorithms("cpad")[0], drops), batch_drops=batch_drops)
    ended_s, _, _ = time_on_teams([job] * workers, execution)
    return ended_s[-1] / (drops * workers)


def main():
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
