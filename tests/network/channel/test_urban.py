"""TR 38.901, against 3GPP's calibration, the report's tables, and sums written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp
from shorthand import batch_of

import edgepad
from edgepad.network.channel import urban
from edgepad.network.channel.antennas import column_gain, element_gain_db
from edgepad.network.channel.gains import Links

SLOW = {"propagation.fading": "none", "network.subchannels": 1}
# The companies' means at 6 GHz in 3GPP R1-165974, at the 5th, 50th and 95th percentiles: coupling gain, then SIR.
COMPANIES_DB = {
    "uma": [[-150.3, -120.3, -86.1], [-1.0, 8.6, 25.5]],
    "umi": [[-142.3, -112.3, -74.8], [-1.7, 7.3, 24.8]],
}


def model_of(name, carrier_hz):
    return urban.Urban.of(edgepad.load_scenario(name, {"propagation.carrier_hz": carrier_hz}).propagation)


@pytest.mark.parametrize("preset", COMPANIES_DB)
def test_coupling_gain_and_sir_are_those_of_3gpps_calibration(preset):
    drops = [edgepad.draw(preset, drop, settings=SLOW) for drop in range(100)]
    gain = np.concatenate([drop.gain[..., 0] for drop in drops]).astype(float)
    own = gain[np.arange(len(gain)), np.concatenate([drop.serving_cell for drop in drops])]
    np.testing.assert_array_equal(own, gain.max(axis=1))
    found_db = np.percentile(10 * np.log10([own, own / (gain.sum(axis=1) - own)]), [5, 50, 95], axis=1).T
    np.testing.assert_allclose(found_db, COMPANIES_DB[preset], atol=1.5)


@given(st.sampled_from(["uma", "umi"]), st.floats(0.5, 100), st.floats(10, 5000), st.integers(0, 7), st.booleans())
def test_path_loss_is_that_of_table_7_4_1_1(name, f, distance_m, floor, in_sight):
    site_m, user_m, lg = urban.SITE_HEIGHT_M[name], 1.5 + 3 * floor, np.log10
    direct_m, break_m = np.hypot(distance_m, site_m - user_m), 4 * (site_m - 1) * (user_m - 1) * f * 1e9 / 3e8
    at_break = lg(break_m**2 + (site_m - user_m) ** 2)
    near, far, hidden = {
        "uma": (
            28 + 22 * lg(direct_m) + 20 * lg(f),
            28 + 40 * lg(direct_m) + 20 * lg(f) - 9 * at_break,
            13.54 + 39.08 * lg(direct_m) + 20 * lg(f) - 0.6 * (user_m - 1.5),
        ),
        "umi": (
            32.4 + 21 * lg(direct_m) + 20 * lg(f),
            32.4 + 40 * lg(direct_m) + 20 * lg(f) - 9.5 * at_break,
            35.3 * lg(direct_m) + 22.4 + 21.3 * lg(f) - 0.3 * (user_m - 1.5),
        ),
    }[name]
    seen = near if distance_m <= break_m else far
    found_db = urban.path_loss_db(distance_m, site_m, user_m, 1.0, model_of(name, f * 1e9), in_sight=in_sight)
    assert found_db == pytest.approx(seen if in_sight else max(seen, hidden))


def test_the_chance_of_a_line_of_sight_is_that_of_table_7_4_2_1():
    cases = [("uma", 18.0, 22.5), ("uma", 100.0, 1.5), ("uma", 100.0, 22.5), ("umi", 100.0, 22.5)]
    found = [urban.sight_probability(d_m, h_m, model_of(name, 6e9)) for name, d_m, h_m in cases]
    np.testing.assert_allclose(found, [1, 0.3477, 0.5543, 0.2310], atol=1e-4)


@pytest.mark.parametrize(("carrier_hz", "low_db", "high_db"), [(6e9, 13.40, 30.69), (30e9, 18.23, 38.55)])
def test_users_live_on_random_floors_behind_either_wall(carrier_hz, low_db, high_db):
    batch = batch_of("uma", {"propagation.carrier_hz": carrier_hz, "network.attach": "nearest"}, drops=400)
    height_m, depth_m, loss_db = map(np.ravel, batch.source.propagation.dwellings(batch.drops, batch.user_ids))
    indoor = depth_m > 0
    assert indoor.mean() == pytest.approx(0.8, abs=0.005)
    assert (set(height_m[~indoor]), set(loss_db[~indoor])) == ({1.5}, {0})
    floors = [np.mean([(floor < storeys) / storeys for storeys in range(4, 9)]) for floor in range(8)]
    np.testing.assert_allclose(np.bincount((height_m[indoor] // 3).astype(int)) / indoor.sum(), floors, atol=0.005)
    assert depth_m[indoor].mean() == pytest.approx(25 / 3, abs=0.1)
    wall_db = (loss_db - depth_m / 2)[indoor]
    assert wall_db.mean() == pytest.approx((low_db + high_db) / 2, abs=0.1)
    assert wall_db.var() == pytest.approx((4.4**2 + 6.5**2) / 2 + (high_db - low_db) ** 2 / 4, rel=0.02)


@given(st.floats(-np.pi / 2, np.pi / 2))
def test_the_columns_gain_is_the_sum_of_its_elements_fields(elevation_rad):
    zenith_rad, places = np.pi / 2 - elevation_rad, np.arange(10)
    weights = np.exp(-1j * np.pi * places * np.cos(np.radians(102))) / np.sqrt(10)
    field = weights @ np.exp(1j * np.pi * places * np.cos(zenith_rad))
    assert column_gain(elevation_rad, np.radians(12)) == pytest.approx(abs(field) ** 2, abs=1e-9)


def test_the_element_has_8_dbi_a_beam_of_65_degrees_and_30_db_behind():
    directions = np.radians([[350, 0], [22.5, 0], [350, -32.5], [170, 0], [260, 80]])
    assert [element_gain_db(np.radians(350), *way) for way in directions] == pytest.approx([8, 5, 5, -22, -22])


@pytest.mark.parametrize("model", ["uma", "power-law"])
def test_a_sites_sectors_differ_by_their_antennas_alone(model):
    settings = SLOW | {"propagation.model": model, "network.wrap_around": False, "propagation.min_distance_m": 0.1}
    drop = edgepad.draw("uma", 0, settings=settings | ({"propagation.indoor_share": 0} if model == "uma" else {}))
    east_m, north_m = np.moveaxis(drop.user_xy_m[:, None] - drop.site_xy_m, 2, 0)
    aside_deg = (np.degrees(np.arctan2(north_m, east_m)) - np.tile([30, 150, 270], 19) + 180) % 360 - 180
    below_deg = np.degrees(np.arctan2(23.5, np.hypot(east_m, north_m))) * (model == "uma")
    rest_db = 10 * np.log10(drop.gain[..., 0]) + np.minimum(12 * (aside_deg**2 + below_deg**2) / 65**2, 30)
    assert np.ptp(rest_db.reshape(-1, 19, 3), axis=2).max() < 1e-4


@pytest.mark.parametrize("preset", ["uma", "umi"])
def test_a_distant_users_mean_gain_is_the_mean_of_its_draws(preset):
    settings = {"network.cells": 1, "network.sectors": 1, "network.wrap_around": False}
    propagation, ids, drop = batch_of(preset, settings).source.propagation, np.arange(4_000_000), np.arange(1)
    drawn = propagation.slow_gains(drop, Links(ids[None], ids, 0 * ids), np.tile([800.0, 0], (1, len(ids), 1)))
    expected = urban.mean_urban_gain(800.0, urban.SITE_HEIGHT_M[preset], np.radians(12), propagation.urban)
    assert (drawn / 10 ** (-propagation.dwellings(drop, ids[None]).loss_db / 10)).mean() / expected == pytest.approx(
        1, abs=0.07
    )


def test_no_user_is_dropped_within_the_least_distance():
    batch = batch_of("uma", {"network.attach": "nearest"}, drops=50)
    offsets_m = (
        batch.source.positions(batch.drops, batch.user_ids) - batch.source.geometry.site_xy_m[batch.serving_cell]
    )
    assert 35 <= np.linalg.norm(offsets_m, axis=2).min() < 36


def test_a_seeds_drop_keeps_its_gains():
    found_db = [10 * np.log10(edgepad.draw(p, 3, seed=7).gain.astype(float)).mean() for p in ("uma", "umi")]
    np.testing.assert_allclose(found_db, [-181.393432, -168.251516], atol=1e-5)


@pytest.mark.parametrize(
    ("preset", "settings", "message"),
    [
        ("uma", {"propagation.carrier_hz": "400MHz"}, "from 0.5GHz to 100GHz"),
        ("uma", {"propagation.exponent": 4}, "would do nothing, as propagation.model is not power-law"),
        ("loaded", {"propagation.indoor_share": 0.5}, "propagation.model is not uma or umi"),
        ("loaded", {"propagation.carrier_hz": 6e9}, "would do nothing"),
        ("loaded", {"network.sectors": 3}, "The nearest that can are 6 and 9. It counts sectors"),
        ("uma", {"network.cells": 19}, "The nearest that can are 12 and 21"),
        ("uma", {"network.sectors": 6}, "give 1 or 3"),
    ],
)
def test_what_does_not_fit_the_model_is_refused(preset, settings, message):
    with pytest.raises(edgepad.InputError, match=message):
        edgepad.draw(preset, 0, settings=settings)


def test_a_run_says_when_users_do_not_attach_as_3gpp_has_them():
    with pytest.warns(UserWarning, match="network.attach = strongest"):
        edgepad.run("loaded", drops=1, algorithms="local", settings={"propagation.model": "umi"}, placement="inline")


def sampled_gains_db(macro, f, d_m, mast_m, count, random):
    """The whole model for one link, from the report's tables, with its own random numbers and no element."""
    lg, indoor, high = np.log10, random.random(count) < 0.8, random.random(count) < 0.5
    user_m = 1.5 + 3 * indoor * random.integers(0, random.integers(4, 9, count))
    depth_m = indoor * random.uniform(0, 25, (2, count)).min(axis=0)
    glass, glass_db = np.where(high, 0.7, 0.3), np.where(high, 23 + 0.3 * f, 2 + 0.2 * f)
    wall_db = 5 - 10 * lg(glass * 10 ** (-glass_db / 10) + (1 - glass) * 10 ** (-(5 + 4 * f) / 10))
    wall_db += random.normal(0, np.where(high, 6.5, 4.4))

    def c(d):
        return macro * (np.maximum(user_m - 13, 0) / 10) ** 1.5 * 1.25 * (d / 100) ** 3 * np.exp(-d / 150)

    out_m = np.maximum(d_m - depth_m, 18)
    chance = (18 / out_m + np.exp(-out_m / (63 if macro else 36)) * (1 - 18 / out_m)) * (1 + c(out_m))
    seen = random.random(count) < chance
    roof_m = 12 + 3 * random.integers(0, np.maximum((user_m - 10.5) // 3, 1))
    ground_m = np.where((random.random(count) < 1 / (1 + c(d_m))) | (roof_m >= mast_m), 1, roof_m)
    rise_m, break_m = mast_m - user_m, 4 * (mast_m - ground_m) * (user_m - ground_m) * f / 0.3
    log_d, at_break = lg(np.hypot(d_m, rise_m)), lg(break_m**2 + rise_m**2)
    if macro:
        near, far, hidden = (
            28 + 22 * log_d,
            28 + 40 * log_d - 9 * at_break,
            13.54 + 39.08 * log_d - 0.6 * (user_m - 1.5),
        )
    else:
        near, far = 32.4 + 21 * log_d, 32.4 + 40 * log_d - 9.5 * at_break
        hidden = 22.4 + 35.3 * log_d + 1.3 * lg(f) - 0.3 * (user_m - 1.5)
    loss_db = 20 * lg(f) + np.maximum(np.where(d_m <= break_m, near, far), np.where(seen, 0, hidden))
    loss_db += random.normal(0, np.select([indoor, seen], [7, 4], 6 if macro else 7.82))
    steps = np.outer(-rise_m / np.hypot(d_m, rise_m) - np.cos(np.radians(102)), np.arange(10))
    column_db = 10 * lg(abs(np.exp(1j * np.pi * steps).sum(axis=1)) ** 2 / 10)
    return column_db - loss_db - indoor * wall_db - depth_m / 2


@pytest.mark.parametrize("preset", ["uma", "umi"])
@pytest.mark.parametrize(
    ("carrier_ghz", "mast_m", "distance_m"), [(30, 25, 150), (30, 10, 40), (6, 3, 300), (0.7, 13, 400), (2, 80, 900)]
)
def test_a_links_gain_has_the_reports_distribution_at_any_carrier_and_mast(
    tmp_path, preset, carrier_ghz, mast_m, distance_m
):
    (sites := tmp_path / "mast.csv").write_text(f"x_m,y_m,height\n0,0,{mast_m}\n")
    settings = {"network.sites": sites, "network.sectors": 1, "propagation.carrier_hz": carrier_ghz * 1e9}
    propagation, ids = batch_of(preset, settings).source.propagation, np.arange(100_000)
    places_m = np.tile([distance_m, 0.0], (1, len(ids), 1))
    drawn_db = 10 * np.log10(propagation.slow_gains(np.arange(1), Links(ids[None], ids, 0 * ids), places_m))
    sampled_db = sampled_gains_db(preset == "uma", carrier_ghz, distance_m, mast_m, len(ids), np.random.default_rng(0))
    assert ks_2samp(drawn_db[0], sampled_db).statistic < 0.008  # chance exceeds this 3 times in 1,000
