import warnings

import pytest

import edgepad
from edgepad.actors.runtime.pooling.pool import Demand, run_each
from edgepad.algorithms.choosing import find_algorithms
from edgepad.experiments.execution.compiling import WarmUp
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.execution.sizing import Size
from edgepad.experiments.execution.sources import drops_of
from edgepad.experiments.studies.scaling import measuring


@pytest.mark.usefixtures("shared_ray")
def test_no_job_queues_behind_another_while_a_new_team_is_idle():
    execution, source = Execution("worker", 2), drops_of(edgepad.load_scenario("paper"), 0)
    job = measuring.job_of(source, find_algorithms("local")[0], 1)
    shape = execution.team_shape([(Size.of_source(source), 2**20)])
    warm_up = WarmUp(job.algorithms, source.scenario, large=False)
    with execution.open_pool(measuring._timed, shape, warm_up, warnings.warn) as pool:
        while pool.teams < 2:
            pool.collect(Demand(2))
        assert len({timed.worker.name for _, timed in run_each(pool, [job, job], 60, attempts=1)}) == 2
