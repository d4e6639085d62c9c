import re
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import edgepad
from edgepad.algorithms.choosing import find_algorithms
from edgepad.cli import app
from edgepad.experiments.execution.options import Execution
from edgepad.experiments.statistics.estimates import mean_of, ratio_of
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.studies.paper import claim_tables, study
from edgepad.experiments.studies.paper import reproduce as reproduce_module
from edgepad.experiments.studies.paper.claims import CLAIMS, Finding, together, trend, within
from edgepad.experiments.studies.paper.evidence import EDGE, Evidence, Measured, ratio_sample
from edgepad.network.scenario.loading import load_scenario

DROPS = 3
ALL_CAMPAIGNS = list(study.campaigns(DROPS))


@pytest.fixture(scope="module")
def small_study():
    """The real study on the fewest points that its claims need, and with few of the choices that take campaigns."""
    kept = ("", "best-user", "best-subchannel", "no-server-limit")
    cases = {preset: [case for case in study.alternatives(preset) if case.folder in kept] for preset in study.PRESETS}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "_TASK_SIZES", (0.5, 1, study.LARGE_TASK, 2))  # jpad-central takes the second
        for name in ("_DEADLINES_S", "JUDGED_DEADLINES_S"):
            patch.setattr(study, name, (study.SHORT_DEADLINE_S, study.LONG_DEADLINE_S))
        patch.setattr(study, "_USER_COUNTS", (1, study.FEW_USERS, study.MANY_USERS))
        for module in (study, claim_tables):
            patch.setattr(module, "alternatives", cases.get)
        yield


@pytest.fixture(scope="module")
def run(small_study, tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduction")
    done = CliRunner().invoke(app, ["reproduce", "--out", str(out), "--drops", str(DROPS), "--placement", "inline"])
    assert done.exit_code == 0, done.exception
    return out, done.stdout


@pytest.fixture(scope="module")
def out(run):
    return run[0]


def blocks_in(out):
    return (out / "claims.md").read_text("utf-8").replace("\N{NO-BREAK SPACE}", " ").split("\n\n")


def table_in(out, index):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in blocks_in(out)[2 + index].splitlines()[2:]]


def claims_in(out):
    """By preset and number."""
    return {
        (preset, int(number)): dict(zip(("words", "holds", "measured", "otherwise", "repaired"), cells, strict=True))
        for index, preset in enumerate(study.PRESETS, 1)
        for number, *cells in table_in(out, index)
    }


def means_in(text):
    return [float(mean.replace(",", "")) for mean in re.findall(r"(-?[\d.,]+) ±", text)]


def in_percent(*shares):
    return pytest.approx([100 * share for share in shares], abs=0.051)


def plan_of(folder):
    return next(plan for plan in study.campaigns(DROPS) if plan.folder == folder)


@pytest.mark.slow
def test_every_figure_is_drawn(out):
    curves = [f"{what}-by-{sweep}" for what in ("power", "saving") for sweep in ("task-size", "deadline", "users")]
    plots = [*curves, "regions", "regions-repaired"]
    names = {f"{p}-{name}.{kind}" for p in study.PRESETS for name in plots for kind in ("pdf", "png")}
    assert {path.name for path in (out / "figures").iterdir()} == names


def summary_of(folder, *keys):
    return edgepad.Results(folder).summary().to_pandas().set_index(["algorithm", *keys]).sort_index()


def rows_of(folder):
    return pq.read_table(folder / "results").to_pandas()


@pytest.mark.slow
@pytest.mark.parametrize("preset", study.PRESETS)
def test_both_algorithms_are_measured_over_the_whole_ranges(out, preset):
    means = {number: means_in(row["measured"]) for (at, number), row in claims_in(out).items() if at == preset}
    sizes, deadlines, users = (summary_of(out / preset / name, key) for key, name in study.SWEEP_NAMES.items())
    large = [(name, study.task_bits(preset, size)) for name in study.PRINTED for size in (1.5, 2)]
    assert means[1] == in_percent(*sizes.saving[large])
    assert means[2] == in_percent(*sizes.local_share[large])
    assert means[3] == in_percent(*(deadlines.saving[name, 0.1] for name in study.PRINTED))
    assert means[4] == in_percent(*(deadlines.local_share[name, 0.5] for name in study.PRINTED))
    assert means[5] == in_percent(*(users.saving[name, 10] for name in study.PRINTED))
    excess = users.total_power_w / users.total_power_w["no-interference-optimal"] - 1
    assert means[9] == in_percent(*(excess[name].max() for name in study.PRINTED))
    assert means[10] == in_percent(*(users.certified_gap[name].max() for name in study.PRINTED))
    regions = edgepad.Results(out / preset / "regions").users().to_pandas()
    offloading = regions[regions.distance_m < 400].groupby("algorithm").offload.sum()
    assert means[12] == in_percent(offloading["cpad-printed"] / offloading["jpad-printed"] - 1)


