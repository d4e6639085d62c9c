"""Maps, workbooks, MAT-files and archives. GDAL, XlsxWriter, SciPy and hdf5storage write the samples."""

import gzip
import http.server
import json
import sqlite3
import struct
import sys
import threading
import zipfile
from contextlib import closing

import hdf5storage
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import scipy.io
import xlsxwriter
from site_files import positions_of, suggested, town, write

from edgepad.support.errors import InputError
from edgepad.tables import text
from edgepad.tables.positions.formats import file_digest

TOWN = town(6)
LON, LAT = np.array(TOWN).T
OPERATORS = ["North", "Süd"] * 3
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


def mapped(path, points=TOWN, crs="EPSG:4326", **options):
    shapes = np.array([point and struct.pack("<BIdd", 1, 1, *point) for point in points], object)
    operators = np.resize(np.array(OPERATORS, object), len(points))
    pyogrio.raw.write(path, shapes, [operators], ["operator"], geometry_type="Point", crs=crs, **options)
    return path


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"folder/{file.name}")
        archive.writestr("__MACOSX/._sites.shp", "resource fork")
        archive.writestr("README.txt", "Made up")
    return path


def in_form(folder, suffix, points=TOWN):
    path, rows = folder / f"sites.{suffix}", [(OPERATORS[row % 2], *point) for row, point in enumerate(points)]
    if suffix == "xlsx":
        return workbook(path, Sites=[["Our sites"], [], ["operator", "Longitude", "Latitude"], *rows])
    if suffix == "mat":
        operators, lon, lat = zip(*rows, strict=True)
        scipy.io.savemat(path, {"operator": np.array(operators, object), "lon": lon, "lat": lat}, do_compression=True)
    elif suffix == "json":
        path.write_text(json.dumps([{"operator": name, "at": {"lat": lat, "lon": lon}} for name, lon, lat in rows]))
    elif suffix == "csv":
        write(path, "operator,lon,lat", rows)
    elif suffix.endswith(".gz"):
        path.write_bytes(gzip.compress(in_form(folder, suffix[:-3], points).read_bytes()))
    elif suffix.endswith(".zip"):
        in_form(folder, suffix[:-4], points)
        zipped(path, list(folder.iterdir()))
    elif suffix == "ods":
        columns = [
            np.array(column, object if index == 0 else float) for index, column in enumerate(zip(*rows, strict=True))
        ]
        pyogrio.raw.write(path, None, columns, ["operator", "lon", "lat"], driver="ODS")
    else:
        mapped(path, points, driver={"kml": "KML", "geojsonl": "GeoJSONSeq"}.get(suffix))
    return path


FORMS = ["geojson", "geojsonl", "json", "kml", "gpkg", "shp", "xlsx", "ods", "mat"]
FORMS += ["csv.gz", "csv.zip", "shp.zip", "kml.zip", "xlsx.zip"]


@pytest.mark.parametrize("suffix", FORMS)
def test_every_format_gives_the_same_bits_and_can_choose_an_operator(tmp_path, suffix):
    positions = positions_of(in_form(tmp_path, suffix), where="operator=süd")
    assert (positions.geographic, positions.coordinates.tolist(), positions.doubts) == (True, TOWN[1::2], ())


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.zip", "shp", "xlsx", "mat"])
def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch, suffix):
    path = in_form(tmp_path, suffix, TOWN * 100)
    packed = suffix.endswith(("gz", "zip", "xlsx", "ods", "mat", "shp"))  # a Shapefile's parts count together
    monkeypatch.setattr(text, "LARGEST_FILE_BYTES", path.stat().st_size - (not packed))
    with pytest.raises(InputError, match="once unpacked"):
        positions_of(path)


