import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import edgepad
from edgepad.cli import app
from edgepad.experiments.campaign.execution import Execution
from edgepad.experiments.statistics.estimates import mean_of, ratio_of
from edgepad.experiments.storage.manifest import Manifest
from edgepad.experiments.studies.paper import reproduce as reproduce_module
from edgepad.experiments.studies.paper import study
from edgepad.experiments.studies.paper.claims import CLAIMS, trend, within
from edgepad.experiments.studies.paper.evidence import EDGE, Evidence, Measured, ratio_sample

DROPS = 3


@pytest.fixture(scope="module")
def small_study():
    """The real study on the fewest points that its claims need."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "_TASK_SIZES", (0.5, 1, study.LARGE_TASK))  # jpad-central takes the second
        patch.setattr(study, "_DEADLINES_S", (study.SHORT_DEADLINE_S, study.LONG_DEADLINE_S))
        patch.setattr(study, "_USER_COUNTS", (1, study.MANY_USERS))
        patch.setattr(study, "_REGION_SIZES", (0.5, 0.625, 0.75, 1, 1.5))
        patch.setattr(study, "_REGION_DEADLINES_S", (0.1, 0.2))
        patch.setitem(study._VARIED, study.LOSS, [0.0, 60.0])
        patch.setattr(study, "SETTINGS", tuple(s for s in study.SETTINGS if s.loss_db in (0, 60)))
        yield


@pytest.fixture(scope="module")
def out(small_study, tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduction")
    done = CliRunner().invoke(app, ["reproduce", "--out", str(out), "--drops", str(DROPS), "--placement", "inline"])
    assert done.exit_code == 0, done.exception
    assert str(out / "report.html") in done.stdout
    return out


def table_in(out, index):
    text = (out / "claims.md").read_text("utf-8").replace("\N{NO-BREAK SPACE}", " ").split("\n\n")[1 + index]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()[2:]]


def claims_in(out):
    """By number and algorithms: the figure and the verdict under each preset, and the other settings."""
    rows, number = {}, None
    for first, _, algorithms, *cells in table_in(out, 0):
        rows[number := int(first or number), algorithms] = cells
    return rows


def plan_of(folder):
    return next(plan for plan in study.campaigns(DROPS) if plan.folder == folder)


def test_every_figure_is_drawn(out):
    curves = [f"{what}-by-{sweep}" for what in ("power", "saving") for sweep in ("task-size", "deadline", "users")]
    plots = [*curves, "regions", "regions-repaired"]
    names = {f"{p}-{name}.{kind}" for p in study.PRESETS for name in plots for kind in ("pdf", "png")}
    assert {path.name for path in (out / "figures").iterdir()} == names


def summary_of(folder, *keys):
    return edgepad.Results(folder).summary().to_pandas().set_index(["algorithm", *keys]).sort_index()


@pytest.mark.parametrize(("version", "pair"), [("printed", study.PRINTED), ("repaired", study.REPAIRED)])
def test_the_claims_are_computed_from_the_campaigns(out, version, pair):
    rows = claims_in(out)
    for preset, column in (("paper", 0), ("loaded", 2)):
        summary = summary_of(out / preset / "users", study.USERS)
        at_ten = summary.loc[pair.jpad, 10]
        mean, half_width = map(float, rows[5, version][column].removesuffix("%").split(" ± "))
        assert (mean, half_width) == pytest.approx((100 * at_ten.saving, 100 * at_ten.saving_ci95), abs=0.051)
        excess = (summary.total_power_w.loc[list(pair)] / summary.total_power_w["no-interference-optimal"]).max() - 1
        assert float(rows[9, version][column].split()[0]) == pytest.approx(100 * excess, abs=0.051)
        gap = summary.loc[list(pair)].certified_gap.max()
        assert float(rows[10, version][column].split()[0]) == pytest.approx(100 * gap, abs=0.051)
    assert rows[4, version][:2] == ["100.0 ± 0.0%", "yes"]
    assert rows[11, version][3] == "yes"


def test_printed_comes_first_and_the_central_jpad_joins_two_claims(out):
    rows = claims_in(out)
    central = ["jpad-central, cpad-printed", "jpad-central, cpad"]
    expected = [
        (n, name) for n in range(1, len(CLAIMS) + 1) for name in ["printed", "repaired", *central * (n in (8, 12))]
    ]
    assert list(rows) == expected
    assert [row[0] for row in table_in(out, 0) if "fitted" in row[1]] == ["1", "2", "3", "5"]
    assert "loaded, turns, 0 dB" in rows[11, "printed"][4]
    saving = summary_of(out / "loaded" / "central").saving
    lead = float(rows[8, "jpad-central, cpad"][2].split()[0])
    assert lead == pytest.approx(100 * (saving["jpad-central"] - saving["cpad"]), abs=0.051)


def test_departures_are_measured_one_at_a_time(out):
    rows = table_in(out, 2)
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
    assert CLAIMS[7].test(Evidence("paper", study.PRINTED, *[by_size] * 4)).verdict == verdict


@pytest.mark.parametrize(("gap", "verdict"), [(0.01, "yes"), (0.1, "unclear")])
def test_a_verdict_on_the_lower_bound_holds_at_both_ends_of_its_gap(gap, verdict):
    columns = {"total_power_w": [1.25, 1.25, 1.0], "optimality_gap": [np.nan, np.nan, gap]}
    columns = {name: np.array(values)[:, None, None] * np.ones(3) for name, values in columns.items()}
    by_users = Measured({}, (*study.PRINTED, study.INTERFERENCE_FREE), columns)
    assert CLAIMS[8].test(Evidence("paper", study.PRINTED, *[by_users] * 4)).verdict == verdict


@pytest.mark.parametrize(
    ("changes", "saving"), [({study.BITS: 3000}, 0.60), ({study.DEADLINE: 0.06}, 0.65), ({study.USERS: 10}, 0.30)]
)
def test_the_fitted_savings_are_within_7_points(tmp_path, changes, saving):
    results = edgepad.run("paper", tmp_path, drops=100, algorithms="jpad", settings=changes, placement="inline")
    assert results.summary()["saving"][0].as_py() == pytest.approx(saving, abs=0.07)


def test_a_variants_regions_are_those_of_its_users(out):
    name = study.PRINTED.cpad
    plan = plan_of("loaded-variants/regions")
    regions = Measured.read(out, plan).under(study.Setting("loaded", "best-user", 0.0))
    users = edgepad.Results(out / plan.folder).users().to_pandas()
    users = users[(users[study.ASSIGNMENT] == "best-user") & (users[study.LOSS] == 0) & (users.algorithm == name)]
    edge = users[users.distance_m >= 400].groupby([study.BITS, study.DEADLINE])
    assert edge.offload.mean().max() > 0
    np.testing.assert_allclose(regions.offloading(name, EDGE).mean(axis=-1).ravel(), edge.offload.mean())
    saving = 1 - edge.power_w.sum() / edge.local_power_w.sum()
    np.testing.assert_allclose(regions.users_saving(name, EDGE).mean(axis=-1).ravel(), saving, atol=1e-12)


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
    assert [Manifest.read(folder).algorithms["priced"] for folder in folders] == ["revision 2"] * 3
    assert (claims_in(out), discards) == (before, [1])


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