@pytest.mark.slow
@pytest.mark.parametrize("preset", study.PRESETS)
def test_the_costs_of_running_include_settling(out, preset):
    claims, by_users = claims_in(out), rows_of(out / preset / "users")
    at_five = by_users[by_users[study.USERS] == 5].groupby("algorithm").mean(numeric_only=True)
    sent_kb = (at_five.access_bytes + at_five.backhaul_bytes + at_five.settling_bytes)[list(study.PRINTED)] / 1000
    assert means_in(claims[preset, 14]["measured"]) == pytest.approx(list(sent_kb), rel=0.02)
    assert claims[preset, 14]["holds"] == "no"
    points = [
        rows.assign(whole=rows.rounds + rows.settling_rounds, done=rows.outcome == "converged")
        .groupby(["algorithm", "point"])[["whole", "done"]]
        .mean()
        for rows in (by_users, rows_of(out / preset / "task-size"))
    ]
    measured = claims[preset, 15]["measured"]
    assert means_in(measured) == in_percent(*(min(of.done[name].min() for of in points) for name in study.PRINTED))
    rounds = [f"{max(of.whole[name].max() for of in points):.0f}" for name in study.PRINTED]
    assert re.findall(r"(\d+) rounds", measured) == rounds
    task_mj = at_five.total_power_w["cpad-printed"] / 35 * 100
    assert claims[preset, 16]["holds"] == "untested"
    assert f"{3 / task_mj:.0%} to {10 / task_mj:.0%} of a task's {task_mj:.1f} mJ" in claims[preset, 16]["measured"]


@pytest.mark.slow
def test_the_tally_leads_everywhere_and_counts_the_verdicts(run):
    (out, printed), groups = run, ((4, 6, 7, 8, 9, 11, 12, 13), (1, 2, 3, 5), (14, 15, 16))
    claims = claims_in(out)
    assert tuple(n for (_, n), row in claims.items() if "(fitted)" in row["words"]) == groups[1]
    held = [[claims["paper", n] for n in group if claims["paper", n]["holds"] == "yes"] for group in groups]
    tally = [f"{len(rows)} of {len(group)}" for rows, group in zip(held, groups, strict=True)]
    lead, page = blocks_in(out)[0], (out / "report.html").read_text("utf-8")
    assert re.findall(r"\d+ of \d+", lead) == tally
    assert f"{sum(bool(row['otherwise']) for rows in held for row in rows)} no longer" in lead
    assert [cell.split(" (")[0] for cell in table_in(out, 0)[0][2:5]] == tally
    assert [re.search(r"\d+ of \d+", line)[0] for line in printed.splitlines()[2:5]] == tally
    assert page.index(f"{tally[0]} hold") < page.index("<table")
    assert str(out / "report.html") in printed


@pytest.mark.slow
def test_the_papers_own_assignment_rules_are_run(out, tmp_path):
    sweep = {"solver.assignment": ["turns", "best-user", "best-subchannel"]}
    own = {"drops": DROPS, "algorithms": study.PRINTED, "settings": {study.BITS: 450e3}, "placement": "inline"}
    edgepad.run("loaded", tmp_path, sweep=sweep, **own)
    saving = summary_of(tmp_path, *sweep).saving
    for rule, row in zip(*sweep.values(), table_in(out, 0)[3:], strict=True):
        assert row[1].startswith(rule)
        assert means_in(" ".join(row[5:])) == in_percent(*(saving[name, rule] for name in study.PRINTED))


@pytest.mark.slow
def test_a_verdict_names_the_choices_that_change_it(out):
    claims = claims_in(out)
    assert re.search("no with [^;]*no server limit", claims["paper", 6]["otherwise"])  # nothing else fills up
    assert re.search("yes with [^;]*tasks up to 1x", claims["paper", 7]["otherwise"])
    assert re.search("yes with [^;]*rest as convergence", claims["paper", 15]["otherwise"])
    best_user, best_subchannel = study.PAPERS_RULES
    verdicts = {study.OURS: "yes", best_user: "no", best_subchannel: "unclear", study.WITH_REPAIRS: "no"}
    assert claim_tables.overturning({case: Finding(verdict, "") for case, verdict in verdicts.items()}) == [best_user]


