"""Records in JSON, as portals, services and pandas write them."""

import json

import numpy as np
import pandas as pd
import pytest
from site_files import deployment_of, positions_of, suggested, town

from edgepad.support.errors import InputError

PLACES = [[-7.67, 45.0625], [-7.655, 45.075]]


def read(folder, text, where=None):
    (folder / "sites").write_text(text, "utf-8")
    return positions_of(folder / "sites", where=where)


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
    [{"bs": town(5)}, dict(enumerate(town(5))), {"a": LON, "b": LAT}, pd.DataFrame({"a": LON, "b": LAT}).to_dict()],
    ids=["list", "keys", "columns", "pandas"],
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
        (json.dumps(RECORDS[0] | {"sites": {"a": [45.07, 7.67], "b": [45.08, 7.66]}}), "list of records"),
        (json.dumps({"a": LON[:3], "b": LAT[:3]}), "list of records"),
        (json.dumps({"count": 5} | dict(enumerate(RECORDS))), "list of records"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, text)


def test_the_properties_of_features_keep_their_values(tmp_path):
    heights = zip([30, 12.5, None], town(3), strict=True)
    features = [{"attributes": {"height": height}, "geometry": {"x": x, "y": y}} for height, (x, y) in heights]
    (tmp_path / "a.json").write_text(json.dumps({"features": features}))
    np.testing.assert_equal(deployment_of(tmp_path / "a.json", antennas=True).height_m, [30, 12.5, np.nan])
