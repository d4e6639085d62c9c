"""Numbers, units, names and ranges, as people type them in flags, TOML and Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shorthand import command_here

import edgepad
from edgepad.cli.options import parse_settings, parse_sweep
from edgepad.experiments.execution.options import Execution
from edgepad.network.scenario.loading import flattened
from edgepad.network.scenario.sweeps import sweep_values, swept_counts
from edgepad.support.quantities import check_count


def by_flag(key, text, _):
    return edgepad.load_scenario("paper", parse_settings([f"{key}={text}"]))


def in_python(key, text, _):
    return edgepad.load_scenario("paper", {key: text})


def in_a_file(key, text, folder):
    (folder / "mine.toml").write_text(f'{key} = "{text}"', encoding="utf-8")
    return edgepad.load_scenario(folder / "mine.toml")


WAYS = pytest.mark.parametrize("way", [by_flag, in_python, in_a_file])


@WAYS
@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("task.deadline_s", "100ms", 0.1),
        ("task.deadline_s", "70 ms", 0.07),  # 70 * 1e-3 is another float
        ("task.deadline_s", "500\N{MICRO SIGN}s", 5e-4),
        ("task.deadline_s", "2min", 120),
        ("task.bits", "300k", 3e5),
        ("task.bits", "1.5Mbit", 1.5e6),
        ("task.bits", "1_000_000", 1e6),
        ("task.bits", "2000", 2000),
        ("task.spread", "10%", 0.1),
        ("radio.bandwidth_hz", "180kHz", 180e3),
        ("radio.circuit_power_w", "50mW", 0.05),
        ("radio.max_tx_power_dbm", "20 dBm", 20),
        ("radio.noise_dbm_per_hz", "\N{MINUS SIGN}170dBm/Hz", -170),
        ("server.rate_bps", "10Mbps", 1e7),
        ("server.rate_bps", "Inf", np.inf),
        ("network.cell_radius_m", "400m", 400),
        ("network.cell_radius_m", "0.4km", 400),
        ("network.cells", "1.9e1", 19),
        ("network.wrap_around", "FALSE", False),
        ("propagation.fading", "None", "none"),
        ("solver.assignment", "Best_User", "best-user"),
    ],
)
def test_a_value_means_the_same_wherever_it_is_typed(tmp_path, way, key, text, value):
    assert flattened(way(key, text, tmp_path))[key] == value


@WAYS
def test_a_list_for_the_cells_goes_in_brackets_and_may_have_units(tmp_path, way):
    rates_bps = way("server.rate_bps", "[5M, 7Mbps,9e6, inf, 0, 1k, 2]", tmp_path).server.rate_bps
    assert rates_bps == (5e6, 7e6, 9e6, np.inf, 0, 1e3, 2)
    for text in ("5M,7M,9M", "[300,000, 400,000, 1,000,000]"):
        with pytest.raises(edgepad.InputError, match="a list in brackets"):
            way("server.rate_bps", text, tmp_path)
    with pytest.raises(edgepad.InputError, match="takes single values"):
        sweep_values("server.rate_bps", "[1,2],[3,4]")


@WAYS
@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("task.deadline_s", "100kHz"),
        ("task.deadline_s", "100m"),
        ("task.deadline_s", "0,5"),
        ("task.bits", "300kB"),
        ("task.bits", "10\N{SUPERSCRIPT THREE}"),
        ("server.rate_bps", "10mbps"),
        ("radio.max_tx_power_dbm", "200mW"),
        ("radio.max_tx_power_dbm", "23dB"),
        ("radio.circuit_power_w", "20dBm"),
        ("radio.circuit_power_w", "50MW"),
        ("network.cells", "7ms"),
        ("network.cells", "7.5"),
        ("network.users_per_cell", "5,100"),
    ],
)
def test_a_unit_that_does_not_fit_is_never_guessed_at(tmp_path, way, key, text):
    with pytest.raises(edgepad.InputError, match=f"{key} = .* is not allowed: give"):
        way(key, text, tmp_path)


def test_a_tasks_class_and_a_list_take_units_too():
    video = {"share": "100%", "bits": "3k", "deadline_s": "50ms"}
    scenario = edgepad.load_scenario("paper", {"task.classes.video": video, "network.users_per_cell": ["2"] * 7})
    assert dict(scenario.task.classes["video"]) == {"share": 1, "bits": 3000, "deadline_s": 0.05}
    assert list(scenario.network.users_per_cell) == [2] * 7


@given(st.integers(0, 2**63 - 2))
def test_a_count_is_exact_however_it_is_written(count):
    assert {check_count("--seed", text, 0) for text in (f"{count}", f"{count:_}", f"{count:,}", f"{count}.0")} == {
        count
    }


def test_presets_are_found_in_any_case(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "LOADED"\nname = "loaded"')
    assert (
        edgepad.load_scenario(tmp_path / "a.toml") == edgepad.load_scenario("Loaded") == edgepad.load_scenario("loaded")
    )


def test_where_it_runs_is_typed_as_freely():
    assert Execution("Packed", "2", 2.0, None, "1k", "2min") == Execution("packed", 2, 2, None, 1000, 120)


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("task.bits", "1e5:5e4:3e5", [100_000, 150_000, 200_000, 250_000, 300_000]),
        ("task.bits", "1k:1k:3.5k", [1000, 2000, 3000]),
        ("task.bits", "3k:-1k:1k", [3000, 2000, 1000]),
        ("task.bits", "500,1k", [500, 1000]),
        ("task.deadline_s", "0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("task.deadline_s", "50ms:25ms:100ms", [0.05, 0.075, 0.1]),
        ("network.users_per_cell", "2..4,10", [2, 3, 4, 10]),
        ("radio.max_tx_power_dbm", "-10:10:10", [-10, 0, 10]),
    ],
)
def test_a_range_includes_its_end_and_has_the_floats_that_one_would_type(key, text, values):
    def meant(swept):
        return [flattened(edgepad.load_scenario("paper", {key: value}))[key] for value in swept]

    assert meant(parse_sweep([f"{key}={text}"])[key]) == meant(sweep_values(key, text)) == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1e5:3e5:5e4", "Write 1e5:5e4:3e5"),
        ("10:2:-2", "Write 10:-2:2"),
        ("2:6", "is no range"),
        ("2...6", "is no range"),
        ("6..2", "never steps"),
        ("1:0:5", "never steps"),
        ("0.5..2", "needs a step"),
        ("1k..3k", "needs a step"),
        ("1:1:inf", "is not allowed"),
        ("100:100:300k", "some numbers only"),
        ("100,200,300k", "some numbers only"),
        ("1:1e-9999:9e9999", "countless"),
        ("1..20000,7", "over 20,000"),
    ],
)
def test_a_doubtful_range_is_refused(text, message):
    with pytest.raises(edgepad.InputError, match=message):
        sweep_values("task.bits", text)


@given(st.integers(0, 50), st.integers(1, 20), st.integers(2, 30))
def test_pythons_order_is_refused_and_matlabs_agrees_with_numpy(start, step, steps):
    end = start + step * steps
    assert sweep_values("links.delay_rounds", f"{start}:{step}:{end}") == np.arange(start, end + 1, step).tolist()
    with pytest.raises(edgepad.InputError, match="Python's"):
        sweep_values("links.delay_rounds", f"{start}:{end}:{step}")


def test_counts_of_workers_take_ranges():
    assert swept_counts("--workers", "1..3,8") == [1, 2, 3, 8]


def test_a_campaign_typed_freely_is_the_one_typed_strictly(tmp_path):
    words = "--drops 1e1 --seed 1_000 --algorithms C-PAD,Equal_Power --placement Inline --set task.deadline_s=70ms"
    assert (
        command_here("run", "Loaded", "--out", tmp_path, *words.split(), "--sweep", "task.bits=1k:1k:2k").returncode
        == 0
    )
    strict = {"algorithms": "cpad,equal-power", "settings": {"task.deadline_s": 0.07}, "placement": "inline"}
    free = {"algorithms": ["C-PAD", "Equal Power"], "settings": {"task.deadline_s": "70ms"}, "placement": "INLINE"}
    columns = ["task.bits", "drop", "algorithm", "total_power_w"]
    expected = edgepad.run("loaded", drops=10, seed=1000, sweep={"task.bits": [1e3, 2e3]}, **strict).table(columns)
    assert edgepad.Results(tmp_path).table(columns) == expected
    resumed = edgepad.run(
        "LOADED", tmp_path, drops=1e1, seed="1k", sweep={"task.bits": "1k:1k:2k"}, redo="C-PAD", **free
    )
    assert resumed.table(columns) == expected
