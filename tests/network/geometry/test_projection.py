"""From degrees to a plane."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepad.network.geometry import real_sites


def to_metres(sites, users):
    def placed(rows):
        return real_sites.to_metres(np.array(rows, float), np.array(sites, float), geographic=True)

    return placed(sites), None if users is None else placed(users)


def ground_distance_m(a, b):
    """The length of the straight line in longitude and latitude, by the WGS 84 radii of curvature. For short lines."""
    latitude = np.radians(a[1] + b[1]) / 2
    squeeze = 1 - 0.00669437999014 * np.sin(latitude) ** 2
    east = np.radians((b[0] - a[0] + 180) % 360 - 180) * np.cos(latitude) * 6378137 / squeeze**0.5
    north = np.radians(b[1] - a[1]) * 6335439.327 / squeeze**1.5
    return np.hypot(east, north)


@pytest.mark.parametrize("centre", [(0, 0), (144.96, -37.81), (180, -16.8), (15.6, 78.2)])
@pytest.mark.parametrize(("radius_km", "tolerance"), [(10, 1e-6), (100, 5e-5), (950, 0.004)])
def test_links_keep_their_length(centre, radius_km, tolerance):
    random = np.random.default_rng(0)
    offsets = random.uniform(-0.6, 0.6, (20, 2)) * radius_km / 111 / (np.cos(np.radians(centre[1])), 1)
    sites = centre + np.vstack([offsets, -offsets])
    users = sites + random.uniform(-0.003, 0.003, sites.shape)
    for points in (sites, users):
        points[:, 0] = (points[:, 0] + 180) % 360 - 180
    site_xy_m, user_xy_m = to_metres(sites, users)
    expected_m = ground_distance_m(sites.T, users.T)
    np.testing.assert_allclose(np.linalg.norm(user_xy_m - site_xy_m, axis=1), expected_m, rtol=tolerance)


def test_x_is_east_and_y_is_north_of_the_centre():
    sites, users = to_metres([[0, 0]], [[0.01, 0], [0, -0.01]])
    np.testing.assert_allclose(np.vstack([sites, users]), [[0, 0], [1113.195, 0], [0, -1105.743]], atol=1e-3)


def test_around_a_pole():
    sites, _ = to_metres([[0, 89.99], [180, 89.99]], None)
    assert np.linalg.norm(sites[0] - sites[1]) == pytest.approx(2233.88, abs=0.01)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(1, 40), st.integers(0, 2**32))
def test_order_and_repeats_change_no_bit(count, seed):
    random = np.random.default_rng(seed)
    sites = random.uniform((-170, -80), (170, 80)) + random.normal(0, 0.05, (count, 2))
    rows = random.permutation(np.append(np.arange(count), random.integers(count, size=9)))
    clean, _ = to_metres(sites, None)
    shuffled, at_last_mast = to_metres(sites[rows], sites[-1:])
    assert shuffled.tobytes() == clean[rows].tobytes()
    assert at_last_mast.tobytes() == clean[-1].tobytes()


def test_both_names_of_the_180th_meridian_are_one_place():
    sites, _ = to_metres([[180, -16.8], [-180, -16.8], [179.99, -16.8]], None)
    assert sites[0].tobytes() == sites[1].tobytes()
