import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from small_networks import (
    assert_feasible,
    flat_network,
    grid_optimum_w,
    network,
    networks,
    optimum_without_interference_w,
    reordered,
)

from edgepad.algorithms.bound.certify import lower_bound
from edgepad.algorithms.exact.optimum import _repairs, check_exact_fits, exact
from edgepad.algorithms.paper.central_jpad import central_jpad
from edgepad.algorithms.steps.whole_drop import RelaxedPlan, WholeDrop
from edgepad.support.errors import InputError

pytest.importorskip("pyscipopt")
seeded = settings(derandomize=True, deadline=None, database=None)


def solved(instance):
    allocation = exact(instance, time_limit_s=120)
    assert_feasible(instance, allocation)
    assert allocation.converged
    assert 0 <= allocation.optimality_gap <= 1e-3
    assert lower_bound(instance).total_power_w <= allocation.total_power_w
    return allocation


@settings(seeded, max_examples=15)
@given(networks(max_cells=1, max_users=4))
def test_one_cell_matches_enumeration(instance):
    assert solved(instance).total_power_w == pytest.approx(optimum_without_interference_w(instance), rel=2e-4)


@settings(seeded, max_examples=20)
@given(networks(max_cells=2, max_users=2, max_subchannels=2).filter(lambda instance: instance.gain.shape[1:] == (2, 2)))
def test_two_cells_match_a_grid_search(instance):
    allocation, grid_w = solved(instance), grid_optimum_w(instance)
    assert allocation.total_power_w == pytest.approx(grid_w, rel=1e-3)
    assert allocation.total_power_w * (1 - allocation.optimality_gap) <= grid_w * (1 + 1e-6)


def test_finds_what_its_start_missed_whatever_the_order_of_users(capfd):
    instance = network(8, [2, 2], 2, rate_bps=7e5)
    allocation = solved(instance)
    assert allocation.total_power_w < 0.95 * central_jpad(instance).total_power_w
    order = np.argsort(-instance.serving_cell, kind="stable")
    assert (solved(reordered(instance, order)).power_w == allocation.power_w[order]).all()
    assert capfd.readouterr() == ("", "")


def test_an_answer_just_over_the_cap_is_repaired_and_keeps_its_users():
    tight = flat_network([[[2.5, 4], [0, 0.2]], [[0, 0], [0, 4]]], np.log([9.75, 2]), max_tx_power_w=1.4 * (1 - 1e-7))
    raw = RelaxedPlan(np.ones(2), np.array([[0.9, 0.5], [0, 0.275]]))
    assert not WholeDrop(tight).make_feasible(raw.share > 0, raw.power_w).share.all()
    repaired = _repairs(WholeDrop(tight), raw)[-1]
    assert repaired.share.all()
    assert_feasible(tight, WholeDrop(tight).allocation(repaired, rounds=0, converged=True))


def test_a_time_limit_leaves_a_feasible_answer_and_an_open_gap():
    instance = network(0, [2, 2, 2], 4, rate_bps=1.6e6)
    allocation = exact(instance, time_limit_s=1e-3)
    assert_feasible(instance, allocation)
    assert not allocation.converged
    assert 0.01 < allocation.optimality_gap <= 1 - lower_bound(instance).total_power_w / allocation.total_power_w


@pytest.mark.parametrize("time_limit_s", [0, -1, math.nan])
def test_a_bad_time_limit_is_refused(time_limit_s):
    with pytest.raises(InputError, match="positive number"):
        exact(network(0, [1], 1), time_limit_s=time_limit_s)


@pytest.mark.parametrize(
    ("fits", "too_large"), [((9, 3, 4), (10, 3, 4)), ((4, 4, 3), (5, 5, 3)), ((5, 1, 25), (6, 1, 25))]
)
def test_size_limits(fits, too_large):
    check_exact_fits(*fits)
    with pytest.raises(InputError, match=rf"{too_large[0]} users.*at most.*network\.subchannels"):
        check_exact_fits(*too_large)


def test_without_pyscipopt_the_check_says_how_to_install_it():
    code = (
        "import sys; sys.modules['pyscipopt'] = None; from edgepad.algorithms.exact.optimum import *; "
        "check_exact_fits(1, 1, 1)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "InputError" in result.stderr.splitlines()[-1]
    assert 'pip install ".[exact]"' in result.stderr.splitlines()[-1]
