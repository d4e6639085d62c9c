"""What every algorithm must do. The cases come from the catalogue, so that none can be left out."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shorthand import batch_of, outcome_of
from small_networks import assert_feasible, networks

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.separate import cells_apart
from edgepad.actors.protocol.outcome import Records
from edgepad.actors.protocol.solving import BatchSolver
from edgepad.algorithms.catalogue import BUILT_IN, CATALOGUE
from edgepad.algorithms.choosing import find_algorithms
from edgepad.algorithms.record import Kind, Standing
from edgepad.algorithms.steps.assignment import RULES

ROOT = Path(__file__).parents[2]
QUICK = [name for name, record in CATALOGUE.items() if record.warms_up]
DISTRIBUTED = [name for name in QUICK if not CATALOGUE[name].is_central]
SECTORS = {"network.cells": 9, "network.users_per_cell": 2, "network.subchannels": 4, "task.bits": 5e4}
SECTORS |= {"local.power_w": 0.5, "solver.max_rounds": 12}
LOSSY = {"links.loss": 0.2, "links.jitter_rounds": 1, "solver.hysteresis": 0.05}
EPISODES = {"time.duration_s": 0.012, "task.deadline_s": 0.008, "task.bits": 4e3, "links.loss": 0.1}
PRACTICAL = {"radio.receive_antennas": 2, "radio.snr_gap_db": 1, "propagation.delay_spread_s": 1e-6}
PRACTICAL |= {"links.gain_error_db": 1}
IN_TIME = EPISODES | PRACTICAL | {"radio.tail_s": 0.003, "links.sounding_period_rounds": 3}
MOVING = IN_TIME | {"time.mobility": "straight", "time.speed_kmh": 3e4}
MOVING |= {"time.time_to_trigger_s": 0, "time.handover_gap_s": 0.003, "time.tasks_per_s": 100, "server.shared_bps": 3e6}
MOVING |= {"time.duration_s": 0.024, "links.delay_rounds": 1}
TINY = {"network.cells": 2, "network.users_per_cell": [2, 1], "network.subchannels": 2, "task.bits": 1e5}
TINY |= {"local.power_w": 0.5}


class Even(edgepad.Policy):
    def decide(self, cell):
        return 0.01 / len(cell.gain) * (cell.gain == cell.gain.max(axis=0))


def achievable(names):
    return [n for n in names if CATALOGUE[n].kind is not Kind.BOUND and CATALOGUE[n].standing is not Standing.IDEALISED]


def settled(names):
    """Or central. Only these promise to serve all who send, however their loop ended."""
    return [n for n in achievable(names) if CATALOGUE[n].is_central or CATALOGUE[n].make().terms.settling]


@pytest.mark.parametrize("name", settled(QUICK))
@settings(max_examples=25)
@given(networks(max_cells=4, max_users=4), st.sampled_from(list(RULES)), st.sampled_from([1, 2, 3, 30]))
def test_its_allocation_is_feasible_converged_or_not(name, instance, assignment, max_rounds):
    allocation = edgepad.solve(instance, f"{name}(assignment={assignment!r}, max_rounds={max_rounds})")
    assert allocation.feasible
    assert_feasible(instance, allocation, tolerance=1e-8)
    if not CATALOGUE[name].is_central and CATALOGUE[name].make().terms.settling.sheds_losers:
        assert allocation.total_power_w <= instance.local_power_w.sum() * 1.001


@pytest.mark.parametrize("name", settled(DISTRIBUTED))
def test_so_too_under_poor_links_stabilisers_and_tasks_without_time(name):
    for changes in (
        {"links.loss": 0.4, "links.delay_rounds": 1, "links.jitter_rounds": 2},
        {"solver.hysteresis": 0.02, "solver.damping": 0.5, "solver.schedule": "random"},
        {"server.processing_bps": 3e6, "solver.schedule": "sequential", "solver.max_rounds": 10},
        {"links.station_outage_rounds": 1000, "links.outage_start_round": 2, "network.channel": "large"},
    ):
        changes = {"server.rate_bps": 1.1e7, "solver.max_rounds": 40} | changes
        allocation = outcome_of("loaded", name, changes, drops=4).allocation
        assert allocation.feasible.all(), changes
        idle = CATALOGUE[name].standing is Standing.ALL_LOCAL or "server.processing_bps" in changes
        assert idle or allocation.offload.any(), changes


def test_each_gives_a_drop_its_row_and_none_that_can_be_achieved_beats_the_optimum():
    rows = edgepad.run("loaded", algorithms=list(CATALOGUE), settings=TINY, drops=2, seed=4, placement="inline").table()
    totals_w = {row["algorithm"]: row["total_power_w"] for row in rows.to_pylist() if row["drop"] == 1}
    instance = edgepad.draw("loaded", 1, seed=4, settings=TINY)
    assert {name: edgepad.solve(instance, name).total_power_w for name in CATALOGUE} == pytest.approx(totals_w, 1e-9)
    assert totals_w["bound"] <= totals_w["exact"] <= 1.001 * min(totals_w[name] for name in achievable(CATALOGUE))


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"server.rate_bps": 1.2e6}, QUICK),
        (LOSSY, DISTRIBUTED),
        ({"network.cells": 39, "network.channel": "large", "network.near_cells": 6, "solver.max_rounds": 3}, QUICK),
        (EPISODES, DISTRIBUTED),
        (PRACTICAL, QUICK),
        (MOVING, DISTRIBUTED),
    ],
    ids=["server", "links", "large", "episodes", "practical", "moving"],
)
def test_a_batch_with_vacant_places_changes_no_number(changes, names):
    assert batch_of("umi", SECTORS | changes, 3).has_vacancies
    options = {"drops": 3, "settings": SECTORS | changes, "trace": True, "per_user": True, "placement": "inline"}
    alone, together = (edgepad.run("umi", batch_size=size, algorithms=[*names, Even], **options) for size in (1, 64))
    assert alone.failed == 0
    for table in ("table", "traces", "users"):
        assert getattr(alone, table)().equals(getattr(together, table)())


@pytest.mark.parametrize("changes", [LOSSY, LOSSY | PRACTICAL, EPISODES, MOVING])
def test_cells_that_share_nothing_give_the_same_numbers_and_bills(changes):
    batch = batch_of("umi", SECTORS | changes | {"network.cells": 3}, 2)
    solvers = [BatchSolver(team, batch, batch.source.scenario) for team in (Host(), Host(cells_apart))]
    for algorithm in find_algorithms([*DISTRIBUTED, Even]):
        together, apart = (solver.solve(algorithm, Records(trace=True)) for solver in solvers)
        np.testing.assert_array_equal(apart.total_power_w, together.total_power_w, algorithm.name)
        np.testing.assert_equal(vars(apart.history), vars(together.history), algorithm.name)


def test_each_has_a_look_of_its_own_and_is_in_the_manual():
    assert len({r.look.colour for r in BUILT_IN}) == len({r.look.marker for r in BUILT_IN}) == len(BUILT_IN)
    manual = (ROOT / "docs" / "algorithms.md").read_text()
    assert [record.name for record in BUILT_IN if f"`{record.name}`" not in manual] == []
