import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shorthand import outcome_of
from small_networks import networks, optimum_without_interference_w

import edgepad
from edgepad.algorithms.bound.counted_dual import counted_saving_w

NAME = "no-interference-optimal"


@given(networks())
def test_the_enumerated_optimum_lies_within_the_gap(instance):
    found, optimum_w = edgepad.solve(instance, NAME), optimum_without_interference_w(instance)
    assert found.total_power_w * (1 - found.optimality_gap) <= optimum_w * (1 + 1e-9)
    assert optimum_w <= found.total_power_w * (1 + 1e-9)


@given(networks(max_cells=1, max_users=4), st.floats(0, 1))
def test_the_counted_dual_is_a_bound_whatever_it_aims_at(instance, aim):
    best_w = (instance.local_power_w.sum() - optimum_without_interference_w(instance)) * 0.4
    with np.errstate(divide="ignore"):
        floor_w = instance.noise_w / instance.gain[:, 0].astype(float)
    rate_nats = instance.bits / instance.deadline_s / instance.bandwidth_hz * math.log(2)
    assert (
        counted_saving_w(floor_w, rate_nats, (instance.local_power_w - 0.1) * 0.4, 0.2, aim * best_w) >= best_w - 1e-9
    )


@pytest.mark.parametrize("rate_nats", [1.0, 12.0, 40.0])
def test_the_counted_dual_is_tight_for_a_lone_user_however_many_subchannels_it_fills(rate_nats):
    floor_w = np.geomspace(1, 10, 16)
    log_levels = (rate_nats + np.log(floor_w).cumsum()) / np.arange(1, 17)
    power_w = np.maximum(np.exp(log_levels.min()) - floor_w, 0).sum()
    limit_w = counted_saving_w(floor_w[None], np.array([rate_nats]), np.array([1e3]), 1e3, 1e3 - power_w)
    assert 1e3 - limit_w == pytest.approx(power_w, rel=1e-3)


@pytest.mark.parametrize(
    ("preset", "settings", "gap"),
    [("paper", {"task.bits": 3000}, 1e-5), ("loaded", {}, 2e-3), ("loaded", {"network.users_per_cell": 10}, 0.015)],
)
def test_it_lies_under_every_algorithm_with_a_small_gap(preset, settings, gap):
    optimal = outcome_of(preset, NAME, settings, drops=8)
    assert optimal.optimality_gap.mean() < gap
    for name in ("no-interference", "priced"):
        assert (optimal.total_power_w <= outcome_of(preset, name, settings, drops=8).total_power_w * (1 + 1e-6)).all()


def test_it_runs_on_the_large_network_channel():
    outcome = outcome_of("loaded", NAME, {"network.cells": 100, "network.channel": "large"})
    assert outcome.optimality_gap[0] < 2e-3
    assert not outcome.allocation.feasible.all()


def test_under_heavy_tasks_it_is_still_near_the_best_and_its_gap_is_shown(tmp_path):
    options = {"drops": 30, "settings": {"network.cells": 1, "task.bits": 1e6}, "placement": "inline"}
    results = edgepad.run("loaded", tmp_path, algorithms=[NAME, "cpad", "local-search"], **options)
    rows = results.to_pandas().pivot(index="drop", columns="algorithm")
    assert (rows.total_power_w[NAME] <= rows.total_power_w["cpad"]).all()
    assert (rows.total_power_w[NAME] <= rows.total_power_w["local-search"] * 1.02).all()
    assert rows.total_power_w["local-search"].mean() < 1.1 * rows.total_power_w["cpad"].mean()
    gap = np.average(rows.optimality_gap[NAME], weights=rows.total_power_w[NAME])
    assert results.summary()["optimality_gap"].to_pylist() == [pytest.approx(gap), None, None]
    assert f"{gap:.1%}" in str(results)
    assert f"{gap:.1%}" in edgepad.report(tmp_path).read_text()