@pytest.mark.parametrize("suffix", ["geojson", "kml", "gpkg", "shp", "xlsx", "mat", "shp.zip"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    path = in_form(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="damaged, cut short"):
        positions_of(path)


@pytest.mark.parametrize(
    ("suffix", "crs"), [("geojson", "EPSG:3035"), ("gpkg", "EPSG:4258"), ("gpkg", "EPSG:4806"), ("shp", "EPSG:3857")]
)
def test_coordinate_systems_whatever_their_axes_and_meridian(tmp_path, suffix, crs):
    points = np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(LON, LAT))
    positions = positions_of(mapped(tmp_path / f"sites.{suffix}", points.tolist(), crs))
    np.testing.assert_allclose(positions.coordinates, TOWN, rtol=0, atol=1e-7)


def test_known_points_of_projections_in_text(tmp_path):
    ewkt = write(tmp_path / "a.csv", "geom", [["SRID=32632;POINT(500000 0)"]])
    np.testing.assert_allclose(positions_of(ewkt).coordinates, [[9, 0]], atol=1e-9)
    feet = write(tmp_path / "b.csv", "x_ft,y_ft", [[984250, 0]])  # the origin of Long Island's state plane
    found = positions_of(feet, "x=1,y=2,crs=EPSG:2263").coordinates
    np.testing.assert_allclose(found, [[-74, 40 + 1 / 6]], atol=2e-5)
    esri = {
        "spatialReference": {"wkid": 102100},
        "features": [{"attributes": {}, "geometry": {"x": 1113194.9, "y": 0}}],
    }
    (tmp_path / "c.json").write_text(json.dumps(esri))
    np.testing.assert_allclose(positions_of(tmp_path / "c.json").coordinates, [[10, 0]], atol=1e-6)


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_map_without_a_coordinate_system(tmp_path, suffix):
    assert positions_of(mapped(tmp_path / f"a.{suffix}", crs=None)).coordinates.tolist() == TOWN
    plane = positions_of(path := mapped(tmp_path / f"b.{suffix}", [[500000, 0]], None))
    assert (plane.geographic, "names no coordinate system" in plane.doubts[0]) == (False, True)
    np.testing.assert_allclose(positions_of(path, "crs=EPSG:32632").coordinates, [[9, 0]], atol=1e-9)


@pytest.mark.parametrize("suffix", ["geojson", "shp"])
def test_a_feature_without_a_point_is_a_row_without_a_position(tmp_path, suffix):
    positions = positions_of(mapped(tmp_path / f"sites.{suffix}", [*TOWN[:2], None, *TOWN[2:]]))
    assert positions.table.numbers[~positions.placed].tolist() == [3]
    assert positions.coordinates[positions.placed].tolist() == TOWN


def test_each_point_of_a_multipoint_is_a_row(tmp_path):
    wkb = struct.pack("<BII", 1, 4, len(TOWN)) + b"".join(struct.pack("<BIdd", 1, 1, *point) for point in TOWN)
    for path in (tmp_path / "a.gpkg", tmp_path / "a.geojson"):
        pyogrio.raw.write(path, np.array([wkb], object), [], [], geometry_type="MultiPoint", crs="EPSG:4326")
        assert positions_of(path).coordinates.tolist() == TOWN


def test_no_json_feature_is_lost_or_invented(tmp_path):
    def read(document):
        (tmp_path / "a.json").write_text(json.dumps(document))
        return np.nan_to_num(positions_of(tmp_path / "a.json").coordinates).tolist()

    features = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": point}} for point in TOWN]
    nesting = {"type": "feature", "geometry": features[0]["geometry"], "properties": {"office": features[1]}}
    assert read({"features": [nesting, None, *features[1:]]}) == [TOWN[0], [0, 0], *TOWN[1:]]
    assert read({"results": [{"geo_shape": feature} for feature in features]}) == TOWN
    assert read({"type": "MultiPoint", "coordinates": TOWN}) == TOWN


def test_kml_folders_are_joined_and_can_be_chosen(tmp_path):
    marks = [
        f"<Placemark><LookAt><longitude>1</longitude></LookAt><MultiGeometry><Point><coordinates>\n {lon}, {lat},30 "
        "</coordinates></Point><LineString><coordinates>1,2 3,4</coordinates></LineString></MultiGeometry></Placemark>"
        for lon, lat in TOWN
    ]
    folders = f"<Folder><name>A</name>{''.join(marks[:2])}</Folder><Folder><name>B</name>{''.join(marks[2:])}</Folder>"
    (path := tmp_path / "a.kml").write_text(f'\n<?xml version="1.0"?><kml xsi:x="y">{folders}</kml>', "utf-16")
    assert positions_of(path).coordinates.tolist() == TOWN
    assert positions_of(path, where="folder=B").coordinates.tolist() == TOWN[2:]


def test_the_only_table_with_positions_is_read_and_several_need_a_choice(tmp_path):
    notes, rows = [["Prices", 1.5, 2.5]], [["lon", "lat"], *TOWN]
    one = positions_of(workbook(tmp_path / "one.xlsx", Notes=notes, Empty=[], Masts=rows))
    assert (one.coordinates.tolist(), one.doubts[0][:22]) == (TOWN, "read the table 'Masts'")
    mapped(tmp_path / "two.gpkg", TOWN[:2], layer="old")
    for path in (
        workbook(tmp_path / "two.xlsx", **{"old": rows[:3], "Bob's, new": rows}),
        mapped(tmp_path / "two.gpkg", layer="new sites", append=True),
        zipped(tmp_path / "two.zip", [mapped(tmp_path / "old.geojson", TOWN[:2]), in_form(tmp_path, "csv")]),
    ):
        with pytest.raises(InputError, match="several tables") as error:
            positions_of(path)
        found = [positions_of(path, value).coordinates.tolist() for _, value in suggested(error.value)]
        assert sorted(found) == [TOWN[:2], TOWN]


def test_a_sheet_keeps_its_numbers_of_rows_and_columns(tmp_path):
    rows = [[], [], *([None, None, "two\nlines", lat, lon] for lon, lat in TOWN)]
    positions = positions_of(workbook(tmp_path / "a.xlsx", Sites=rows), "4,5")
    assert (positions.coordinates.tolist(), positions.table.numbers.tolist()) == (TOWN, [3, 4, 5, 6, 7, 8])
    metres = positions_of(workbook(tmp_path / "b.xlsx", Sites=[["x", "y"], [1.234, 500.125]]))
    assert metres.coordinates.tolist() == [[1.234, 500.125]]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("cell", ["XFD7000", "XFD6000"])
def test_a_cell_far_from_the_table_takes_no_more_memory_than_the_limit(tmp_path, cell):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        (sheet := book.add_worksheet()).write("A1", "lat")
        sheet.write(cell, 1)
    with pytest.raises(InputError, match="far from the table"):
        positions_of(tmp_path / "a.xlsx")


@pytest.mark.parametrize("version", ["4", "5", "7.3"])
@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"Lat": LAT[None], "Lng": LON[:, None], "x": 1.0, "y": 2.0, "gain": np.ones((40, 40))}, None),
        ({"bs_latlon": np.column_stack([LAT, LON])}, None),
        ({"lonlat": np.array([LON, LAT])}, None),
        ({"lon": LON.reshape(3, 2).T, "lat": LAT.reshape(3, 2).T}, None),
        ({"bs": np.column_stack([np.arange(6), LAT, LON, np.ones((6, 5))])}, "2,3"),
    ],
)
def test_matlab_arrays(tmp_path, version, variables, columns):
    if version == "7.3":
        hdf5storage.savemat(str(tmp_path / "a.mat"), variables, store_python_metadata=False)
    else:
        scipy.io.savemat(tmp_path / "a.mat", variables, format=version)
    assert positions_of(tmp_path / "a.mat", columns).coordinates.tolist() == TOWN


