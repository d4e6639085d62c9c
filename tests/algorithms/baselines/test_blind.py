import numpy as np
import pytest
from shorthand import outcome_of

CHEAP = {"task.bits": 1000}  # computing costs a quarter of the radio's circuit


def test_all_offload_does_so_at_a_loss():
    outcome = outcome_of("paper", "all-offload", CHEAP, drops=20)
    assert outcome.allocation.offload.all()
    np.testing.assert_allclose(outcome.total_power_w, 35 * 0.1, rtol=5e-3)


def test_all_offload_leaves_out_only_those_whom_the_server_cannot_take():
    allocation = outcome_of("paper", "all-offload", CHEAP | {"server.rate_bps": 35e3, "task.spread": 0.0}).allocation
    assert allocation.offload.reshape(7, 5).sum(axis=1).tolist() == [3] * 7


def test_each_user_tosses_a_fair_coin_of_its_own_once():
    heads = outcome_of("paper", "random", CHEAP, drops=400).allocation.offload
    assert heads.mean(axis=0) == pytest.approx(0.5, abs=0.1)
    assert abs(np.corrcoef(heads.T) - np.eye(35)).max() < 0.2
    after_one_turn = outcome_of("paper", "random", CHEAP | {"solver.max_rounds": 3}, drops=400).allocation.offload
    np.testing.assert_array_equal(after_one_turn, heads)


def test_crowded_cells_do_not_all_enter_and_leave_together():
    outcomes = [
        outcome_of("loaded", "all-offload", {"network.users_per_cell": 15, "solver.max_rounds": rounds}, 10)
        for rounds in (30, 31)
    ]
    assert min(outcome.allocation.offload.mean() for outcome in outcomes) > 0.3
