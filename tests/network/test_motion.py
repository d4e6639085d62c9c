"""Paths, shadowing along them and handovers, against theory."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist
from shorthand import batch_of
from site_files import write

import edgepad
from edgepad.network.channel.gains import Links
from edgepad.network.geometry.hexagons import hexagon

STRAIGHT = {"time.mobility": "straight", "time.duration_s": 1, "time.speed_kmh": 360, "network.subchannels": 1}
AT_ONCE = {"time.handover_margin_db": 0, "time.time_to_trigger_s": 0, "time.handover_gap_s": 0}
BY_DISTANCE = STRAIGHT | AT_ONCE | {"propagation.shadowing_db": 0, "propagation.min_distance_m": 0.1}


@pytest.mark.parametrize("channel", [{}, {"network.channel": "large", "network.near_cells": 6}], ids=str)
def test_on_hexagons_a_user_changes_cell_at_the_known_rate(channel):
    settings = BY_DISTANCE | channel | {"network.cells": 19, "network.wrap_around": True, "network.cell_radius_m": 40}
    batch = batch_of("loaded", settings | {"network.users_per_cell": 40}, 2)
    assert batch.handover_counts().mean() / 760 == pytest.approx(4 * 100 / (math.sqrt(3) * math.pi * 40), rel=0.025)


def test_among_poisson_sites_too(tmp_path):
    rng, side_m = np.random.default_rng(0), 1500
    sites = write(tmp_path / "sites.csv", "x_m,y_m", rng.uniform(0, side_m, (900, 2)).round(2))
    users = write(tmp_path / "users.csv", "x_m,y_m", rng.uniform(200, side_m - 200, (2500, 2)).round(2))
    settings = {"network.sites": sites, "network.users": users, "network.near_cells": 12}
    rate = batch_of("loaded", BY_DISTANCE | settings).handover_counts()[0] / 2500
    assert rate == pytest.approx(4 * 100 * math.sqrt(900 / side_m**2) / math.pi, rel=0.05)


@pytest.mark.parametrize("sectors", [1, 3])
def test_users_turn_back_at_the_edge_and_stay_evenly_spread(sectors):
    settings = {"network.cell_radius_m": 30, "network.sectors": sectors, "network.cells": 7 * sectors}
    batch = batch_of("loaded", STRAIGHT | settings | {"network.users_per_cell": 600 // sectors})
    paths, site_xy_m = batch.itinerary.paths, np.unique(batch.source.geometry.site_xy_m, axis=0)
    first, soon, last = (paths.at(0, np.arange(4200), time_s).xy_m for time_s in (1.3, 1.3001, 0))
    assert np.median(np.linalg.norm(soon - first, axis=1)) == pytest.approx(0.01)
    nearest = cdist(first, site_xy_m).argmin(axis=1)
    corners_m = hexagon(30, sectors)
    outward = (corners_m + np.roll(corners_m, 1, axis=0)) / (30 * math.sqrt(3))
    assert ((first - site_xy_m[nearest]) @ outward.T).max() <= 30 * math.sqrt(3) / 2 + 1e-6
    assert stats.chisquare(np.bincount(nearest)).pvalue > 0.01
    assert stats.ks_2samp(np.hypot(*first.T), np.hypot(*last.T)).pvalue > 0.01


@pytest.mark.parametrize(
    ("preset", "changes", "place_m", "spread_db", "distance_m"),
    [
        ("loaded", {}, 800, 8, 50),
        ("uma", {"propagation.indoor_share": 0}, 1e5, 6, 50),
        ("umi", {"propagation.indoor_share": 0}, 1e5, 7.82, 13),
        ("umi", {"propagation.indoor_share": 0}, 15, 4, 10),
    ],
)
def test_shadowing_along_a_path_has_an_exponential_autocorrelation(preset, changes, place_m, spread_db, distance_m):
    propagation = batch_of(preset, changes | {"network.wrap_around": False}).source.propagation
    ids = np.arange(20_000)
    links, xy_m = Links(ids[None], ids, 0 * ids), np.tile([place_m, 0.0], (1, len(ids), 1))

    def gain_db(moved_m):  # at one place, so that only the shadowing changes
        return 10 * np.log10(
            propagation.slow_gains(np.arange(1), links, xy_m, xy_m * 0 + [0.6 * moved_m, 0.8 * moved_m])[0]
        )

    np.testing.assert_array_equal(gain_db(0), 10 * np.log10(propagation.slow_gains(np.arange(1), links, xy_m)[0]))
    for start_m in (0, 400):
        for apart in (0.1, 0.5, 1, 2, 4):
            here, there = gain_db(start_m), gain_db(start_m + apart * distance_m)
            assert there.std() == pytest.approx(spread_db, rel=0.03)
            assert np.corrcoef(here, there)[0, 1] == pytest.approx(math.exp(-apart), abs=0.04)


def test_the_line_of_sight_does_not_flicker():
    propagation = batch_of(
        "umi", {"propagation.indoor_share": 0, "network.sectors": 1, "network.cells": 7}
    ).source.propagation
    east_m, ids = np.arange(20, 120, 0.02), np.arange(200)
    xy_m = np.stack([east_m, 0 * east_m], axis=1)[:, None].repeat(len(ids), axis=1)
    gain_db = 10 * np.log10(
        propagation.slow_gains(np.zeros(len(east_m), int), Links(ids[None], ids, 0 * ids), xy_m, xy_m)
    )
    smooth = (east_m[1:] < 27) | (east_m[1:] > 30)  # off the null of the antenna
    jumps = (abs(np.diff(gain_db, axis=0))[smooth] > 3).sum(axis=0)
    assert jumps.max() == 1
    assert jumps.mean() > 0.3


def driving(tmp_path, rows, **time):
    """Between two sites 1 km apart, on a channel without chance."""
    settings = {"network.sites": write(tmp_path / "sites.csv", "x_m,y_m", [(0, 0), (1000, 0)])}
    settings |= {"network.users": write(tmp_path / "trace.csv", "time,id,x,y", rows), "propagation.shadowing_db": 0}
    return settings | {"time.mobility": "trace"} | {f"time.{key}": value for key, value in time.items()}


@pytest.mark.parametrize(("margin_db", "trigger_s"), [(0, 0), (2, 0.16), (4, 0.04)])
def test_a_handover_comes_once_the_margin_has_held_for_the_time_to_trigger(tmp_path, margin_db, trigger_s):
    rows = [(0, "car", 400.3, 0), (3, "car", 700.3, 0)]
    batch = batch_of(
        "loaded", driving(tmp_path, rows, duration_s=2.67, handover_margin_db=margin_db, time_to_trigger_s=trigger_s)
    )
    crossing_m = 1000 / (1 + 10 ** (-margin_db / 37.6))
    (handover,) = batch.handovers()
    assert (handover["old_cell"], handover["cell"]) == (0, 1)
    assert 0 <= handover["epoch"] * 0.01 - trigger_s - (crossing_m - 400.3) / 100 < 0.01
    slot, place = 10 * handover["epoch"], np.array([1])
    assert [batch.at(at - 1).reachable(place, at).item() for at in slot + np.array([0, 1, 50, 51])] == [0, 0, 0, 1]


@pytest.mark.parametrize("spread", [{}, {"propagation.delay_spread_s": 1e-5}], ids=str)
def test_in_a_trace_each_users_fading_follows_its_own_speed(tmp_path, spread):
    speeds_mps = {"a": 0, "b": 1, "c": 3}
    rows = [(time_s, name, 300, time_s * speed) for name, speed in speeds_mps.items() for time_s in (0, 9)]
    settings = driving(tmp_path, rows, duration_s=0.2) | {"network.subchannels": 200} | spread
    batch, users = batch_of("loaded", settings, 40), np.arange(3)

    def fading(slot):
        gain = batch.at(slot - 1).fading(users, 0 * users).at(batch.at(slot - 1).doppler_periods(users, slot))
        return (gain / gain.mean()).transpose(1, 0, 2).reshape(3, -1)

    for first, slots in ((0, 10), (305, 10), (305, 30)):
        found = [np.corrcoef(one, other)[0, 1] for one, other in zip(fading(first), fading(first + slots), strict=True)]
        periods = np.array(list(speeds_mps.values())) * slots / 1000 * 2e9 / 299_792_458
        np.testing.assert_allclose(found, special.j0(2 * np.pi * periods) ** 2, atol=0.05)


def test_each_drop_starts_at_a_random_moment_of_a_trace_and_meets_those_who_are_there(tmp_path):
    rows = [(0, "slow", 0, 50), (100, "slow", 100, 50), (40, "brief", 900, 0), (60, "brief", 900, 10)]
    settings = driving(tmp_path, rows, duration_s=1)
    drawn = [edgepad.draw("loaded", drop, settings=settings).user_xy_m for drop in range(60)]
    start_s = np.array([xy_m[0, 0] for xy_m in drawn])
    assert stats.kstest(start_s, stats.uniform(0, 100 - 1.33).cdf).pvalue > 0.01
    assert [len(xy_m) for xy_m in drawn] == [1 + (40 <= at_s <= 60) for at_s in start_s]
    with pytest.raises(edgepad.InputError, match=r"lasts 100 s, and an episode takes 100\.33 s"):
        edgepad.draw("loaded", 0, settings=settings | {"time.duration_s": 100})
