"""Files that could pass for a network, and files too large to look at."""

import gzip
import json
import resource

import numpy as np
import pyproj
import pytest
import scipy.io
from shorthand import command
from site_files import deployment_of, positions_of, suggested, town, write

from edgepad.support.errors import InputError
from edgepad.tables.positions.table import LIMITS

TOWN = town(6)
RECORDS = [{"lon": lon, "lat": lat} for lon, lat in TOWN]
FEATURES = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": point}} for point in TOWN]
ESRI = [{"attributes": {"n": 1}, "geometry": {"x": lon, "y": lat}} for lon, lat in TOWN]
UTM = "http://www.opengis.net/def/crs/EPSG/0/32632"


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None):
        (tmp_path / "sites").write_text(content if isinstance(content, str) else json.dumps(content))
        return positions_of(tmp_path / "sites", columns).coordinates

    return read


@pytest.mark.parametrize(("placed", "on_features"), [(0, False), (3, True), (6, False)])
def test_json_fg_applies_its_coordinate_system_to_place_alone(read, placed, on_features):
    to_utm, system = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform, {"coordRefSys": UTM}
    places = [{"place": {"type": "Point", "coordinates": to_utm(*point)}} for point in TOWN[:placed]] + [{}] * 6
    features = [one | place | (system if on_features else {}) for one, place in zip(FEATURES, places, strict=False)]
    found = read({"type": "FeatureCollection", "features": features} | ({} if on_features else system))
    np.testing.assert_allclose(found, TOWN, rtol=0, atol=1e-8)


def test_coordinates_in_quotes_are_numbers_and_other_text_is_no_position(read):
    points = [["n/a", 1], *([str(lon), str(lat)] for lon, lat in TOWN)]
    found = read([{"type": "Feature", "geometry": {"type": "Point", "coordinates": point}} for point in points])
    assert (np.isnan(found[0]).all(), found[1:].tolist()) == (True, TOWN)


def test_steps_on_esris_grid_are_no_coordinates(read):
    with pytest.raises(InputError, match="steps on a grid"):
        read({"transform": {"scale": [2, 2], "translate": [1, 1]}, "features": ESRI})


@pytest.mark.parametrize(
    "reply",
    [
        lambda total: {"total_count": total, "results": RECORDS},
        lambda total: {"nhits": total, "records": [{"fields": record} for record in RECORDS]},
        lambda total: {"result": {"total": total, "records": RECORDS, "_links": {"next": "/a"}}},
        lambda total: {"type": "FeatureCollection", "numberMatched": total, "features": FEATURES},
        lambda total: {"type": "FeatureCollection", "totalFeatures": str(total), "features": FEATURES},
        lambda total: {"meta": {"total": total}, "data": RECORDS},
        lambda total: "\n".join(json.dumps({"count": total, "results": page}) for page in (RECORDS[:2], RECORDS[2:])),
    ],
)
def test_a_reply_is_read_only_if_it_holds_all_that_it_counts(read, reply):
    assert read(reply(6)).tolist() == TOWN
    with pytest.raises(InputError, match="one page of a reply: it holds 6 of 4,200 records"):
        read(reply(4200))


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"exceededTransferLimit": True, "features": ESRI}, "6 records, and says there are more"),
        ({"properties": {"exceededTransferLimit": True}, "features": FEATURES}, "says there are more"),
        ({"links": [{"rel": "self"}, {"rel": "next"}], "features": FEATURES}, "says there are more"),
        ({"remark": "runtime error: Query timed out", "elements": RECORDS}, "Overpass reply that broke off"),
        ({"remark": "runtime error: Query timed out", "elements": []}, "Overpass reply that broke off"),
    ],
)
def test_nor_if_it_says_that_more_follow(read, reply, message):
    with pytest.raises(InputError, match=message):
        read(reply)


def moving(cars=4):
    return [(second, f"car{car}", 100 + 15 * second, 40 * car) for second in range(20) for car in range(cars)]


