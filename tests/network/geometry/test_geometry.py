"""Hexagonal layouts, wrap-around, neighbours, and real sites."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from shorthand import batch_of, command

import edgepad
from edgepad.network.geometry.neighbours import topology_of_instance

SPACING_M = 500 * np.sqrt(3)
SITES = [(0, 0), (300, 0), (0, 400), (900, 900), (5000, 0)]


def layout(settings):
    source = batch_of("paper", settings).source
    sites, copies = source.geometry.site_xy_m, source.geometry.copies_xy_m
    return source.topology, np.min([cdist(sites, sites + copy) for copy in copies], axis=0)


def write(path, points):
    path.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in points))
    return str(path)


@pytest.mark.parametrize("cells", [1, 2, 7, 10, 19, 100, 300])
def test_neighbours_are_the_adjacent_hexagons_and_differ_in_colour(cells):
    topology, distance_m = layout({"network.cells": cells})
    assert (distance_m + np.eye(cells) * SPACING_M).min() == pytest.approx(SPACING_M)
    np.testing.assert_array_equal(topology.neighbour_pairs, np.argwhere(np.isclose(distance_m, SPACING_M)))
    assert (np.diff(topology.colour[topology.neighbour_pairs]) != 0).all()
    assert topology.colour.max() < 6


@pytest.mark.parametrize("cells", [1, 3, 4, 7, 12, 19, 21, 49, 100, 127, 301])
def test_with_wrap_around_every_cell_sees_the_same_network(cells):
    topology, distance_m = layout({"network.cells": cells, "network.wrap_around": True, "network.channel": "large"})
    views = np.sort(distance_m, axis=1)
    np.testing.assert_allclose(views, np.broadcast_to(views[0], views.shape), atol=1e-6)
    np.testing.assert_allclose(views[0, 1:7], SPACING_M)
    near = np.sort(np.take_along_axis(distance_m, topology.near, axis=1), axis=1)
    np.testing.assert_allclose(near, views[:, :61], atol=1e-6)


def test_wrapped_gains_use_the_nearest_copy():
    plain = {"propagation.fading": "none", "propagation.shadowing_db": 0, "network.wrap_around": True}
    instance = edgepad.draw("paper", 0, settings=plain)
    distance_km = 10 ** ((-10 * np.log10(instance.gain[..., 0]) - 128.1) / 37.6)
    assert 1.2 < distance_km.max() <= 0.5 * np.sqrt(7) + 1e-6  # the radius of the tile that seven cells make


def test_a_size_that_cannot_wrap_names_the_nearest_that_can():
    with pytest.raises(edgepad.InputError, match=r"1000 cannot wrap around. The nearest that can are 999 and 1008"):
        edgepad.draw("paper", 0, settings={"network.cells": 1000, "network.wrap_around": True})


def test_users_are_drawn_uniformly_in_each_sites_own_area(tmp_path):
    batch = batch_of("paper", {"network.sites": write(tmp_path / "sites.csv", SITES)}, drops=500)
    sites, xy_m = batch.source.geometry.site_xy_m, batch.source.positions(batch.drops, batch.user_ids)
    candidates = np.random.default_rng(0).uniform(-500, 500, (20000, 2))
    candidates = candidates[np.hypot(*candidates.T) < 500]
    for cell, site in enumerate(sites):
        drawn = xy_m[:, batch.serving_cell == cell].reshape(-1, 2)
        assert (cdist(drawn, sites).argmin(axis=1) == cell).all()
        expected = (site + candidates)[cdist(site + candidates, sites).argmin(axis=1) == cell]
        for axis in range(2):
            assert stats.ks_2samp(drawn[:, axis], expected[:, axis]).pvalue > 1e-3


@pytest.mark.parametrize("attach", ["nearest", "strongest"])
def test_empty_and_crowded_cells_and_a_user_at_the_mast(tmp_path, attach):
    users = [(0, 0), *((310 + step, step) for step in range(30)), (900, 880)]
    settings = {"network.sites": write(tmp_path / "s.csv", SITES), "network.users": write(tmp_path / "u.csv", users)}
    settings |= {"network.attach": attach}
    instance = edgepad.draw("loaded", 1, settings=settings | {"propagation.fading": "none"})
    best = (
        instance.gain[..., 0].argmax(axis=1)
        if attach == "strongest"
        else cdist(instance.user_xy_m, instance.site_xy_m).argmin(axis=1)
    )
    np.testing.assert_array_equal(instance.serving_cell, best)
    assert sorted(map(tuple, instance.user_xy_m)) == sorted(users)
    rows = edgepad.run(
        "loaded", tmp_path / "out", drops=3, algorithms="jpad,cpad,priced", settings=settings, placement="inline"
    ).table()
    assert all(rows["feasible"].to_pylist())
    assert (
        rows["total_power_w"][3].as_py()
        == edgepad.solve(edgepad.draw("loaded", 1, settings=settings), "cpad").total_power_w
    )


def test_repeated_and_reordered_rows_change_nothing_and_are_counted(tmp_path):
    clean, messy = write(tmp_path / "a.csv", SITES), write(tmp_path / "b.csv", SITES[::-1] + SITES[:2])
    first, second = (edgepad.draw("paper", 0, settings={"network.sites": path}) for path in (clean, messy))
    np.testing.assert_array_equal(first.gain, second.gain)
    done = command(
        "run",
        "paper",
        "--set",
        f"network.sites={messy}",
        "--drops",
        1,
        "--placement",
        "inline",
        "--out",
        tmp_path / "out",
    )
    assert "merged 2 rows that repeat a position, leaving 5 sites" in done.stderr


def test_a_changed_file_is_noticed_on_resume_and_a_moved_one_is_not(tmp_path):
    def run(path):
        return edgepad.run("paper", tmp_path / "out", drops=1, settings={"network.sites": path}, placement="inline")

    run(write(tmp_path / "sites.csv", SITES))
    assert run(write(tmp_path / "moved.csv", SITES)).missing == 0
    with pytest.raises(edgepad.InputError, match=r"network.sites is a file with SHA-256"):
        run(write(tmp_path / "sites.csv", SITES[1:]))


@pytest.mark.parametrize(("cells", "most_colours"), [(7, 3.5), (19, 4)])
def test_borders_are_told_from_the_gains_alone(cells, most_colours):
    """Without shadowing they are exact. With it, a turn takes not many more than its true three rounds."""

    def inferred(drop, **more):
        instance = edgepad.draw("loaded", drop, settings={"network.cells": cells} | more)
        return instance, topology_of_instance(dataclasses.replace(instance, neighbour_pairs=None))

    instance, topology = inferred(0, propagation={"shadowing_db": 0}, **{"network.users_per_cell": 60})
    np.testing.assert_array_equal(topology.neighbour_pairs, instance.neighbour_pairs)
    assert 3 <= np.mean([inferred(drop)[1].colour.max() + 1 for drop in range(20)]) < most_colours