def test_matlab_structs_and_complex_metres(tmp_path):
    def read(**variables):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        return positions_of(tmp_path / "a.mat").coordinates.tolist()

    assert read(bs={"lat": LAT, "lon": LON, "name": "ours"}) == TOWN
    assert read(bs=np.array(list(map(tuple, TOWN)), [("lon", object), ("lat", object)])) == TOWN
    assert read(bs=np.array([100 + 200j, -300.5j])) == [[100, 200], [0, -300.5]]
    with pytest.raises(InputError, match=r"do not say.*'bs_1: 11.34"):
        read(bs=np.array(TOWN))
    with pytest.raises(InputError, match="lat has 5 values for 6 positions"):
        read(lon=LON, lat=LAT[1:])


def test_no_site_of_a_matlab_grid_or_a_small_matrix_is_lost(tmp_path):
    east_m, north_m = np.meshgrid(500.0 * np.arange(40), 400.0 * np.arange(35))
    for variables in ({"X": east_m, "Y": north_m}, {"bs": {"x": east_m, "y": north_m}}):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        expected = [[500 * column, 400 * row] for column in range(40) for row in range(35)]
        assert positions_of(tmp_path / "a.mat").coordinates.tolist() == expected
    for variable, columns in (("bs_xy", None), ("bs", "x=1,y=2")):
        scipy.io.savemat(tmp_path / "a.mat", {variable: [[0.0, 500, 250], [0, 0, 433]]})
        with pytest.raises(InputError, match=f"{variable} is 2 by 3, so it may hold two positions or three"):
            positions_of(tmp_path / "a.mat", columns)