@pytest.mark.parametrize(
    ("verdicts", "whole"),
    [("yes,yes", "yes"), ("yes,no", "in part"), ("no,in part", "in part"), ("yes,unclear", "unclear"), ("no,no", "no")],
)
def test_a_claim_holds_only_if_all_its_parts_do(verdicts, whole):
    assert together(verdicts.split(",")) == whole


@pytest.mark.slow
def test_departures_are_measured_one_at_a_time(out):
    rows = table_in(out, 4)
    saving = summary_of(out / "loaded" / "departures", study.BITS, study.USERS).saving[:, 3e5, 10]
    for name, *_, at_ten in (row for row in rows if row[0] != "Main cause"):
        expected = 100 * (saving[name] - saving[f"{name[:4]}-printed"])
        assert float(at_ten.split()[0]) == pytest.approx(expected, abs=0.051)
    of_jpad, of_cpad = (row for row in rows if row[0] == "Main cause")
    assert (of_cpad[1], of_cpad[-1], of_jpad[-1]) == ("admission", "decision", "release")


@pytest.mark.parametrize(("leads", "verdict"), [([0, 0.05], "yes"), ([-0.05, 0.05], "in part"), ([-0.05, 0], "no")])
def test_a_lead_that_turns_into_a_lag_holds_only_in_part(leads, verdict):
    total_w = np.array([0.5 - np.array(leads), [0.5, 0.5]])[..., None] * np.ones(3)
    by_size = Measured({}, study.PRINTED, {"total_power_w": total_w, "all_local_power_w": np.ones((2, 2, 3))})
    assert CLAIMS[7].test(Evidence("paper", study.OURS, *[by_size] * 4)).verdict == verdict


@pytest.mark.parametrize(("gap", "verdict"), [(0.01, "yes"), (0.1, "unclear")])
def test_a_verdict_on_the_lower_bound_holds_at_both_ends_of_its_gap(gap, verdict):
    columns = {"total_power_w": [1.25, 1.25, 1.0], "optimality_gap": [np.nan, np.nan, gap]}
    columns = {name: np.array(values)[:, None, None] * np.ones(3) for name, values in columns.items()}
    by_users = Measured({}, (*study.PRINTED, study.INTERFERENCE_FREE), columns)
    assert CLAIMS[8].test(Evidence("paper", study.OURS, *[by_users] * 4)).verdict == verdict


@pytest.mark.parametrize(
    ("changes", "saving"),
    [({study.BITS: 3000}, 0.60), ({study.DEADLINE: study.FITTED_DEADLINE_S}, 0.65), ({study.USERS: 10}, 0.30)],
)
def test_the_fitted_savings_are_within_7_points(tmp_path, changes, saving):
    results = edgepad.run("paper", tmp_path, drops=100, algorithms="jpad", settings=changes, placement="inline")
    assert results.summary()["saving"][0].as_py() == pytest.approx(saving, abs=0.07)


@pytest.mark.slow
def test_the_regions_are_those_of_the_users(out):
    name, plan = study.PRINTED.cpad, plan_of("loaded-choices/best-user-regions")
    regions = Measured.read(out, plan)
    users = edgepad.Results(out / plan.folder).users().to_pandas()
    users = users[users.algorithm == name]
    edge = users[users.distance_m >= 400].groupby([study.BITS, study.DEADLINE])
    assert edge.offload.mean().max() > 0
    np.testing.assert_allclose(regions.offloading(name, EDGE).mean(axis=-1).ravel(), edge.offload.mean())
    saving = 1 - edge.power_w.sum() / edge.local_power_w.sum()
    np.testing.assert_allclose(regions.users_saving(name, EDGE).mean(axis=-1).ravel(), saving, atol=1e-12)


