"""Which rows of site and user files make the network, and what is said of the others."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shorthand import command
from site_files import deployment_of, notes_of, suggested, town, write

import edgepad
from edgepad.experiments.reports import campaign_report
from edgepad.experiments.reports.page import Section
from edgepad.network.geometry.real_sites import to_metres
from edgepad.support.errors import InputError
from edgepad.tables.positions import reading

TOWN = town(9)
BAD_ROWS = [["", ""], [0, 0], ["n/a", 44.5], [999, 999], ["Source: us"], [11, 5, 44, 5], [25.1, 36.7], [14.3, 44.9]]
COUNTRY = np.random.default_rng(0).uniform((7, 38), (18, 46), (60, 2)).round(4).tolist()


@pytest.fixture
def sites(tmp_path):
    return lambda rows, header="lon,lat", name="sites.csv": write(tmp_path / name, header, rows)


def metres(rows):
    return to_metres(np.array(rows), np.array(rows), geographic=True).tolist()


@given(st.lists(st.tuples(st.integers(0, 45), st.sampled_from(BAD_ROWS)), max_size=4))
def test_a_few_bad_rows_anywhere_change_no_bit_and_are_named(tmp_path_factory, bad):
    rows = [*TOWN * 5, ["", "none"]]
    for at, row in bad:
        rows.insert(at, row)
    path = write(tmp_path_factory.getbasetemp() / "strays.csv", "id,lon,lat", [["S", *row] for row in rows])
    deployment = deployment_of(path)
    assert deployment.site_xy_m.tolist() == metres(TOWN * 5)
    (left_out,) = deployment.left_out

    def lines(ranges):
        ends = [list(map(int, run.split("-"))) for run in ranges.split(", ") if run]
        return [line for run in ends for line in range(run[0], run[-1] + 1)]

    far = [line for line, row in enumerate(rows, 2) if row in BAD_ROWS[-2:]]
    unplaced = [line for line, row in enumerate(rows, 2) if row not in TOWN and line not in far]
    assert (lines(left_out.far_at), lines(left_out.without_position_at)) == (far, unplaced)
    assert (left_out.far, left_out.without_position, left_out.rows) == (len(far), len(unplaced), len(rows))


@pytest.mark.parametrize(("good", "most"), [(2, 0), (3, 1), (9, 3), (90, 10)])
@pytest.mark.parametrize(("bad", "message"), [(["", 1], "lon is empty"), ([25.1, 36.7], "no single network")])
def test_many_are_refused(sites, good, most, bad, message):
    assert len(deployment_of(sites(town(good) + [bad] * most)).site_xy_m) == good
    with pytest.raises(InputError, match=message):
        deployment_of(sites(town(good) + [bad] * (most + 1)))


def test_both_kinds_count_together(sites):
    with pytest.raises(InputError, match=r"6 of 102 rows lie far from it, and 6 have no position"):
        deployment_of(sites(town(90) + [["", 1], [25.1, 36.7]] * 6))


def test_sites_along_a_road_are_not_far_from_the_rest(sites):
    road = [[11.34 + 0.5 * step, 44.49] for step in range(1, 6)]  # 40 km apart
    assert deployment_of(sites([*town(60), *road, [0, 0], [14.6, 44.49]])).site_xy_m.tolist() == metres(town(60) + road)


@pytest.mark.parametrize(
    ("header", "rows"), [("lon,lat", [*TOWN, [14.3, 44.9]]), ("x,y", [[0, 0], [9e2, 0], [0, 9e2], [2e5, 0]])]
)
def test_a_far_site_is_left_out_of_any_table_unless_a_disc_keeps_it(sites, header, rows):
    found = deployment_of(path := sites(rows, header))
    assert (len(found.site_xy_m), found.left_out[0].far_at) == (len(rows) - 1, str(len(rows) + 1))
    centre = "x=0,y=0" if header == "x,y" else "44.49,11.34"
    assert len(deployment_of(path, centre=centre, within_m=1e6).site_xy_m) == len(rows)


@pytest.mark.parametrize("others", [[], [[-70, 40]], [[0, 0]]])
def test_a_country_is_refused_with_the_settings_for_its_densest_region(sites, others):
    path = sites(COUNTRY + COUNTRY[:1] * 20 + others + TOWN)
    with pytest.raises(InputError, match=r"no single network.*with 9 sites") as error:
        deployment_of(path)
    assert deployment_of(path, **dict(suggested(error.value))).site_xy_m.tolist() == metres(TOWN)


@pytest.mark.parametrize("centre", ["0,180", "[0.0, -180]", "180E 0N", [0, 180]])
def test_a_region_is_a_disc_on_the_ground_and_cuts_the_users_too(sites, centre):
    rows = [[179.9911, 0], [-179.9911, 0], [180, 0.009], [179.9909, 0], [180, -0.0091], [0, 50]]  # 991 m to 1,013 m
    deployment = deployment_of(sites(rows), users=sites(rows[1:], name="users.csv"), centre=centre, within_m=1000)
    assert (deployment.site_xy_m.tolist(), deployment.left_out) == (metres(rows[:3]), ())
    assert deployment.user_xy_m.tolist() == metres(rows[:3])[1:]


def test_a_region_in_metres_never_guesses_the_order(sites):
    path = sites([[1000, 0], [0, 1000], [5000, 200]], "x,y")
    for centre, kept in [("x=1000,y=0", [1000, 0]), ("5000,200", [5000, 200]), ("200,5000", [5000, 200])]:
        assert deployment_of(path, centre=centre, within_m=100).site_xy_m.tolist() == [kept]
    with pytest.raises(InputError, match=r"either way round.*x=1000,y=0 or .*x=0,y=1000"):
        deployment_of(path, centre="1000,0", within_m=100)


@pytest.mark.parametrize(
    ("centre", "message"),
    [
        ("Bologna", "give latitude,longitude"),
        ("44.49", "give latitude,longitude"),
        ("44.49,311", "give latitude,longitude"),
        ("11.34,44.49", "latitude comes first: give --set network.centre=44.49,11.34"),
        ("121,31", "no site within 5,000 m.*densest"),
        ("45,12", r"no site within 5,000 m.*centre=44\.4\d+,11\.3\d+ "),
    ],
)
def test_a_bad_centre(sites, centre, message):
    with pytest.raises(InputError, match=message):
        deployment_of(sites(TOWN), centre=centre, within_m=5000)


def test_a_few_users_are_left_out_as_sites_are(sites):
    users = sites([[lat, lon] for lon, lat in [*TOWN, (14.3, 44.9), ("?", "?")]], "", "users.txt")
    deployment = deployment_of(sites(TOWN), users=users, user_columns=[1, 2])
    assert deployment.user_xy_m.tolist() == metres(TOWN)
    assert notes_of(deployment) == [
        "users.txt (network.users): left out 2 of 11 rows: "
        "1 without a position (line 11) and 1 far from every site (line 10)."
    ]


def test_metres_keep_their_origin(sites):
    found = deployment_of(sites([[320000, 5812000]], "x,y"), users=sites([[320100, 5812050]], "x,y", "users.csv"))
    assert (found.site_xy_m.tolist(), found.user_xy_m.tolist()) == ([[320000, 5812000]], [[320100, 5812050]])


@pytest.mark.parametrize(
    ("site_text", "user_text", "message"),
    [
        ("lat,lon\n52.5,13.4", "x,y\n100,200", r"sites\.csv is in degrees but .*users\.csv is in metres"),
        ("x,y\n100,200", "lat,lon\n52.5,13.4", "is in metres but .* is in degrees"),
        ("lat,lon\n52.5,13.4", "lat,lon\n13.4,52.5", r"users\.csv, line 2: the user at latitude 13.4.*swap"),
        ("x,y\n320000,5812000", "x,y\n5812000,320000", "swap"),
        ("lat,lon\n52.5,13.4", "lat,lon\n-52.5,-166.6", "belong together"),
        ("lat,lon\n52.5,13.4", "lat,lon\n52.5,13.4\n\n1,1", r"users\.csv, line 4: .*Correct or delete"),
        ("lat,lon\n52.5,13.4", "52.5,13.4", "choose them in network.user_columns"),
        ("lat,lon\n52.5,13.4\n1,1\n52.6,13.4", "lat,lon\n52.5,13.4", r"sites\.csv, line 3: the site at latitude 1"),
    ],
)
def test_files_that_do_not_fit_together(sites, site_text, user_text, message):
    with pytest.raises(InputError, match=message):
        deployment_of(sites([], site_text), users=sites([], user_text, "users.csv"))


NAN = np.nan


@pytest.mark.parametrize(
    ("name", "values", "azimuth_deg", "height_m"),
    [
        ("AZIMUT", [0, "120°", '"240,5"', 360, -30, "Omni", "", "ND"], [0, 120, 240.5, 0, 330, NAN, NAN, NAN], NAN),
        ("Antenna bearing (deg)", [10, -1], [10, NAN], NAN),
        ("antennaHeight", [30, "12.5 m", "100 ft", 0, ""], NAN, [30, 12.5, 30.48, NAN, NAN]),
        ("Height above ground [ft]", [100], NAN, [30.48]),
        ("height_m", [25], NAN, [25]),
        *(
            (name, [25], NAN, NAN)
            for name in ("elevation", "altitude", "ground_height", "height_asl", "wind_direction")
        ),
        *((name, [25], NAN, NAN) for name in ("Height above sea level", "site_height", "azimuth_width", "height_cm")),
    ],
)
def test_azimuths_and_heights(sites, name, values, azimuth_deg, height_m):
    found = deployment_of(sites([[*TOWN[0], value] for value in values], f"lon,lat,{name}"), antennas=True)
    np.testing.assert_allclose(found.azimuth_deg, np.broadcast_to(azimuth_deg, len(values)))
    np.testing.assert_allclose(found.height_m, np.broadcast_to(height_m, len(values)))


def test_antennas_follow_the_rows_that_are_kept(sites):
    rows = [["A", *site, 10 * row] for row, site in enumerate(TOWN)]
    rows = [["A", 0, 0, "?!"], *rows[:4], ["B", *TOWN[0], "?!"], ["A", 25.1, 36.7, "?!"], *rows[4:]]
    found = deployment_of(sites(rows, "net,lon,lat,az"), where="net=A", antennas=True)
    assert found.azimuth_deg.tolist() == list(range(0, 90, 10))


@pytest.mark.parametrize(
    ("header", "values", "message", "azimuth_deg"),
    [
        ("azimuth", [400], "line 2: azimuth is '400'", NAN),
        ("direction", ["uplink"], "'uplink'", NAN),
        ("height,azimuth", [1650, 5], "'1650'.*above the ground", 5),
        ("azimuth,bearing", [5, 6], "several columns", 5),
    ],
)
def test_faulty_antennas_are_refused_only_if_they_are_used(sites, header, values, message, azimuth_deg):
    path = sites([[*TOWN[0], *values]], f"lon,lat,{header}")
    assert np.isnan(deployment_of(path).azimuth_deg).all()
    with pytest.raises(InputError, match=message) as error:
        deployment_of(path, antennas=True)
    found = deployment_of(path, antennas=True, **dict(suggested(error.value)[:1]))
    np.testing.assert_equal(found.azimuth_deg, [azimuth_deg])


NOTE = "(network.sites): left out 2 of 11 rows: 1 without a position (line 11) and 1 far from all the rest (line 12)."
STRAYS = [*TOWN, [0, 0], [25.1, 36.7]]


def test_the_run_the_manifest_and_the_report_tell_and_merging_keeps_it(sites, tmp_path, monkeypatch):
    reads = []
    monkeypatch.setattr(reading, "tables_in", lambda *given, real=reading.tables_in: reads.append(1) or real(*given))
    for shard, name in enumerate(["<b>.csv", "renamed.csv"]):
        options = {"settings": {"network.sites": sites(STRAYS, name=name)}, "sweep": {"network.users_per_cell": [1, 2]}}
        with pytest.warns(UserWarning, match="left out 2 of 11"):
            edgepad.run(
                "paper",
                tmp_path / str(shard),
                drops=2,
                shard=f"{shard}/2",
                algorithms="local",
                placement="inline",
                **options,
            )
    assert len(reads) == 2
    edgepad.merge([tmp_path / "0", tmp_path / "1"], tmp_path / "all")
    (stored,) = json.loads((tmp_path / "all" / "manifest.json").read_text())["left_out"]
    assert (stored["without_position_at"], stored["far_at"]) == ("11", "12")
    monkeypatch.setattr(campaign_report, "_means", lambda *_: Section("Means", []))  # figures take seconds
    monkeypatch.setattr(campaign_report, "_at_one_point", lambda *_: [])
    assert f"&lt;b&gt;.csv {NOTE}" in edgepad.report(tmp_path / "all").read_text()


def test_a_command_tells_once_in_a_plain_line(sites):
    done = command(
        "replay", "paper", "--drop", 0, "--algorithms", "local,random", "--set", f"network.sites={sites(STRAYS)}"
    )
    assert [line for line in done.stderr.splitlines() if "left out" in line] == [f"sites.csv {NOTE}"]


@pytest.mark.parametrize(
    "change",
    [{"where": "net=1"}, {"site_columns": "3,2"}, {"centre": "44.49,11.345"}],
    ids=lambda keys: next(iter(keys)),
)
def test_another_choice_of_rows_is_another_campaign(sites, tmp_path, change):
    def run(**keys):
        path = sites([[row % 2, *site] for row, site in enumerate(TOWN)], "net,lon,lat")
        keys = {"sites": path, "centre": "44.49,11.34", "within_m": 5000} | keys
        settings = {f"network.{key}": value for key, value in keys.items()}
        edgepad.run("paper", tmp_path / "out", drops=1, algorithms="local", settings=settings, placement="inline")

    run()
    with pytest.raises(InputError, match=f"another campaign: network.{next(iter(change))} is"):
        run(**change)


def test_a_network_without_files_loads_no_reader():
    program = "import sys, edgepad.network.geometry.layout; print([name for name in sys.modules if 'arrow' in name])"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"
