"""Summaries against pandas and SciPy, and the coverage of intervals, early stopping included."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import edgepad
from edgepad.experiments.statistics.estimates import FIRST_CHECK_DROPS, Samples, mean_of, next_check, ratio_of, share_of
from edgepad.experiments.statistics.formatting import misses, percent, with_interval
from edgepad.experiments.storage import store
from edgepad.experiments.storage.parts import parts


def test_summaries_and_paired_differences_over_many_files(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_PART_BYTES", 3000)
    options = {"sweep": {"task.bits": [2500, 3000]}, "placement": "inline", "batch_size": 7}
    edgepad.run("paper", tmp_path, drops=40, algorithms="cpad,bound", **options)
    results = edgepad.run("paper", tmp_path, drops=30, algorithms="local", **options)
    assert len(parts(tmp_path, "results")) > 5
    rows = results.table().to_pandas().query("point == 1").set_index(["algorithm", "drop"])
    cpad, bound, local = results.summary().to_pylist()[3:]
    totals_w = rows["total_power_w"]

    def half_width(samples):
        return np.diff(stats.ttest_1samp(samples, 0).confidence_interval())[0] / 2

    assert (cpad["drops"], local["drops"]) == (40, 30)
    assert cpad["total_power_w"] == pytest.approx(totals_w["cpad"].mean())
    assert cpad["total_power_w_ci95"] == pytest.approx(half_width(totals_w["cpad"]))
    assert cpad["local_share_ci95"] == pytest.approx(half_width(rows["local_share"]["cpad"]))
    assert cpad["saving"] == pytest.approx(1 - totals_w["cpad"].sum() / rows["all_local_power_w"]["cpad"].sum())
    assert local["certified_gap"] == pytest.approx(totals_w["local"].sum() / totals_w["bound"][:30].sum() - 1)
    assert (bound["feasible_share"], bound["failed"], bound["certified_gap"]) == (None, 0, None)
    pair = results.differences().to_pandas().query("point == 1 and algorithm == 'local' and baseline == 'cpad'").iloc[0]
    assert pair["difference_w"] == pytest.approx((totals_w["local"] - totals_w["cpad"][:30]).mean())
    assert pair["difference_w_ci95"] == pytest.approx(half_width(totals_w["local"] - totals_w["cpad"][:30]))


@pytest.mark.parametrize("precision", [0.2, 0.04, 0.02])
def test_intervals_cover_a_known_mean_with_early_stopping(precision):
    rng, covered = np.random.default_rng(0), []
    for _ in range(3000):
        samples, drops = rng.gamma(8, 1, 3000), FIRST_CHECK_DROPS
        while (
            further := min(next_check([Samples(samples[:drops], np.zeros(0), np.zeros(0))], drops, precision), 3000)
        ) > drops:
            drops = further
        mean, half_width = mean_of(samples[:drops])
        assert half_width <= precision * mean
        covered.append(abs(mean - 8) <= half_width)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.012)


def test_the_interval_of_a_ratio_covers_it():
    rng = np.random.default_rng(1)
    denominators = rng.gamma(8, 1, (3000, 200))
    estimates = map(ratio_of, denominators * rng.uniform(0, 1, denominators.shape), denominators)
    assert np.mean([abs(ratio - 0.5) <= half_width for ratio, half_width in estimates]) == pytest.approx(
        0.95, abs=0.012
    )


@pytest.mark.slow
def test_whole_campaigns_cover_the_closed_form_of_local_power(tmp_path):
    # E[L^3] E[T^-3] for L and T uniform within 10% of their means
    expected_w = 0.2 * (1.1**4 - 0.9**4) / 0.8 * (0.9**-2 - 1.1**-2) / 0.4
    options = {"algorithms": "local", "precision": "2%", "placement": "inline"}
    settings = {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 1}
    covered = 0
    for seed in range(200):
        (row,) = (
            edgepad.run("paper", tmp_path / str(seed), seed=seed, settings=settings, **options).summary().to_pylist()
        )
        assert row["drops"] > FIRST_CHECK_DROPS
        covered += abs(row["total_power_w"] - expected_w) <= row["total_power_w_ci95"]
    assert stats.binomtest(covered, 200, 0.95).pvalue > 0.01


@pytest.mark.usefixtures("shared_ray")
def test_a_point_stops_at_the_same_drop_however_it_is_run(tmp_path):
    options = {"algorithms": "cpad,local", "precision": "0.5%", "sweep": {"task.bits": [2000, 3000]}}
    reference = edgepad.run("paper", tmp_path / "a", placement="inline", **options)
    summary = reference.summary().to_pylist()
    assert all(row["total_power_w_ci95"] <= 0.005 * row["total_power_w"] for row in summary)
    assert FIRST_CHECK_DROPS < summary[0]["drops"] < summary[2]["drops"] < 3000
    with pytest.warns(UserWarning, match="reached --drops 130 before the precision"):
        assert edgepad.run("paper", tmp_path / "b", placement="inline", drops=130, **options).table().num_rows == 520
    assert edgepad.run("paper", tmp_path / "b", workers=2, batch_size=37, **options).table().equals(reference.table())


def test_numbers_as_text():
    assert [percent(share) for share in (1, 1 - 1e-6, -1e-9, None)] == ["100.0%", ">99.9%", "0.0%", "-"]
    assert with_interval(5.70971, 0.0561) == "5.710 ± 0.056"


@pytest.mark.parametrize("drops", [1, 10, 600])
def test_with_no_miss_seen_the_limit_is_the_share_of_bad_drops_that_would_go_unseen_once_in_twenty(drops):
    mean, limit = share_of(np.zeros(drops), np.full(drops, 350.0))
    assert (mean, (1 - limit) ** drops) == (0, pytest.approx(0.05))


def test_episodes_without_a_task_prove_nothing_of_misses():
    assert share_of(np.zeros(100), np.repeat([0.0, 7], [90, 10])) == share_of(np.zeros(10), np.full(10, 7.0))


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 50)).map(sorted), min_size=1, max_size=12))
@example([[0, 0], [0, 0], [2, 2]])
@example([[0, 1], [0, 1], [45, 50]])
def test_an_interval_on_misses_is_never_negative_however_unequal_the_episodes(counts):
    assert not share_of(*np.array(counts, float).T).half_width < 0


@pytest.mark.parametrize("bad_share", [0.002, 0.01, 0.04, 0.3])
def test_the_interval_covers_misses_that_come_together_in_a_few_drops(bad_share):
    random = np.random.default_rng(0)
    missed = (random.random((500, 64)) < bad_share) * random.binomial(100, 0.8, (500, 64))
    found = np.array([share_of(one.astype(float), np.full(64, 100.0)) for one in missed])
    assert (np.abs(found[:, 0] - 0.8 * bad_share) <= found[:, 1]).mean() >= 0.93


def test_an_upper_limit_on_misses_is_at_most_all_of_them():
    assert misses(0.1, 1.3) == "10 (< 100)"
