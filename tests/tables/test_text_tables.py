"""Positions in CSV and its kin."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from site_files import positions_of, suggested, town

from edgepad.support.errors import InputError

DEGREES = [[144.975, -37.815], [144.95, -37.8]]
TOWN = town(5)
METRES = [[1250.5, -300.0], [0.0, 12000.0]]
OPENCELLID = "GSM,505,1,801,86355,0,144.975,-37.815,1000,7,1,1,2,0\nLTE,505,1,801,1795,,144.95,-37.8,5716,9,1,1,2,0\n"


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, where=None):
        (tmp_path / "sites.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return positions_of(tmp_path / "sites.csv", columns, where)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon\n-37.815,144.975\n-37.8,144.95",
        "id,LNG,name,Lat\n1,144.975,a,-37.815\n2,144.95,b,-37.8\n",
        "Latitude (deg);Longitude (deg)\n-37,815;144,975\n-37,8;144,95\n",
        "Latitude (°N)\tLong [°E]\r\n-37.815\t144.975\r\n-37.8\t144.95\r\n".encode("utf-16"),
        "Längengrad;Breitengrad\n144,975;-37,815\n144,95;-37,8\n".encode("cp1252"),
        "Antennaht,Sitelat,Sitelng\n15,-37.815,144.975\n20,-37.8,144.95\n",
        "基站编号,基站经度,基站纬度\n1,144.975,-37.815\n2,144.95,-37.8\n",
        "flat,latitude,longtitude\n1,-37.815,144.975\n2,-37.8,144.95\n",
        "sep=;\nsite_lat;site_lon\n-37.815;144.975\n-37.8;144.95\n",
        "sep=:\ndecimalLatitude:decimalLongitude\n-37.815:144.975\n-37.8:144.95\n",
        "| lat | lon |\n|---|---|\n| -37.815 | 144.975 |\n| -37.8 | 144.95 |\n",
        'name  Lat (deg)  Lon (deg)\n"a b"  -37,815   144,975\n  c \t -37,8  144,95\n',
        "lat\t\tlon\n-37.815\t144.975\n-37.8\t144.95\n",
        "# lon lat\n1.44975e+02 -3.7815e+01\n1.4495e+02 -3.78e+01\n",
        "#,lat,lon\n1,-37.815,144.975\n2,-37.8,144.95\n",
        '"lat","lon"\n"-37,815","144,975"\n"-37,8","144,95"\n',
        'name,lat,lon\n"Roof, ""north""\n1,2,3",-37.815,144.975\n5" dish,-37.8,144.95\n',
        "Sites by latitude and longitude\nExported,2024\n\nlat,lon\n,\n-37.815,144.975\n\n-37.8,144.95\n,,\n",
        "Longitude, latitude\nlat;lon\n-37.815;144.975\n-37.8;144.95\n",
        "# it's \"ours\nlat,lon\n# lon,lat\n-37.815,144.975\n#-37.0,144.0\n-37.8,144.95\n",
        "lat,lon,note\n-37.815,144.975\nlat,lon,note\n-37.8,144.95,a,\n",
        "long name,lat,lat_error,lon,lon_error,x,y\na,-37.815,1,144.975,1,5,6\nb,-37.8,1,144.95,1,7,8\n",
        'lat;lon\n\u221237.815°;="144.975"\n\'-37.8;+144.95\u00a0\n',
        "lat,lon\n37.815 S,E144.975\n37°48'00\"S,144°57'E\n",
        OPENCELLID,
        "Cells in Melbourne\n" + OPENCELLID.replace(",", ";").replace(".", ","),
        OPENCELLID.replace(",505,", ",505.0,"),
        gzip.compress(b"radio,mcc,net,area,cell,unit,lon,lat,range,samples,a,b,c,d\n" + OPENCELLID.encode()),
    ],
    ids=lambda content: content[:30] if isinstance(content, str) else "bytes",
)
def test_forms_of_degrees(read, content):
    positions = read(content)
    assert positions.geographic
    assert positions.coordinates.tolist() == DEGREES


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n1250.5,-300\n0,12000\n",
        "Y_M;X_M\n-300;1250,5\n12000;0\n",
        "Easting (m);Northing (m)\n1.250,5;-300\n0;12.000\n",
        'POINT_X,POINT_Y\n"1,250.5",-300\n0,"12,000"\n',
        "x\ty\n1\u00a0250,5\t-300\n0\t12 000\n",
        "x;y\n1'250.5 m;-300 m\n0 m;12'000 m\n",
        "x,y,Sitelat,Sitelng\n1250.5,-300,1,2\n0,12000,3,4\n",
        "x y\n1250.500 -300.000\n0.000 12000.000\n",
    ],
)
def test_forms_of_metres(read, content):
    positions = read(content)
    assert not positions.geographic
    assert positions.coordinates.tolist() == METRES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y\n1.234,500\n", [[1.234, 500]]),
        ("x_m,y_m\n144.975,-37.815\n144.95,-37.8\n", DEGREES),
        ("x,y\n0,0\n", [[0, 0]]),
        ("x,y\n0,0\n50.5,20\n", [[0, 0], [50.5, 20]]),
    ],
)
def test_small_metres_that_are_not_ambiguous(read, content, expected):
    assert read(content).coordinates.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n,,\n", "is empty"),
        ("lat,lon\n", "no rows follow"),
        ("-37.8,144.9\n-37.7,144.8\n", "no header says.*'1: -37.8, -37.7', '2: 144.9, 144.8'"),
        ("Our sites\nlat,height\n1,2\n", "the names do not say.*'lat: 1', 'height: 2'"),
        ("-37.8,144.9\nlat,lon\n-37.7,144.8\n", "line 1: .*above the header"),
        ("lat,lon,Latitude\n1,2,3\n", "'lat', 'lon', 'Latitude' give several"),
        ("site_lat,site_lon,user_lat,user_lon\n1,2,3,4\n", "'site_lon'.*'user_lon' give several"),
        ("sitelat,sitelon,userlat,userlon\n1,2,3,4\n", "'sitelon'.*'userlon' give several"),
        ("flat,oblong\n1,2\n", "do not say"),
        ("radlat,radlon\n0.7,0.1\n", "do not say"),
        ("x1,y1,x2,y2\n1,2,3,4\n", "x=x1,y=y1 or [^ ]* [^ ]*x=x2,y=y2 to choose"),
        ("lat_deg,lat_min,lon_deg,lon_min\n37,48,144,57\n", "'lat_min' may hold a part"),
        ("lat,N/S,lon,E/W\n37.8,S,144.9,E\n", "'N/S' may hold a part"),
        ("x_km,y_km\n1,2\n", "'x_km' is marked 'km'"),
        ("lat (rad),lon (rad)\n1,2\n", "marked 'rad'"),
        ("lat,lon (°W)\n40,74\n", "marked 'w'"),
        ("x,y\n144.975,-37.815\n144.95,-37.8\n", "line 2: x is '144.975'.*look like degrees.*lat=y,lon=x"),
        ("x,y\n52.52012,13.40495\n40.4168,-3.7038\n", "look like degrees"),
        ("x,y\n" + "144.975,-37.815\n144.95,-37.8\n" * 4 + "-9999,-9999\n", "look like degrees"),
        ("x;y\n500;20\n1.234;700\n", "line 3: x is '1.234'.*decimals or thousands"),
        ('x,y\n"1,234",500\n', "line 2: x is '1,234'.*decimals or thousands"),
        ("x;y\n100.5;200.5\n300,5;400\n", "line 3: x is '300,5'.*another decimal mark"),
        ("x,y\n1e999,0\n", "line 2: x is '1e999'"),
        ("x,y\n1_000,0\n", "line 2: x is '1_000', not a number"),
        ("name,x,y\na,100,200\nb,300,400\nTotal,400,600\n", "line 4: .*summary"),
        ("lat,lon\n144.9,-37.8\n", "line 2: lat is '144.9'.*swap"),
        ("lat,lon\n1,2\n\n1,181\n", "line 4: lon is '181', out of range"),
        ("lat,lon\n5812000,320000\n", "If metres"),
        ("lat,lon\nnan,2\n1,2\n", "line 2: lat is 'nan'"),
        ("lat,lon\n1,2\n#N/A,#N/A\n", "line 3: lon is '#N/A'"),
        ("id,lat,lon\n1,,2\n", "line 2: lat is empty"),
        ("lat;lon\n-37.815.170;144.9\n", "lat is '-37.815.170'"),
        ("lat,lon\n-37.8 S,144.9\n", "lat is '-37.8 S'"),
        ("lat,lon\n37.8 E,44.9\n", "lat is '37.8 E'"),
        ("lat,lon\n37°61',44.9\n", "lat is"),
        ("lat,lon\n-37,81,144,96\n", "line 2: .*too few fields for 2 columns"),
        ("lat,lon,a,b\n-37,81,144,96,,\n", "line 2: .*too few fields for 4 columns"),
        ("lat,lon\n1,2\n3\n", "line 3: lon is empty"),
        ("id lat lon height\n1 2 3 4\n2 3 4\n", "line 3: .*too few fields for 4 columns"),
        ('lat,lon,name\n1,2,"a\n3,4,b\n', "line 2: .*not closed"),
        ('lat,lon,name\n1,2,"a\n3,4,"b"\n', "line 2: .*not closed"),
        ('name,lat,lon\n"a\nb",1,2\nc,x,4\n', "line 4: lat is 'x'"),
        ("id,lat,lon\n1,2,3\n#2,3,4\n", "line 3: .*a comment or a row"),
        ("bands,lat,lon\n800/1800,2,3\n#800/1800,3,4\n", "line 3: .*a comment or a row"),
        ("id,geom\n1,SRID=32632;POINT(1 2)\n2,SRID=3857;POINT(1 2)\n", "mixes the coordinate systems"),
        ("id,geom\n1,POINT(1 2)\n#2,POINT(1 2)\n", "line 3: .*a comment or a row"),
        (OPENCELLID.replace("144.975", ""), "line 1: lon is empty"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, content, message):
    with pytest.raises(InputError, match=r"sites\.csv.*" + message) as error:
        read(content)
    assert "\n" not in str(error.value)


@settings(derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(st.floats(-180, 180), st.floats(-90, 90), st.text('aé ,;|\t"1.', max_size=6)), min_size=1, max_size=4
    ),
    order=st.permutations(range(3)),
    separator=st.sampled_from(",;\t|"),
    decimal_mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_any_written_table_is_read_exactly(tmp_path_factory, rows, order, separator, decimal_mark, quoting, encoding):
    text = io.StringIO()
    cells = [(*(repr(angle).replace(".", decimal_mark) for angle in row[:2]), row[2]) for row in rows]
    table = [[row[column] for column in order] for row in [("lon", "lat", "name"), *cells]]
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(table)
    path = tmp_path_factory.getbasetemp() / "any-table.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert positions_of(path).coordinates.tolist() == [list(row[:2]) for row in rows]


def column_of(name, form, separator=";"):
    text = io.StringIO()
    rows = [[f"S{row}", form.format(lon=lon, lat=lat), "800/1800"] for row, (lon, lat) in enumerate(TOWN)]
    csv.writer(text, delimiter=separator).writerows([["code", name, "bands"], *rows])
    return text.getvalue()


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("geom", "POINT({lon} {lat})"),
        ("lat_long", "Point Z ({lon} {lat} 240)"),
        ("wkt", "SRID=4326;MULTIPOINT (({lon} {lat}))"),
        ("Geo Point", "{lat}, {lon}"),
        ("location(latitude/lontitude)", "{lat}/{lon}"),
        ("LngLat", "[{lon},{lat}]"),
        ("Lat Lon", "{lat} {lon}"),
        ("latlng", "1 High Street\n({lat}, {lon})"),
        ("shape", "{{'type': 'Point', 'coordinates': ({lon}, {lat})}}"),
        ("place", "{lon}E {lat}N"),
        ("shape", '{{"coordinates": [{lon}, {lat}], "type": "Point"}}'),
        ("shape", '{{\n "lat": {lat},\n "lng": {lon}\n}}'),
        ("place", "{{'longitude': '{lon}', 'latitude': '{lat}'}}"),
    ],
)
def test_points_in_one_column(read, name, form, separator):
    positions = read(column_of(name, form, separator))
    assert (positions.geographic, positions.coordinates.tolist()) == (True, TOWN)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ('place\n"144.975, -37.815"\n"144.950, -37.8"\n', None),
        ("id;place\n1;-37,815 144,975\n2;-37,800 144,95\n", None),
        ("POINT(144.975 -37.815)\nPOINT(144.95 -37.8)\n", None),
        ("geo_point_2d\n-37.815, 144.975\n-37.8, 144.95\n", None),
        ("id,geom\n1,SRID=4326;POINT(144.975 -37.815)\n2,SRID=4326;POINT(144.95 -37.8)\n", None),
        ("geo_point_2d;wkt\n-37.815, 144.975;POINT(144.975 -37.815)\n-37.8, 144.95;POINT(144.95 -37.8)\n", None),
        ("Our sites\nid,geom\n1,POINT(144.975 -37.815)\n2,POINT(144.95 -37.8)\n", None),
        ("-37,8150 144,975\n-37,8000 144,95\n", "1,2"),
        ("<b>Sites</b>\nlat,lon\n-37.815,144.975\n-37.8,144.95\n", None),
        ("-37.815,144.975\n-37.8,144.95\n", "1,2"),
        ("Our sites\n\n144,975;-37,815\n144,95;-37,8\n", "[2, 1]"),
        ("% from MATLAB\n1  -37.815  144.975\n2  -37.8  144.95\n", "2,3"),
        ("# id B L\n1 -37.815 144.975\n2 -37.8 144.95\n", "B,L"),
        ("Sites,,\nid,Breite,Länge\n1,-37.815,144.975\n2,-37.8,144.95\n", "breite, Länge"),
        ("id,2023,B,L\n1,5,-37.815,144.975\n2,6,-37.8,144.95\n", "B,L"),
        ("X,Y\n144.975,-37.815\n144.95,-37.8\n", "Y,X"),
        ("lat,lon\n144.975,-37.815\n144.95,-37.8\n", "lat=lon,lon=lat"),
        ("# made by us\n-37.815,144.975,2\n#-37.000,144.000,2\n-37.8,144.95,2\n", "1,2"),
        ("Longitude, latitude\n-37.815;144.975\n-37.8;144.95\n", "1,2"),
        ("a_lat,a_lon,b_lat,b_lon\n1,2,-37.815,144.975\n1,2,-37.8,144.95\n", "lon=b_lon,lat=3"),
        ("geom\nPOINT(-37.815 144.975)\nPOINT(-37.8 144.95)\n", "latlon=geom"),
    ],
)
def test_other_ways_to_the_same_degrees(read, content, columns):
    positions = read(content, columns)
    assert (positions.geographic, positions.coordinates.tolist()) == (True, DEGREES)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("1250.5 -300\n0 12000\n", "x=1,y=2"),
        ("x,y\n1250.5,-300\n0,12000\n", "y,x"),
        ("x,y\n1250.5,-300\n0,12000\n", "x,y"),
        ("id;at\n1;(1250.5, -300)\n2;(0, 12000)\n", "xy=at"),
        ("geom\nPOINT (1250.5 -300)\nPOINT (0 12000)\n", None),
    ],
)
def test_other_ways_to_the_same_metres(read, content, columns):
    positions = read(content, columns)
    assert (positions.geographic, positions.coordinates.tolist()) == (False, METRES)
    assert bool(positions.doubts) == ("POINT" in content)


def lines(form, header=""):
    return header + "".join(form.format(row=row, lon=lon, lat=lat) + "\n" for row, (lon, lat) in enumerate(TOWN))


@pytest.mark.parametrize(
    ("content", "columns", "right"),
    [
        (lines("{lon},{lat}", "X,Y\n"), None, 0),
        (lines("{lat},{lon}", "X,Y\n"), None, 1),
        (lines("{lon},{lat}", "X,Y\n"), "X,Y", 0),
        (lines("1,2,{lat},{lon}", "user lat,user lon,site lat,site lon\n"), None, 1),
        (lines("{lat},{lon},N", "lat,lon,N/S\n"), None, 0),
        (lines("{lat},{lon}", "lat,lon\n"), "lon,lat", 0),
        (column_of("coordinates", "{lat}, {lon}"), None, 0),
        (column_of("my place", "[{lon}, {lat}]"), None, 1),
        (lines("POINT(1 2);{lat}, {lon}", "district;mast\n"), None, 1),
        (lines("POINT(1 2),POINT({lon} {lat})", "office,mast\n"), None, 1),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_what_is_ambiguous_is_refused_with_a_setting_that_reads_it(read, content, columns, right):
    with pytest.raises(InputError) as error:
        read(content, columns)
    key, value = suggested(error.value)[right]
    assert (key, read(content, value).coordinates.tolist()) == ("site_columns", TOWN)


OPERATORS = 'name,Net,lat,lon\n"North, Inc.",01,1,1\nSouth,1.0,2,2\nsouth ,2,3,3\n,3,4,4\n'


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("name=South", [2, 3]),
        ("net=1", [1, 2]),
        ("name=North, Inc.", [1]),
        ("1=SOUTH, 2=2", [3]),
        ("net=2,net=3", [3, 4]),
        ("name=", [4]),
        ('{name = "South", net = 1}', [2]),
    ],
)
def test_where_keeps_the_rows_that_meet_every_condition(read, where, rows):
    assert read(OPERATORS, where=where).coordinates[:, 0].tolist() == rows


@pytest.mark.parametrize(
    ("columns", "where", "message"),
    [
        ("3,5", None, "no column '5'. Give a number from 1 to 4, or one of 'name', 'Net'"),
        ("0,1", None, "no column '0'"),
        ("3,lat", None, "gives lat twice"),
        ("1,2,3", None, "not allowed"),
        ("lat=3", None, "not allowed"),
        ("lat=3,x=4", None, "not allowed"),
        ("3,", None, "not allowed"),
        ("hight=3", None, "Did you mean height"),
        ("table=2", None, "only one"),
        ("crs=EPSG:1", None, "no known coordinate system"),
        (None, "South", "COLUMN=VALUE"),
        (None, "operator=South", "no column 'operator'"),
        (None, "name=West", "no row .* has name = 'West'. Choose from 'North, Inc.', 'South'"),
        (None, "name=South,name=West", "has name = 'West'"),
        (None, "name=South,net=3", "conditions before it has net = '3'. Choose from '1.0', '2'"),
    ],
)
def test_bad_choices_name_the_remedy(read, columns, where, message):
    with pytest.raises(InputError, match=message):
        read(OPERATORS, columns, where)


def test_rows_keep_their_lines_across_blocks(read, monkeypatch):
    monkeypatch.setattr("edgepad.tables.positions.delimited._BLOCK", 7)
    monkeypatch.setattr("edgepad.tables.positions.delimited._BATCH_ROWS", 2)
    monkeypatch.setattr("edgepad.tables.positions.numbers._BATCH_ROWS", 3)
    positions = read(lines('"é\r\n{row}",{lat},{lon}\r\nname,lat,lon\r\nname,lat,lon\r', "name,lat,lon\r\n"))
    assert (positions.coordinates.tolist(), positions.table.numbers.tolist()) == (TOWN, [2, 6, 10, 14, 18])


@settings(max_examples=100)
@given(
    st.lists(
        st.sampled_from([*'\n\n,,; \t"#{}[]<', "lat", "lon", "x", "y", "1", "44.493", "1e999", "POINT(1 2)", "°"])
    ),
    st.sampled_from([None, "1", "1,2", "x=2,y=1", "xy=1"]),
)
def test_any_text_gives_positions_or_one_line_of_error(tmp_path_factory, pieces, columns):
    (path := tmp_path_factory.getbasetemp() / "any-text.csv").write_text("".join(pieces), encoding="utf-8")
    try:
        outcome = positions_of(path, columns).placed.any()
    except InputError as error:
        outcome = path.name in str(error) and "\n" not in str(error)
    assert outcome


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
def test_degrees_minutes_and_seconds(read, header, row):
    found = read(
        "\n".join([header, *(row.format(*parts) for parts in [(45, 3, 45, 7, 40, 12), (45, 4, 30, 7, 39, 18)])])
    )
    np.testing.assert_allclose(found.coordinates, [[-7.67, 45.0625], [-7.655, 45.075]], rtol=1e-12)


def test_a_network_of_a_few_metres_is_doubted(read):
    assert "Convert kilometres" in read("x,y\n0,0\n12,0\n0,11").doubts[0]


@pytest.mark.parametrize("text", ["x,y\n853818,5632577\n854518,5632577", "xy\n853818 5632577\n854518 5632577"])
def test_metres_on_an_unnamed_grid_are_doubted_and_either_answer_ends_the_doubt(read, text):
    (doubt,) = read(text).doubts
    mercator, metres = (read(text, value) for _, value in suggested(doubt))
    east, north = np.array([853818, 5632577]) / 6378137
    np.testing.assert_allclose(mercator.coordinates[0], np.degrees([east, np.arctan(np.sinh(north))]))
    assert (np.ptp(metres.coordinates, axis=0).tolist(), mercator.doubts, metres.doubts) == ([700, 0], (), ())
    assert read("x,y\n0,0\n700,0").doubts == ()


def test_packed_degrees_are_named_and_no_setting_is_offered(read):
    with pytest.raises(InputError, match="packed as DDMMSS") as refusal:
        read("lat,lon\n450345,-74012\n450430,-73918")
    assert not suggested(refusal.value)


@pytest.mark.parametrize("fault", ["1,{lon},{lat},a,b", "1,{lon},n/a"])
def test_a_faulty_row_is_counted_though_it_comes_first_or_rows_are_chosen(read, fault):
    rows = fault.format(lon=11.34, lat=44.49) + "\n" + lines("1,{lon},{lat}") + lines("2,{lon},{lat}")
    for text in (rows, rows.replace(",a,b", ",a"), "net,lon,lat\n" + rows):
        found = read(text, "3,2", "1=1")
        assert (found.placed.tolist(), found.coordinates[1:].tolist()) == ([False] + [True] * 5, TOWN)