@pytest.mark.slow
def test_a_run_resumes_and_ignores_what_was_added_to_its_campaigns(out, monkeypatch):
    before, plan = claims_in(out), plan_of("paper/task-size")
    more = {"drops": DROPS + 2, "sweep": {study.BITS: [1234, 3000]}, "placement": "inline"}
    edgepad.run("paper", out / plan.folder, algorithms="jpad,bound", **more)
    written = {path: path.stat().st_mtime_ns for path in out.glob("*/*/results/*")}
    monkeypatch.setattr(reproduce_module, "_sections", lambda *_: [])
    monkeypatch.setattr(reproduce_module, "write_page", lambda *_: None)
    (out / "claims.md").unlink()
    reproduce_module.reproduce(out, DROPS, 0, Execution("inline"))
    assert claims_in(out) == before
    assert {path: path.stat().st_mtime_ns for path in written} == written


@pytest.mark.slow
def test_redo_replaces_an_older_revision_of_priced_in_every_campaign(out, monkeypatch):
    folders = [out / plan.folder for plan in study.campaigns(DROPS) if "priced" in plan.algorithms]
    for folder in folders:
        manifest = Manifest.read(folder)
        manifest.algorithms["priced"] = ""
        manifest.write(folder)
    before, discards = claims_in(out), []
    monkeypatch.setattr(reproduce_module, "_sections", lambda *_: [])
    monkeypatch.setattr(reproduce_module, "write_page", lambda *_: None)
    reproduce_module.reproduce(out, DROPS, 0, Execution("inline"), "priced", lambda: discards.append(1))
    assert [Manifest.read(folder).algorithms["priced"] for folder in folders] == ["revision 3"] * 3
    assert (claims_in(out), discards) == (before, [1])


def test_an_earlier_releases_folder_is_refused_untouched(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "data/format-2/3gpp", tmp_path / "paper/task-size")
    with pytest.raises(edgepad.InputError, match=r"earlier release.*Give another --out"):
        reproduce_module.reproduce(tmp_path, DROPS, 0, Execution("inline"))
    assert list(tmp_path.glob("*/*/")) == [tmp_path / "paper/task-size"]


def test_every_other_choice_changes_the_scenario_or_an_algorithm():
    assert len({plan.folder for plan in ALL_CAMPAIGNS}) == len(ALL_CAMPAIGNS)
    for plan in (plan for plan in ALL_CAMPAIGNS if "-choices/" in plan.folder):
        assert len(find_algorithms(plan.algorithms)) == len(plan.algorithms)
        other_scenario = load_scenario(plan.preset, plan.settings) != load_scenario(plan.preset)
        assert other_scenario != (plan.algorithms[:2] != study.PRINTED), plan.folder


def test_a_full_run_extends_a_quick_one():
    for quick, full in zip(study.campaigns(study.QUICK_DROPS), study.campaigns(study.FULL_DROPS), strict=True):
        assert vars(quick) | {"drops": full.drops} == vars(full)
        assert quick.drops < full.drops


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--quick", "--drops", "5"], "Keep one"),
        (["--drops", "1"], "--drops 1 is not allowed"),
        (["--seed", "-1"], "--seed -1"),
        (["--workers", "2"], "needs Ray"),
        (["--redo", "game"], "none of the study's algorithms"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, options, message):
    done = CliRunner().invoke(app, ["reproduce", "--out", str(tmp_path), "--placement", "inline", *options])
    assert isinstance(done.exception, edgepad.InputError)
    assert message in str(done.exception)
    assert not any(tmp_path.iterdir())


def test_a_verdict_needs_the_whole_interval():
    sample = np.array([0.49, 0.5, 0.51])  # 0.5 ± 0.025
    limits = [(0.4, 0.6), (0.49, 0.6), (0.51, 0.6), (0.53, 0.6), (0.3, 0.47)]
    assert [within(sample, *pair) for pair in limits] == ["yes", "unclear", "unclear", "no", "no"]
    assert within(np.full(3, np.nan), 0, 1) == "unclear"


@pytest.mark.parametrize(
    ("means", "verdict"),
    [([1, 0.5, 0.5], "yes"), ([1, 0, 0.3], "in part"), ([0.3, 0.3, 0.3], "no"), ([0.2, 0.1, 0.5], "no")],
)
def test_a_trend_that_turns_back_holds_only_in_part(means, verdict):
    assert trend(np.add.outer(means, [-0.1, 0, 0.1]), [1, 2, 3], "bits", -1).verdict == verdict


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(2, 200))
def test_a_ratio_as_a_sample_has_the_ratios_interval(drops):
    numerators, denominators = np.random.default_rng(drops).uniform(0.5, 2, (2, drops))
    assert mean_of(ratio_sample(numerators, denominators)) == pytest.approx(ratio_of(numerators, denominators))
