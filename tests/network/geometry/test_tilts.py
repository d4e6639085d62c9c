"""The antennas' downtilt, from its key and from a site file."""

import json

import numpy as np
import pytest
from shorthand import batch_of, command_here
from site_files import write

import edgepad

SITES = [(0, 0), (400, 0), (0, 400)]
STILL = {"propagation.fading": "none", "network.attach": "nearest", "network.subchannels": 1}


def file_of(tmp_path, header, *columns):
    rows = [(*site, *own) for site, *own in zip(SITES, *columns, strict=True)]
    return {"network.sites": write(tmp_path / "sites.csv", f"x_m,y_m,{header}", rows)}


def tilts_deg(settings):
    return np.degrees(batch_of("uma", settings).source.propagation.masts.tilt_rad).round(6).tolist()


def test_the_gain_follows_the_array_factor_of_the_tilt():
    batch, other = (batch_of("uma", STILL | {"propagation.downtilt_deg": tilt}) for tilt in (12, 4))
    users = batch.users_of(batch.cells)
    place = batch.source.whereabouts(batch.drops, batch.user_ids, batch.serving_cell[None])
    sine = np.sin(np.arctan2(place["height_m"] - 25, np.maximum(place["distance_m"], 35)))[0, :, None]
    steered = [np.exp(1j * np.pi * np.arange(10) * (sine + np.sin(np.radians(tilt)))).sum(axis=1) for tilt in (12, 4)]
    found = other.own_gains(users) / batch.own_gains(users)
    np.testing.assert_allclose(found.ravel(), abs(steered[1] / steered[0]) ** 2, rtol=1e-4)


@pytest.mark.parametrize("name", ["tilt", "Downtilt (deg)", "E_TILT", "Electrical Tilt", "antenna_tilt"])
def test_a_column_overrides_the_key_where_it_has_a_value(tmp_path, name):
    settings = file_of(tmp_path, name, ["2°", "n/a", '"-1,5"']) | {"propagation.downtilt_deg": 7}
    assert sorted(tilts_deg(settings)) == [-1.5] * 3 + [2] * 3 + [7] * 3
    assert tilts_deg(settings | {"network.site_columns": "tilt=none"}) == [7] * 9


def test_a_column_gives_the_drops_that_the_key_does(tmp_path):
    settings = file_of(tmp_path, "tilt", [5, 5, 5]) | {"network.channel": "large"}
    by_key = settings | {"network.site_columns": "tilt=none", "propagation.downtilt_deg": 5}
    np.testing.assert_array_equal(*(edgepad.draw("uma", 0, settings=each).gain for each in (settings, by_key)))


def test_a_sector_takes_the_mean_of_its_rows_or_else_of_its_sites(tmp_path):
    rows = [(0, 0, 10, 2), (0, 0, 12, 4), (0, 0, 130, 9), (0, 0, 250, "")]
    assert tilts_deg({"network.sites": write(tmp_path / "sites.csv", "x_m,y_m,azimuth,tilt", rows)}) == [3, 9, 5]


@pytest.mark.parametrize("values", [[-4, -6, 0], [20, 60, 80], [102, 96, 99], ["low", 2, 3]], ids=str)
def test_what_may_be_another_convention_is_refused_but_only_where_tilts_count(tmp_path, values):
    settings = file_of(tmp_path, "tilt", values)
    with pytest.raises(edgepad.InputError, match=r"below the horizon.*tilt=none"):
        batch_of("uma", settings)
    assert len(batch_of("loaded", settings | {"network.sectors": 3}).cells) == 9


def test_a_mechanical_tilt_is_read_only_if_chosen(tmp_path):
    settings = file_of(tmp_path, "mechanical_tilt", [1, 1, 1])
    assert (tilts_deg(settings)[0], tilts_deg(settings | {"network.site_columns": "tilt=3"})[0]) == (12, 1)


def test_rows_with_tilts_join_none_that_were_made_without(tmp_path):
    sites = file_of(tmp_path, "tilt", [2, 4, 6])["network.sites"]
    words = ["run", "uma", f"--set=network.sites={sites}", "--algorithms=local", "--placement=inline"]
    words += ["--out", out := tmp_path / "out"]
    assert "tilts of 9 of 9 antennas, from 2 to 6 degrees" in command_here(*words, "--drops=1").stderr
    assert command_here(*words, "--drops=2").returncode == 0
    (out / "manifest.json").write_text(json.dumps(json.loads((out / "manifest.json").read_text()) | {"left_out": []}))
    assert "tilts read from network.sites is 0 there, 3 here" in command_here(*words, "--drops=3").stderr


@pytest.mark.parametrize(("tilt_deg", "exact_cells"), [(12, 21), (11, 21), (6, 84)])
def test_exact_links_reach_further_where_distant_users_leave_the_null(tilt_deg, exact_cells):
    settings = {"network.cells": 111, "network.channel": "large", "network.near_cells": 6}
    batch = batch_of("uma", settings | {"propagation.downtilt_deg": tilt_deg})
    assert batch.source.topology.near.shape[1] == exact_cells
