"""Bad input exits 2 with one line, before Ray starts. Scenario files are read as people save them."""

import subprocess
import sys

import numpy as np
import pytest

import edgepad
from edgepad import cli
from edgepad.network.instance_files import write_instance
from edgepad.network.scenario.loading import flattened, parse_value, value_text
from edgepad.network.scenario.mistakes import known_keys

TOML = '# Größere Aufgaben\nextends = "loaded"\n[task]\nbits = 2e3\n[network]\ncells = 1.9e1\n'


@pytest.fixture
def refused(monkeypatch, capsys, tmp_path):
    def run(line):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["edgepad", *line.split()])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        output, errors = capsys.readouterr()
        assert (stopped.value.code, output, errors.count("\n")) == (2, "", 1)
        assert not (tmp_path / "out").exists()
        return errors

    return run


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set task.bit=3", "Unknown key task.bit. Did you mean task.bits?"),
        ("--set netwrok.cells=3", "Did you mean network.cells?"),
        ("--set cells=3", "Did you mean network.cells?"),
        ("--sweep task.deadline=1,2", "Did you mean task.deadline_s?"),
        ("--set task.bits=-5", "task.bits = -5 is not allowed: give a number above 0"),
        ("--sweep task.bits=1,nan", "task.bits = nan is not allowed"),
        ("--set server.rate_bps=nan", "server.rate_bps = nan is not allowed"),
        ("--set task.bits=inf", "give a finite number"),
        ("--set task.deadline_s=100kHz", "task.deadline_s = 100kHz is not allowed: give a number of seconds"),
        ("--sweep task.bits=1000:5000:1000", "looks like Python's START:STOP:STEP"),
        ("--sweep task.bits=1:1:1e12", "the limit is 20,000"),
        ("--sweep task.bits=1..200 --sweep network.cells=1..200", "40,000 points"),
        ("--drops 1.5", "--drops 1.5 is not allowed"),
        ("--drops many", "--drops many is not allowed: give a whole number"),
        ("--drops 5ms", "--drops 5ms is not allowed"),
        ("--timeout 5kHz", "--timeout 5kHz is not allowed: give a number of seconds"),
        ("--set network.cells=2.5", "give a whole number"),
        ("--set network.cells=true", "give a whole number"),
        ("--set network.users_per_cell=-1", "network.users_per_cell = -1 is not allowed: give a number of at least 0"),
        ("--set network.users_per_cell=[1,2]", "lists 2 counts for 7 cells"),
        ("--set network.users_per_cell=0", "without users"),
        ("--set solver.assignment=turn", "Did you mean turns?"),
        ("--set task.classes.voice-over-op.share=1", "Did you mean voice-over-ip?"),
        ("--set task.classes.video.share=1 --sweep task.deadline_s=1,2", "would do nothing"),
        ("--set local.power_w=1 --set local.coefficient=1", "give exactly one of"),
        ("--set links.outage_cell=7", "from 0 to 6"),
        ("--set network.sites=none.csv", "none.csv"),
        ("--set task.bits", "write it as KEY=VALUE"),
        ("--set task=3", "this is a table"),
        ("--set task.bits=1 --sweep task.bits=2", "both set and swept"),
        ("--algorithms jpad,cpda", "Unknown algorithm 'cpda'. Did you mean cpad?"),
        ("--algorithms exact", "exact"),
        ("--algorithms local-search --set network.cells=201", "at most 200 cells"),
        ("--algorithms jpad-central --set network.cells=100", "at most 1,000 powers"),
        ("--placement nodes", "Did you mean node?"),
        ("--hosts 2", "Add --placement packed"),
        ("--workers 0", "--workers 0 is not allowed"),
        ("--drops 0", "--drops 0 is not allowed"),
        ("--seed -1", "--seed -1 is not allowed"),
        ("--shard 4/3", "give I/N"),
        ("--precision 0.5", "such as 0.5%"),
        ("--precision 1% --shard 0/2", "cannot go with --shard"),
        ("--redo priced", "none of this run's algorithms"),
    ],
)
def test_run_names_the_cause_and_the_remedy(refused, flags, message):
    assert message in refused(f"run paper --out out {flags}")


def test_other_commands_do_too(refused, tmp_path):
    write_instance(edgepad.draw("paper", 0), tmp_path / "good.npz")
    arrays = dict(np.load(tmp_path / "good.npz"))
    np.savez(tmp_path / "short.npz", **arrays | {"bits": arrays["bits"][1:]})
    np.savez(tmp_path / "pickled.npz", **arrays | {"bits": np.array([{}], object)})
    (tmp_path / "bad.toml").write_text("[task]\nbist = 1\n")
    assert "bits" in refused("solve good.npz short.npz --out out")
    assert "pickled.npz" in refused("solve pickled.npz --out out")
    assert "task.bits cannot be set" in refused("solve good.npz --set task.bits=1 --out out")
    assert "bad.toml: Unknown key task.bist. Did you mean task.bits?" in refused("run bad.toml --out out")
    (tmp_path / "empty.toml").touch()
    assert "empty.toml is empty" in refused("run empty.toml --out out")
    assert "Did you mean paper?" in refused("draw papr --drop 0 --out out/d.npz")
    assert "holds no campaign" in refused("status out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--placement node --set network.cells=5000", "Use --placement packed"),
        ("--set network.cells=100000 --set network.channel=dense", "Set network.channel = large"),
        ("--set network.cells=9e6 --set network.users_per_cell=100", "Lower network.cells"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_ray_is_imported(tmp_path, flags, remedy):
    script = "import sys; sys.modules['ray._raylet'] = None; from edgepad.cli import main; main()"
    words = [sys.executable, "-c", script, "run", "paper", "--out", tmp_path / "out", *flags.split()]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert remedy in done.stderr
    assert "GiB" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_scenario_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "mine.toml").write_bytes(TOML.replace("\n", newline).encode(encoding))
    expected = edgepad.load_scenario("loaded", {"name": "mine", "task.bits": 2000, "network.cells": 19})
    assert edgepad.load_scenario(tmp_path / "mine.toml") == expected


def test_files_are_found_beside_their_scenario(tmp_path):
    (tmp_path / "city.toml").write_text("[network]\nsites = 'data\\s.csv'\n[task.classes.video]\n")
    scenario = edgepad.load_scenario(tmp_path / "city.toml")
    assert scenario.network.sites == str(tmp_path / "data" / "s.csv")
    assert scenario.task.mix() == [(1, 2000, 0.15)]


def test_every_value_survives_the_command_line():
    settings = {"network.users_per_cell": [1] * 7, "network.wrap_around": True, "task.classes.a.b.bits": 1e22}
    values = flattened(edgepad.load_scenario("loaded", settings))
    texts = {key: value_text(value) for key, value in values.items() if value is not None}
    for idle in ("task.bits", "local.cycles_shape", "local.completion_probability", "local.capacitance"):
        del texts[idle]
    del texts["propagation.indoor_share"], texts["propagation.downtilt_deg"]
    parsed = {key: parse_value(key, text) for key, text in texts.items()}
    assert flattened(edgepad.load_scenario("paper", parsed)) == values | {"task.bits": 2000}
    assert set(known_keys()) - set(values) == {"task.classes"}