def test_a_shapefiles_side_files_are_needed_and_are_part_of_its_identity(tmp_path):
    digests = {file_digest(path := mapped(tmp_path / "a.shp"))}
    with pytest.raises(InputError, match=r"Give the \.shp"):
        positions_of(tmp_path / "a.dbf")
    (tmp_path / "a.prj").write_text("nonsense")
    with pytest.raises(InputError, match="damaged"):
        positions_of(path)
    for suffix in ("prj", "dbf", "shx"):
        (tmp_path / f"a.{suffix}").unlink()
        digests.add(file_digest(path))
    assert len(digests) == 4
    with pytest.raises(InputError, match=r"lacks its \.shx"):
        positions_of(path)


@pytest.fixture
def url():
    """Of a server on the loopback address, which nothing may ask."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}/a"
        server.shutdown()
    assert asked == []


POINT = '"features": [{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}]'
LAYER = '<OGRVRTLayer name="a"><SrcDataSource>/vsicurl/URL</SrcDataSource></OGRVRTLayer>'
VRT = f"<OGRVRTDataSource>{LAYER}</OGRVRTDataSource>"


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        ("geojson", '{"crs": {"type": "link", "properties": {"href": "URL"}}, ' + POINT + "}", "no known coordinate"),
        ("geojson", '{"crs": "URL", ' + POINT + "}", "no known coordinate"),
        ("geojson", '{"crs": "+proj=longlat +ellps=bessel +nadgrids=URL.tif", ' + POINT + "}", "coordinate system"),
        ("kml", "<kml><NetworkLink><Link><href>URL</href></Link></NetworkLink></kml>", "links are not followed"),
        ("kml", '<!DOCTYPE kml [<!ENTITY a SYSTEM "URL">]><kml>&a;</kml>', "entities"),
        ("kml", '<!DOCTYPE kml SYSTEM "URL"><kml/>', "no placemarks"),
        ("gpkg", VRT, "XML other than KML"),
        ("shp", VRT, "XML other than KML"),
    ],
)
def test_no_file_makes_a_reader_fetch(tmp_path, url, suffix, content, message):
    (path := tmp_path / f"a.{suffix}").write_text(content.replace("URL", url))
    pyproj.network.set_network_enabled(True)
    try:
        with pytest.raises(InputError, match=message):
            positions_of(path)
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(False)


LINK = '{"type": "link", "properties": {"href": "URL"}}'


@pytest.mark.parametrize("proxy", [{}, {"no_proxy": "*", "NO_PROXY": "127.0.0.1"}])
def test_nor_can_gdal_fetch_when_it_does_meet_a_link(tmp_path, monkeypatch, url, proxy):
    """It takes any spelling of crs, on a geometry too."""
    for name, value in proxy.items():
        monkeypatch.setenv(name, value)
    hidden = POINT.replace('"coordinates"', f'"CRS": {LINK}, "coordinates"')
    (path := tmp_path / "a.json").write_text(f"{{{hidden}}}".replace("URL", url))
    with pytest.raises(InputError, match="links are not followed"):
        positions_of(path)


def test_only_the_stored_rows_of_a_geopackage_are_read(tmp_path, url):
    with closing(sqlite3.connect(path := mapped(tmp_path / "a.gpkg"), isolation_level=None)) as database:
        database.executescript(f"""
            CREATE VIEW endless AS WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM n) SELECT x FROM n;
            INSERT INTO gpkg_contents (table_name, data_type) VALUES ('endless', 'attributes'), ('far', 'attributes');
            PRAGMA writable_schema = ON;
            INSERT INTO sqlite_master VALUES
                ('table', 'far', 'far', 0, 'CREATE VIRTUAL TABLE far USING VirtualOGR(''/vsicurl/{url}.csv'')');
        """)
        assert positions_of(path).coordinates.tolist() == TOWN
        database.execute("ALTER TABLE a ADD COLUMN large AS (zeroblob(1e9))")
    with pytest.raises(InputError, match="computed columns"):
        positions_of(path)


def test_changes_that_are_still_in_a_journal_are_not_missed(tmp_path):
    with closing(sqlite3.connect(path := mapped(tmp_path / "a.gpkg"), isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = WAL; DELETE FROM a WHERE fid = 1")
        with pytest.raises(InputError, match="Close the program"):
            positions_of(path)
    assert positions_of(path).coordinates.tolist() == TOWN[1:]
