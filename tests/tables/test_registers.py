"""The ways in which national registers and portals' services write a position."""

import json

import numpy as np
import pandas as pd
import pytest
from site_files import positions_of, suggested, town

from edgepad.support.errors import InputError
from edgepad.tables.positions.choice import Choice
from edgepad.tables.positions.reading import read_positions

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


@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table"])
def test_each_json_that_pandas_writes(tmp_path, orient):
    frame = pd.DataFrame(town(6), columns=["lon", "lat"]).assign(operator=["North", "South"] * 3)
    assert read(tmp_path, frame.to_json(orient=orient), "operator=South").coordinates.tolist() == town(6)[1::2]


RECORDS = [{"lon": east, "lat": north} for east, north in town(5)]
LON, LAT = np.transpose(town(5)).tolist()
FEATURES = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": point}} for point in town(5)]
SECTORS = {"sectors": [{"azimuth": 0}, {"azimuth": 120}]}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"lat": LAT, "lon": LON, "bands": list(range(9)), "city": "ours"}),
        json.dumps(dict(zip(["North", "East", "a", "b", "c"], RECORDS, strict=True))),
        json.dumps({f"site {number}": {"at": record, "id": number} for number, record in enumerate(RECORDS)}),
        json.dumps({f"site {number}": record | SECTORS for number, record in enumerate(RECORDS)}),
        json.dumps(dict(enumerate(FEATURES))),
        json.dumps({"status": 0, "data": {"total": 5, "list": RECORDS}}),
        json.dumps({"center": RECORDS[0], "sites": RECORDS, "operators": [{"name": "North"}]}),
        f"// Exported\n/* by\nus */ var sites = {json.dumps({'features': FEATURES})};\n",
        "\n".join(json.dumps(record | SECTORS) for record in RECORDS),
        "\n".join(json.dumps({"results": page}) for page in (RECORDS[:2], RECORDS[2:])),
    ],
    ids=lambda text: text[:30],
)
def test_records_wherever_a_json_file_keeps_them(tmp_path, text):
    assert read(tmp_path, text).coordinates.tolist() == town(5)


@pytest.mark.parametrize(
    "document",
    [{"bs": town(5)}, dict(enumerate(town(5))), {"first": LON, "second": LAT}],
    ids=["list", "keys", "columns"],
)
def test_json_without_names_is_refused_and_a_setting_keeps_every_site(tmp_path, document):
    with pytest.raises(InputError, match="do not say which columns"):
        read(tmp_path, json.dumps(document))
    assert positions_of(tmp_path / "sites", "2,1").coordinates.tolist() == town(5)


@pytest.mark.parametrize(
    "packed",
    [list, lambda records: dict(enumerate(records)), lambda records: pd.DataFrame(records).to_dict("list")],
    ids=["list", "keys", "columns"],
)
def test_sites_and_users_in_one_json_file_are_tables_to_choose_from(tmp_path, packed):
    with pytest.raises(InputError, match="several tables: 'sites', 'users'") as refusal:
        read(tmp_path, json.dumps({"sites": packed(RECORDS[:2]), "users": packed(RECORDS[2:])}))
    found = [positions_of(tmp_path / "sites", value).coordinates.tolist() for _, value in suggested(refusal.value)]
    assert found == [town(5)[:2], town(5)[2:]]


@pytest.mark.parametrize("document", [RECORDS[0], RECORDS[0] | {"bands": [800, 1800]}, FEATURES[0]])
def test_a_json_file_of_one_site(tmp_path, document):
    assert read(tmp_path, json.dumps(document)).coordinates.tolist() == town(5)[:1]


def test_json_that_cannot_be_read_whole_is_refused(tmp_path):
    steps = {"type": "GeometryCollection", "geometries": [{"type": "Point", "coordinates": [3, 9]}]}
    endless = {"a": []}
    for _ in range(100):
        endless = {"a": endless, "b": {"a": 1}}
    for text, message in [
        (json.dumps({"type": "Topology", "objects": {"sites": steps}}), "is TopoJSON"),
        (f"var sites = {json.dumps(RECORDS)};\nvar users = {json.dumps(RECORDS)};", "not JSON"),
        (json.dumps({"columns": ["lat", "lon"], "data": [[7, 45, 9]]}), "not JSON"),
        (json.dumps(endless), "do not say which columns"),
        (json.dumps({"center": RECORDS[0], "sites": ["45.07, 7.67", "45.08, 7.66"]}), "list of records"),
        (json.dumps({"center": RECORDS[0], "sites": dict(enumerate([*RECORDS, None]))}), "list of records"),
        (json.dumps({"count": 5} | dict(enumerate(RECORDS))), "list of records"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, text)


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
