"""Every path argument, with the characters that libraries take for something else."""

import os
import shutil
from pathlib import Path

import pytest
from shorthand import command_here
from typer.testing import CliRunner

import edgepad
from edgepad.cli import app
from edgepad.network.instance_files import write_instance

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"drops": 2, "algorithms": "local", "placement": "inline"}
NAMES = ["run-2026-12-21T12:00", "file:x", "a [1]*?, 100%20 #é'", "~/x", "./~/x", "~nobody-at-all", "-x"]


@pytest.fixture(autouse=True)
def _places(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")


def place_of(name):
    return Path(os.environ["HOME"], "x") if name == "~/x" else Path(name).absolute()


def ok(*words):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def put_inputs(place):
    place.mkdir(parents=True)
    for name in ("sites.csv", "my_policy.py"):
        shutil.copy(EXAMPLES / name, place)
    (place / "city.toml").write_text("[network]\nsites = 'sites.csv'\nusers_per_cell = 1\n")


def assert_nothing_else_was_made(name):
    assert [path.name for path in Path().iterdir()] == ([] if name == "~/x" else [Path(name).parts[0]])


@pytest.mark.parametrize("name", NAMES)
def test_commands(name):
    put_inputs(place := place_of(name))
    quick = ["--drops=1", "--placement=inline", f"--algorithms=local,{name}/my_policy.py:Stripes"]
    ok("run", *quick, f"--out={name}/run", "--", f"{name}/city.toml")
    ok("merge", f"--out={name}/all", "--", f"{name}/run")
    assert "2 rows, complete" in ok("status", "--", f"{name}/all")
    ok("export", "--", f"{name}/all")
    files = [f"--set=network.{key}={name}/sites.csv" for key in ("sites", "users")]
    assert "12 cells" in ok("draw", "paper", "--drop=0", *files, f"--out={name}/d.mat")
    ok("solve", "--algorithms=local", f"--out={name}/solved", "--", f"{name}/d.mat")
    assert (place / "all/export/results.mat").is_file()
    assert (place / "solved/d.local.npz").is_file()
    assert_nothing_else_was_made(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["12:00", "~/x"])
def test_studies(name):
    ok("scaling", "paper", "--algorithms=local", "--drops=3", "--sweep=network.cells=1,2", f"--out={name}")
    words = ["--algorithms=local", "--drops=1", "--placement=inline", "--sweep=links.loss=0"]
    ok("convergence", "paper", *words, f"--out={name}/c")
    assert edgepad.report(name).absolute() == place_of(name) / "report.html"
    assert (place_of(name) / "c/report.html").is_file()
    assert_nothing_else_was_made(name)


@pytest.mark.parametrize("name", [*NAMES, os.fsdecode(b"latin-\xe9")])
def test_python(name):
    write_instance(edgepad.draw("paper", 0), place_of(name) / "d.npz")
    rows = edgepad.run("paper", f"{name}/run", **QUICK).table()
    assert edgepad.merge(f"{name}/run", f"{name}/all").table().equals(rows)
    assert edgepad.Results(f"{name}/all").table().equals(rows)
    assert edgepad.export(f"{name}/all")[0].absolute() == place_of(name) / "all/export/results.csv"
    assert edgepad.solve(f"{name}/d.npz", "local").total_power_w == rows["total_power_w"][0].as_py()
    assert_nothing_else_was_made(name)


@pytest.mark.parametrize("name", ["~/x", "./~/x", "~nobody-at-all"])
def test_a_tilde_in_a_scenario_file(name):
    Path("city.toml").write_text(f"[network]\nsites = '{name}/sites.csv'\n")
    assert Path(edgepad.load_scenario("city.toml").network.sites) == place_of(name) / "sites.csv"


@pytest.mark.parametrize(
    ("path", "message"), [("s3://bucket/x", "is a URL"), ("x" * 300, "too long"), ("a\0b", "null"), (3, "no path")]
)
def test_what_is_no_path_is_refused(path, message):
    for use in (edgepad.Results, edgepad.report, edgepad.load_scenario, lambda out: edgepad.run("paper", out, **QUICK)):
        with pytest.raises(edgepad.InputError, match=message):
            use(path)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(("out", "message"), [("", "A path is empty"), ("s3://bucket/x", "is a URL")])
def test_the_command_line_refuses_it_in_one_line(out, message):
    done = command_here("run", "paper", "--placement=inline", f"--out={out}")
    assert (done.returncode, done.stderr.count("\n"), message in done.stderr) == (2, 1, True), done.stderr
