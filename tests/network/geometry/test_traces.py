"""A trace gives the same movement in every form, or a message that names the cause."""

import datetime

import numpy as np
import pytest
from shorthand import command_here
from site_files import write

import edgepad
from edgepad.experiments.execution.sources import drops_of
from edgepad.support.errors import InputWarning

ROWS = [
    (step / 2, name, 100 + speed * step, y)
    for step in range(5)
    for name, speed, y in (("car2", 7, 0), ("car10", 3, 40))
]
NOON = datetime.datetime(2024, 5, 17, 12)
TRACED = {"time.mobility": "trace", "time.duration_s": 0.5}


def trace_of(tmp_path, users, **settings):
    sites = write(tmp_path / "sites.csv", "x_m,y_m", [(0, 0), (500, 0)])
    settings = (
        TRACED | {"network.sites": sites, "network.users": users} | {f"network.{k}": v for k, v in settings.items()}
    )
    return drops_of(edgepad.load_scenario("loaded", settings), 0).geometry.trace


def sumo(path, rows):
    steps = "".join(
        f'<timestep time="{time_s:.2f}">\n'
        + "".join(f'<vehicle id="{name}" x="{x}" y="{y}" speed="1"/>\n' for at_s, name, x, y in rows if at_s == time_s)
        + "</timestep>\n"
        for time_s in sorted({row[0] for row in rows})
    )
    path.write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- SUMO -->\n<fcd-export>\n{steps}</fcd-export>\n')
    return path


def assert_is_the_one(trace):
    np.testing.assert_array_equal(trace.first_row, [0, 5, 10])
    np.testing.assert_array_equal(trace.time_s, np.tile(np.arange(5) / 2, 2))
    np.testing.assert_array_equal(trace.at(np.arange(2), 0.75)[:, :2], [(110.5, 0), (104.5, 40)])
    np.testing.assert_array_equal(trace.speeds_mps(), np.repeat([14, 6], 4))


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("time", lambda s: s),
        ("timestamp", lambda s: f"{1715947200.1 + s:.1f}"),
        ("time_ms", lambda s: int(1715947200000 + 1000 * s)),
        ("Time (s)", lambda s: f'"{s:.1f}"'.replace(".", ",")),
        ("t", lambda s: f"08:30:{s:04.1f}"),
        ("t", lambda s: f"23:59:{59 + s:04.1f}" if s < 1 else f"24:00:{s - 1:04.1f}"),
        ("datetime", lambda s: NOON + datetime.timedelta(seconds=s)),
        ("date", lambda s: f"2024/05/17 12:00:{s:04.1f}"),
        ("date", lambda s: f"2024-05-17T{12 + (s > 1)}:00:{s:06.3f}{'+01:00' if s > 1 else 'Z'}"),
    ],
)
def test_times_may_be_seconds_or_dates_and_rows_in_any_order(tmp_path, name, written):
    rows = [(written(time_s), *others) for time_s, *others in [*reversed(ROWS), ROWS[3]]]
    assert_is_the_one(trace_of(tmp_path, write(tmp_path / "trace.csv", f"{name},vehicle_id,x,y", rows)))


def test_sumos_floating_cars_and_chosen_columns(tmp_path):
    assert_is_the_one(trace_of(tmp_path, sumo(tmp_path / "fcd.xml", ROWS)))
    assert_is_the_one(trace_of(tmp_path, write(tmp_path / "bare.txt", "", ROWS), user_columns="time=1,id=2,x=3,y=4"))


def test_one_who_leaves_the_region_comes_back_as_another(tmp_path):
    users = write(tmp_path / "trace.csv", "t,id,x,y", [(t, 1, x, 0) for t, x in enumerate([0, 10, 700, 20, 30, 40])])
    trace = trace_of(tmp_path, users, centre="x=0,y=0", within_m=600)
    assert (trace.first_row.tolist(), trace.time_s.tolist()) == ([0, 2, 5], [0, 1, 3, 4, 5])


def test_ids_that_make_no_user_are_named(tmp_path):
    once, never_near = [(1, "bus", 50, 0), (0, "van", 50, 0), (1, "van", 900, 0)], [(0, "far", 900, 0)]
    users = write(tmp_path / "trace.csv", "t,id,x,y", [*ROWS, *once, *never_near])
    with pytest.warns(InputWarning, match="left out 2 of 4 ids.*'bus'.*'van'"):
        assert_is_the_one(trace_of(tmp_path, users, centre="x=0,y=0", within_m=600))


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("when,id,x,y", ROWS, "needs a column with each row's time.*time=COLUMN"),
        ("time,name,x,y", ROWS, "each row's id"),
        ("frame,id,x,y", ROWS, "counts steps.*time=1"),
        ("date,id,x,y,time", [(*row, 1) for row in ROWS], "several columns could be the trace's time"),
        ("time,id,x,y", [*ROWS, ("05/06/2024", "car2", 0, 0)], "line 12.*year first"),
        ("time,id,x,y", [*ROWS, ("2024-06-05", "car2", 0, 0)], "It is a date, and the first is a number"),
        ("time,id,x,y", [(1715947200000 + 1000 * t, *row) for t, *row in ROWS], "time_ms"),
        ("time,id,x,y", [(t / 3600, *row) for t, *row in ROWS], "would move at 129,600 km/h"),
        ("time,id,x,y", [*ROWS, (1, "car2", 300, 0)], "'car2' is in two places at once"),
        ("time,id,x,y", [*ROWS, (3, "", 300, 0)], "line 12: id is empty"),
        ("time,id,x,y", [("23:59:59", 1, 0, 0), ("00:00:01", 1, 9, 0)], "line 3.*past midnight.*dates"),
        ("time,id,x,y", ROWS[:2], "no id with positions at two times"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, header, rows, cause):
    with pytest.raises(edgepad.InputError, match=cause):
        trace_of(tmp_path, write(tmp_path / "trace.csv", header, rows))


def test_a_damaged_sumo_file_is_refused(tmp_path):
    path = sumo(tmp_path / "fcd.xml", ROWS)
    path.write_text(path.read_text()[:-40])
    with pytest.raises(edgepad.InputError, match="cut short"):
        trace_of(tmp_path, path)


@pytest.mark.parametrize("time", [[], ["--set=time.duration_s=1", "--set=time.mobility=straight"]], ids=str)
def test_a_trace_without_the_setting_is_refused_by_its_name(tmp_path, time):
    sites = write(tmp_path / "sites.csv", "x_m,y_m", [(0, 0), (500, 0)])
    for users in (write(tmp_path / "trace.csv", "time,id,x,y", ROWS), sumo(tmp_path / "fcd.xml", ROWS[:2])):
        files = [f"--set=network.sites={sites}", f"--set=network.users={users}"]
        done = command_here("run", "loaded", *files, *time, "--out", tmp_path / "out")
        assert done.returncode == 2
        assert "time.mobility = trace" in done.stderr
