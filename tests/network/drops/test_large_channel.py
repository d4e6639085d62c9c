"""The large-network channel, against dense arithmetic."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shorthand import batch_of
from site_files import write
from small_networks import assert_feasible

import edgepad
from edgepad.actors.placements.host import Host
from edgepad.actors.placements.regions import regions
from edgepad.experiments.execution.sources import drops_of
from edgepad.network.drops.interference import CrossGains

SMALL = {"network.users_per_cell": 2, "network.subchannels": 3, "network.channel": "large", "network.near_cells": 18}


@pytest.mark.parametrize("wrap_around", [False, True])
def test_every_cell_counts_once_and_far_ones_at_their_mean_gain(wrap_around):
    batch = batch_of(
        "loaded", {"network.cells": 919, "network.wrap_around": wrap_around, "network.users_per_cell": 1}, drops=30
    )
    geometry, matrix = batch.source.geometry, batch.source.far.matrix()
    exact = np.zeros(matrix.shape, bool)
    np.put_along_axis(exact, batch.source.topology.near, True, axis=1)
    np.testing.assert_array_equal(matrix > 0, ~exact)
    receivers, xy_m = np.arange(0, 919, 40), batch.source.positions(batch.drops, batch.user_ids).reshape(-1, 2)
    distance_m = np.min([cdist(xy_m, geometry.site_xy_m[receivers] + copy) for copy in geometry.copies_xy_m], axis=0)
    mean_gain = (10**-12.81 * (distance_m / 1000) ** -3.76).reshape(30, 919, -1).mean(axis=0)
    mean_gain *= np.exp((0.8 * np.log(10)) ** 2 / 2) * ~exact[:, receivers]
    np.testing.assert_allclose(matrix[:, receivers].sum(axis=0), mean_gain.sum(axis=0), rtol=0.025)


def test_the_far_fields_terms_grow_in_step_with_the_cells():
    def terms_per_cell(cells):
        source = batch_of("loaded", {"network.cells": cells, "network.wrap_around": True}).source
        return len(source.far.field(range(cells)).source) / cells

    assert terms_per_cell(3600) < 1.4 * terms_per_cell(900)


@pytest.mark.parametrize(("preset", "hosts"), [("loaded", 1), ("loaded", 3), ("umi", 3)])
def test_each_regions_interference_is_that_of_the_drop_written_out(preset, hosts):
    settings = SMALL | {"network.cells": 300, "network.attach": "nearest"}
    batch, gain = batch_of(preset, settings), edgepad.draw(preset, 0, settings=settings).gain.astype(float)
    rng, rows = np.random.default_rng(0), np.arange(1)
    owner, power_w = rng.integers(0, 2, (1, 300, 3)).astype(np.int16), rng.random((1, 300, 3))
    used = np.take_along_axis(gain.reshape(300, 2, 300, 3), owner[0][:, None, None], axis=1)[:, 0]
    expected_w = np.einsum("kn,kcn,kc->cn", power_w[0], used, 1 - np.eye(300))
    blocks_w = CrossGains(batch, batch.cells).block_power_w(rows, owner, power_w)
    for region in regions(batch.source.topology, hosts):
        air = CrossGains(batch, region)
        heard = (np.ascontiguousarray(array[:, air.senders]) for array in (owner, power_w))
        found_w = air.interference_w(rows, *heard, blocks_w)
        np.testing.assert_allclose(found_w[0], expected_w[region.start : region.stop], rtol=1e-6)


@pytest.mark.parametrize("preset", ["uma", "umi"])
def test_far_sectors_count_at_their_mean_gain_from_outside_the_building(preset):
    settings = {"network.cells": 183, "network.attach": "nearest", "network.channel": "large", "network.near_cells": 18}
    batch = batch_of(preset, settings | {"propagation.fading": "none", "network.subchannels": 1}, drops=500)
    matrix, users = batch.source.far.matrix()[batch.serving_cell, :9], batch.users_of(batch.cells)
    far_user, far_cell = np.nonzero(matrix)
    building_gain = batch.source.far.building_gains(batch.drops, batch.ids_of(users))[:, far_user]
    drawn = batch.gains(far_user, far_cell)[..., 0] / building_gain
    # Rare links in sight carry this sum, so it scatters by half a decibel from seed to seed.
    assert abs(10 * np.log10(drawn.mean(axis=0).sum() / matrix.sum())) < 1.5


@pytest.mark.parametrize(
    ("model", "heights_m", "exact_cells"),
    [
        ("umi", [10, 40, ""], 21),
        ("umi", [90, *[25] * 9], 21),
        ("umi", [90, 25], 84),
        ("uma", [5], 84),
        ("power-law", [90], 21),
    ],
)
def test_exact_links_reach_further_among_unusual_masts(tmp_path, model, heights_m, exact_cells):
    rows = [(200 * (site % 8), 200 * (site // 8), heights_m[site % len(heights_m)]) for site in range(40)]
    settings = {"network.sites": write(tmp_path / "sites.csv", "x_m,y_m,height", rows), "propagation.model": model}
    settings |= {"network.channel": "large", "network.near_cells": 6}
    assert batch_of("umi", settings).source.topology.near.shape == (120, exact_cells)


def test_a_host_hears_of_its_surroundings_only():
    batch = batch_of("loaded", SMALL | {"network.cells": 4000})
    assert max(len(CrossGains(batch, region).senders) for region in regions(batch.source.topology, 8)) < 2000


def test_near_links_are_those_of_the_dense_channel():
    settings = SMALL | {"network.cells": 61}
    large, dense = (
        edgepad.draw("loaded", 0, settings=settings | {"network.channel": c}).gain for c in ("large", "dense")
    )
    assert ((large == dense).all(axis=2).sum(axis=1) == 19).all()


@pytest.mark.parametrize("algorithm", ["jpad", "cpad", "equal-power", "priced"])
def test_allocations_hold_under_the_far_field(algorithm):
    from edgepad.algorithms.choosing import find_algorithms
    from edgepad.experiments.single_drops import Problem, solve_problem

    scenario = edgepad.load_scenario("loaded", SMALL | {"network.cells": 100, "task.bits": 8e4, "local.power_w": 0.5})
    allocation = solve_problem(Host(), Problem(drops_of(scenario, 0), 0, find_algorithms(algorithm)[0], scenario))
    assert allocation.offload.mean() > 0.3
    assert_feasible(edgepad.draw(scenario, 0), allocation, tolerance=1e-6)


def test_the_channel_is_chosen_by_size_and_recorded(tmp_path):
    sweep = {"network.cells": [200, 201], "network.channel": ["auto", "dense", "large"]}
    settings = {"network.users_per_cell": 1, "network.subchannels": 1}
    rows = edgepad.run(
        "paper", tmp_path, drops=1, algorithms="local", sweep=sweep, settings=settings, placement="inline"
    ).table()
    assert rows["channel"].to_pylist() == ["dense", "dense", "large", "large", "dense", "large"]