@pytest.mark.parametrize("header", ["time,id,x,y", "timestep_time,vehicle_id,vehicle_x,vehicle_y", "Date,UserID,x,y"])
def test_a_trace_is_neither_users_nor_sites(tmp_path, header):
    trace, sites = write(tmp_path / "a.csv", header, moving()), write(tmp_path / "b.csv", "x,y", [(0, 0), (500, 0)])
    time, who = header.split(",")[:2]
    for keys in ({"sites": sites, "users": trace}, {"sites": trace}):
        with pytest.raises(InputError, match=f"trace: its 80 rows follow 4 values of '{who}' over '{time}'"):
            deployment_of(**keys)


def test_but_one_moment_of_it_is_users_and_records_of_connections_are_sites(tmp_path):
    records = [(hour, f"u{hour % 3}", 500 * (hour % 7), 0) for hour in range(60)]
    sites, users = (write(tmp_path / f"{len(rows)}.csv", "time,user,x,y", rows) for rows in (records, moving()[:4]))
    found = deployment_of(sites, users=users)
    assert (len(np.unique(found.site_xy_m, axis=0)), len(found.user_xy_m)) == (7, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<fcd-export><timestep time="0"/></fcd-export>', "holds no vehicle or person"),
        ("$node_(0) set X_ 1.0\n$node_(0) set Y_ 4.0\n", "an ns-2 mobility trace"),
        ("0.5\t-1.40\t5200.3\t1800.6\n1.5\t-1.50\t5209.3\t1804.6\n", "'2: -1.40, -1.50', '3: 5200.3, 5209.3'"),
        ("site,latitude\nS1,45.06257\nS2,45.07203\n", "'site: S1, S2', 'latitude: 45.06257, 45.07203'"),
        ("gain_a,gain_b\n3.300e-07,1.170e-06\n", "'gain_a: 3.300e-07', 'gain_b: 1.170e-06'"),
        ({"Nodes": [{"Name": "a"}], "Links": [{"From": 1.25, "To": 2.5}]}, "any of its tables: 'Nodes', 'Links'"),
        ("x_m,y_m\n" + "".join(f"{n}e-7,{n}e-6\n" for n in range(6)), "6 positions all lie within a metre"),
        ("lat,lon\n" + "".join(f"45.000000{n},7\n" for n in range(6)), "6 positions all lie within a metre"),
    ],
)
def test_what_holds_no_network_gets_its_cause_and_no_columns_to_try(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert not suggested(refusal.value)


def test_a_simulators_stations_are_read_from_their_table(read):
    stations = [{"attributes": {"id": n, "coordinates": [500 * n, 0]}} for n in range(3)]
    found = read({"BaseStation": stations, "Link": [{"attributes": {"id": 1}}]}, "table=BaseStation,xy=coordinates")
    assert found.tolist() == [[0, 0], [500, 0], [1000, 0]]


def test_a_single_row_of_a_matrix_is_one_site(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"bs": [[1.0, 120, 80]], "carrier": 2e9})
    assert positions_of(tmp_path / "a.mat", "x=2,y=3").coordinates.tolist() == [[120, 80]]


@pytest.mark.parametrize(
    ("start", "repeated", "limit"),
    [
        ("x,y\n", "1,2\n", "rows"),
        ("x,y\n1,", "2", "characters in a line"),
        ("x,y", ",", "columns"),
        ("[", "{},", "objects and lists"),
        ("[[", "1,", "values"),
        ("<kml>", "<a/>", "tags"),
        ("<kml>", "<Folder/>", "tables"),
    ],
)
def test_each_limit_is_named(tmp_path, start, repeated, limit):
    (tmp_path / "a.gz").write_bytes(gzip.compress((start + repeated * (LIMITS[limit] + 1)).encode(), 1))
    with pytest.raises(InputError, match=f"over {LIMITS[limit]:,} {limit}"):
        positions_of(tmp_path / "a.gz")


@pytest.mark.parametrize(
    "content", ["[" * 100_000, "<kml><Document><Placemark>" + "<MultiGeometry>" * 100_000], ids=["JSON", "KML"]
)
def test_so_is_depth(read, content):
    with pytest.raises(InputError, match=r"nested|damaged"):
        read(content)


def test_the_largest_file_is_refused_under_a_cap_of_4_gb(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(b"[" + b"{}," * (2**28 // 3 - 1), 1))

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    done = command("run", "loaded", "--set", f"network.sites={path}", "--out", tmp_path / "out", preexec_fn=cap)
    assert (done.returncode, "objects and lists" in done.stderr) == (2, True)
