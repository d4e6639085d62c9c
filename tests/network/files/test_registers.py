"""The ways in which national registers and portals' services write a position."""

import json

import numpy as np
import pytest
from site_files import positions_of, suggested

from edgepad.network.errors import InputError
from edgepad.network.files.positions.choice import Choice
from edgepad.network.files.positions.reading import read_positions

PLACES = [[-7.67, 45.0625], [-7.655, 45.075]]
PARTS = [(45, 3, 45, 7, 40, 12), (45, 4, 30, 7, 39, 18)]


def read(folder, text, where=None):
    (folder / "sites").write_text(text, "utf-8")
    return read_positions(folder / "sites", Choice.parse("network.site_columns", None, where))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("ID;DG_LAT;MN_LAT;SC_LAT;NS_LAT;DG_LON;MN_LON;SC_LON;EW_LON", "3;{};{};{};N;{};{};{},0;W"),
        ("X,Y,LatDeg,LatMin,LatSec,LatDir,LonDeg,LonMin,LonSec,LonDir", "853818.2,5631377.2,{},{},{},N,{},{},{},W"),
        ("", "LO|1000|KNKA|N|123.4|{}|{}|{}|N|{}|{}|{}|W|"),
        ("", "A1,N,{},{},{},W,{},{},{}"),
        ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec", "{},{},{},-{},{},{}"),
        ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec,lat,lon", "1,2,3,4,5,6,{} {} {}N,{} {} {}W"),
        ("lat,lon", "{}-{:02}-{}.0N,{:03}-{}-{}W"),
        ("lat,lon", "{} {} {} N,W {} {} {}"),
    ],
)
def test_degrees_minutes_and_seconds(tmp_path, header, row):
    found = read(tmp_path, "\n".join([header, *(row.format(*parts) for parts in PARTS)]))
    np.testing.assert_allclose(found.coordinates, PLACES, rtol=1e-12)


def test_records_whose_columns_lie_one_level_down(tmp_path):
    node, way = ({"lat": north, "lon": east} for east, north in PLACES)
    ours, theirs = {"tags": {"operator": "North"}}, {"tags": {"operator": "South"}}
    overpass = {"version": 0.6, "elements": [node | ours, node | theirs, {"center": way} | ours]}
    assert read(tmp_path, json.dumps(overpass), "operator=North").coordinates.tolist() == PLACES
    ckan = {"success": True, "result": {"fields": [{"id": "lat"}, {"id": "lon"}], "records": [node, way]}}
    assert read(tmp_path, json.dumps(ckan)).coordinates.tolist() == PLACES


def test_a_network_of_a_few_metres_is_doubted(tmp_path):
    assert "Convert kilometres" in read(tmp_path, "x,y\n0,0\n12,0\n0,11").doubts[0]


@pytest.mark.parametrize("text", ["x,y\n853818,5632577\n854518,5632577", "xy\n853818 5632577\n854518 5632577"])
def test_metres_on_an_unnamed_grid_are_doubted_and_either_answer_ends_the_doubt(tmp_path, text):
    (doubt,) = read(tmp_path, text).doubts
    mercator, metres = (positions_of(tmp_path / "sites", value) for _, value in suggested(doubt))
    east, north = np.array([853818, 5632577]) / 6378137
    np.testing.assert_allclose(mercator.coordinates[0], np.degrees([east, np.arctan(np.sinh(north))]))
    assert (np.ptp(metres.coordinates, axis=0).tolist(), mercator.doubts, metres.doubts) == ([700, 0], (), ())
    assert read(tmp_path, "x,y\n0,0\n700,0").doubts == ()


def test_packed_degrees_are_not_offered_as_metres(tmp_path):
    (path := tmp_path / "sites").write_text("lat,lon\n450345,-74012\n450430,-73918\n450359,-73900")
    with pytest.raises(InputError, match="packed as DDMMSS") as refusal:
        positions_of(path)
    assert not suggested(refusal.value)
    path.write_text("lat,lon\n450385,74012\n450430,73918\n450359,73900")
    with pytest.raises(InputError, match="if they are metres"):
        positions_of(path)
