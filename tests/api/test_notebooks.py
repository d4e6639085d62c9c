"""What Python users hold prints usefully, and gives frames and figures. Scenarios print as TOML."""

import re
import tempfile
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from shorthand import command_here

import edgepad
from edgepad.network.scenario.mistakes import known_keys
from edgepad.network.scenario.template import as_toml

EXAMPLES = Path(__file__).parents[2] / "examples"
CAMPAIGN = {"drops": 6, "algorithms": "cpad,local", "sweep": {"task.bits": [1000, 3000]}, "placement": "inline"}


@pytest.fixture(scope="module")
def results():
    return edgepad.run("loaded", **CAMPAIGN, per_user=True)


def test_without_out_the_rows_are_the_same_and_nothing_stays_on_disk(tmp_path, monkeypatch):
    stored = edgepad.run("loaded", tmp_path / "out", **CAMPAIGN, trace=True)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(scratch)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    held = edgepad.run("loaded", **CAMPAIGN, trace=True)
    assert list(scratch.iterdir()) == []
    assert held.table(["drop", "total_power_w"]) == stored.table(["drop", "total_power_w"])
    assert (held.traces().num_rows, held.differences()) == (stored.traces().num_rows, stored.differences())
    assert (held.missing, held.failed, held.scenario(1).task.bits) == (0, 0, 3000)


@pytest.mark.parametrize(
    ("ask", "remedy"),
    [
        (lambda results: results.folder, "out=FOLDER"),
        (lambda results: results.traces(), "trace=True"),
        (lambda results: results.to_pandas("sumary"), "Did you mean summary"),
        (lambda results: results.plot("power"), "total_power_w"),
        (lambda results: results.plot("certified_gap"), "bound"),
        (lambda _: edgepad.run("paper", redo="cpad"), "Give out"),
    ],
)
def test_what_is_not_there_is_refused_with_a_remedy(results, ask, remedy):
    with pytest.raises(edgepad.InputError, match=remedy):
        ask(results)


def test_the_frames_agree_with_each_other(results):
    means_w = results.to_pandas().groupby(["task.bits", "algorithm"])["total_power_w"].mean()
    assert means_w.tolist() == pytest.approx(results.to_pandas("summary")["total_power_w"].tolist())
    assert len(results.to_pandas("users")) == 35 * len(results.to_pandas()) == 35 * 24


def test_the_figure_draws_the_means_and_leaves_matplotlib_alone(results, tmp_path):
    before = dict(plt.rcParams)
    figure = results.plot()
    figure.savefig(tmp_path / "a.pdf")
    curves = [line.get_ydata() for line in figure.axes[0].lines]
    for _, rows in results.to_pandas("summary").groupby("algorithm"):
        assert any(list(curve) == pytest.approx(rows["total_power_w"].tolist()) for curve in curves)
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()  # which journals refuse
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert (dict(plt.rcParams), plt.get_fignums()) == (before, [])


def test_each_object_shows_its_figures_as_text_and_as_html(results):
    instance = edgepad.draw("loaded", 0)
    allocation = edgepad.solve(instance, "cpad")
    expected = [
        (results, ["24 rows, complete", "local - cpad", "3000"]),
        (instance, ["35 users", "7 cells"]),
        (allocation, [f"{allocation.total_power_w:.6f} W", f"{allocation.offload.sum()} of 35 users offload"]),
        (results.scenario(1), ["Scenario loaded", "task.bits", "3000"]),
    ]
    for shown, phrases in expected:
        for text in (repr(shown), str(shown), shown._repr_html_()):
            assert [phrase for phrase in phrases if phrase not in text] == []
            assert ("0x" in text, text.count("\n") < 70) == (False, True)


def test_users_text_stays_text_in_a_notebook():
    class Idle(edgepad.Policy):
        name = "<b>[red]idle"

        def decide(self, cell):
            return 0 * cell.gain

    results = edgepad.run("paper", drops=2, algorithms=Idle, settings={"name": "<b>"}, placement="inline")
    assert "<b>" not in results._repr_html_() + results.scenario()._repr_html_()
    assert "<b>[red]idle" in str(results)


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("paper", {}),
        ("loaded", {"server.rate_bps": "inf", "network.users_per_cell": [0, 1, 2, 3, 4, 5, 6], "links.loss": 0.1}),
        ("loaded", {"name": 'a "b"\\\n# größer', "local.cycles_per_bit": 900, "solver.max_rounds": 9}),
        ("paper", {"task.classes": {"a.b c": {"share": 1, "bits": 1e3, "deadline_s": 0.1}}}),
        ("loaded", {"network.sites": str(EXAMPLES / "sites.csv")}),
        (EXAMPLES / "mixed-services.toml", {}),
    ],
)
def test_a_printed_scenario_loads_as_itself(tmp_path, scenario, settings):
    loaded = edgepad.load_scenario(scenario, settings)
    (tmp_path / "copy.toml").write_text(as_toml(loaded), encoding="utf-8")
    assert edgepad.load_scenario(tmp_path / "copy.toml") == loaded


def test_the_command_prints_every_key_with_a_comment():
    text = command_here("scenario", "Loaded", "--set", "task.bits=3k").stdout
    assert tomllib.loads(text)["task"]["bits"] == 3000
    commented = re.findall(r"^(?:# )?(\w+) = .*  # \w", text, re.MULTILINE)
    assert commented == ["extends", *(key.rpartition(".")[2] for key in known_keys() if key != "task.classes")]
