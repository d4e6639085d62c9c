"""Sectors on hexagons and on real sites."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from shorthand import batch_of

import edgepad
from edgepad.network.geometry.hexagons import polygon
from edgepad.network.geometry.sectors import Antennas, wedges

SITES = """x_m,y_m,azimuth,height_m
0,0,90,40
0,0,270,
0,0,270.2,30
600,0,,
0,700,10,18
"""


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@given(st.sets(st.integers(0, 359), min_size=1, max_size=7))
def test_wedges_share_out_the_sites_area_by_the_nearest_boresight(azimuths_deg):
    boresights = Antennas(None, np.array(sorted(azimuths_deg), float), None, None).boresights()
    parts = wedges(polygon(6, 1.0), boresights)
    assert sum(ConvexHull(part).volume for part in parts) == pytest.approx(1.5 * 3**0.5)
    assert [(boresights @ part.mean(axis=0)).argmax() for part in parts] == list(range(len(parts)))


@pytest.mark.parametrize("cells", [57, 381])
def test_every_wrapped_sector_borders_six_and_its_users_stand_before_it(cells):
    batch = batch_of("uma", {"network.cells": cells, "network.attach": "nearest"}, drops=20)
    geometry, cell = batch.source.geometry, batch.serving_cell
    assert (np.bincount(batch.source.topology.neighbour_pairs[:, 0]) == 6).all()
    assert len(np.unique(geometry.site_xy_m, axis=0)) == cells // 3
    xy_m = batch.source.positions(batch.drops, batch.user_ids)
    east_m, north_m = np.moveaxis(xy_m - geometry.site_xy_m[cell], 2, 0)
    aside_deg = (np.degrees(np.arctan2(north_m, east_m)) - (30 + 120 * (cell % 3)) + 180) % 360 - 180
    assert 59 < abs(aside_deg).max() <= 60
    spread_m2 = ((xy_m - geometry.centre_xy_m[cell]) ** 2).sum(axis=2).mean()
    assert spread_m2 == pytest.approx(geometry.user_spread_m2().mean(), rel=0.04)


def test_a_files_azimuths_and_heights_are_used_whatever_the_order_of_its_rows(tmp_path):
    header, *rows = SITES.splitlines()
    paths = written(tmp_path, "a.csv", SITES), written(tmp_path, "b.csv", "\n".join([header, *rows[::-1]]))
    masts = batch_of("uma", {"network.sites": paths[0]}).source.propagation.masts
    assert np.column_stack([masts.xy_m, np.degrees(masts.azimuth_rad).round(), masts.height_m]).tolist() == [
        [0, 0, 90, 40],
        [0, 0, 270, 30],
        [0, 700, 10, 18],
        *([600, 0, azimuth_deg, 25] for azimuth_deg in (60, 300, 180)),
    ]
    np.testing.assert_array_equal(*(edgepad.draw("uma", 0, settings={"network.sites": path}).gain for path in paths))
    whole = batch_of("umi", {"network.sites": paths[0], "network.sectors": 1}).source.propagation.masts
    assert whole.height_m.tolist() == [40, 18, 10]


def test_a_files_users_belong_to_the_sector_that_faces_them(tmp_path):
    users = written(tmp_path, "users.csv", "x_m,y_m\n-50,10\n50,-80\n0,600\n600,-90\n")
    files = {"network.sites": written(tmp_path, "sites.csv", SITES), "network.users": users}
    drop = edgepad.draw("uma", 0, settings=files | {"network.attach": "nearest"})
    assert drop.serving_cell.tolist() == [0, 1, 2, 5]
    assert drop.user_xy_m.tolist() == [[50, -80], [-50, 10], [0, 600], [600, -90]]


def test_a_mast_is_heard_best_where_its_tilted_beam_meets_the_street(tmp_path):
    """For a mast of 60 m that is 275 m out. At half that distance the user is under the beam."""
    sites = written(tmp_path, "sites.csv", "x_m,y_m,azimuth,height_m\n0,0,90,60\n")
    users = written(tmp_path, "users.csv", "x_m,y_m\n135,0\n275,0\n")
    settings = {"network.sites": sites, "network.users": users, "propagation.indoor_share": 0}
    under_db, in_beam_db = np.log10(batch_of("uma", settings, drops=200).own_gains(np.arange(2))).mean(axis=(0, 2)) * 10
    assert in_beam_db > under_db + 5


def test_rows_are_chosen_by_tables_in_toml_and_the_run_counts_the_sectors(tmp_path):
    written(tmp_path, "sites.csv", SITES)
    keys = 'sites = "sites.csv"\nsite_columns = {x = 1, y = 2}\nwhere = {y_m = [0, 700], x_m = 0}'
    scenario = written(tmp_path, "city.toml", f'extends = "uma"\n[network]\n{keys}')
    with pytest.warns(UserWarning, match="sites.csv") as notes:
        edgepad.run(scenario, drops=1, algorithms="local", placement="inline")
    assert [str(note.message).split(": ")[1] for note in notes] == [
        "3 sectors on 2 sites.",
        "it gives the heights of 3 of 3 antennas, from 18 to 40 m.",
    ]


@pytest.mark.parametrize(
    ("header", "fields", "azimuths_deg"),
    [
        ("azimuth", ['"60,240"'], [60, 240]),
        ("direction", ["0;120;240"], [0, 120, 240]),
        ("azimuth", ['"60,400"', '"240,000"'], [60, 240]),
        ("azimuth1,azimuth2,azimuth3", ["10,,250"], [10, 250]),
        ("azimuth", ["357", "1", "118", "122"], [120, 359]),
        ("azimuth", ["0", "360", "0"], [60, 300, 180]),
        ("azimuth", ["-99", "90"], [90]),
        ("azimuth", ["-99", "-10"], [261, 350]),
    ],
)
def test_a_sites_sectors_as_registers_list_them(tmp_path, header, fields, azimuths_deg):
    sites = written(tmp_path, "sites.csv", "\n".join([f"x_m,y_m,{header}", *(f"5,5,{field}" for field in fields)]))
    assert batch_of("uma", {"network.sites": sites}).source.geometry.antennas.azimuth_deg.tolist() == azimuths_deg


def test_radians_are_refused_and_heights_take_their_unit_or_are_unknown(tmp_path):
    sites = written(tmp_path, "sites.csv", "x_m,y_m,azimuth\n0,0,0.52\n0,0,2.62\n0,0,4.71")
    with pytest.raises(edgepad.InputError, match="Give degrees clockwise"):
        batch_of("uma", {"network.sites": sites})
    sites = written(tmp_path, "sites.csv", "x_m,y_m,height,height_unit\n0,0,100,ft\n500,0,1,ft\n900,0,\\N,")
    masts = batch_of("uma", {"network.sites": sites, "network.sectors": 1}).source.propagation.masts
    assert masts.height_m.tolist() == pytest.approx([30.48, 25, 25])
