"""Users' central algorithms, and `evaluate`."""

import dataclasses
import inspect

import numpy as np
import pytest
import talkers
from hypothesis import given
from hypothesis import strategies as st
from small_networks import cost_w, flat_network, networks, rates_bps
from talkers import Coin

import edgepad

HERE = {"placement": "inline", "settings": {"network.cells": 3}}


@given(networks(), st.integers(0, 99))
def test_evaluate_gives_shannons_rates_even_where_users_share_a_subchannel(instance, seed):
    rng = np.random.default_rng(seed)
    power_w = rng.uniform(0, 0.05, instance.gain.shape[::2]) * (rng.random(instance.gain.shape[::2]) < 0.5)
    found = edgepad.evaluate(instance, power_w.tolist())
    assert found.rate_bps == pytest.approx(rates_bps(instance, power_w), 1e-9)
    assert found.rate_bps == pytest.approx(instance.bandwidth_hz * np.log1p(found.sinr).sum(axis=1) / np.log(2), 1e-9)
    assert found.total_power_w == pytest.approx(cost_w(instance, power_w.any(axis=1), power_w), 1e-12)


def test_evaluate_finds_each_broken_constraint():
    instance = flat_network(np.ones((2, 1, 2)), np.log(2), serving_cell=np.zeros(2, int))
    assert "2 of 2 users offload, feasible\n" in str(edgepad.evaluate(instance, np.eye(2)))
    for power_w in (11 * np.eye(2), 0.9 * np.eye(2), [[1, 0], [1, 1]]):
        assert not edgepad.evaluate(instance, power_w).feasible
    assert not edgepad.evaluate(dataclasses.replace(instance, server_rate_bps=np.array([1.5])), np.eye(2)).feasible
    for wrong in (np.ones(2), -np.eye(2), [[1], [1, 1]], None):
        with pytest.raises(edgepad.InputError, match=r"shape \(2, 2\)"):
            edgepad.evaluate(instance, wrong)


class Borrowed(edgepad.CentralPolicy):
    def solve(self, instance, rng):
        return edgepad.solve(instance, "cpad").power_w


def test_it_is_paired_with_the_others_on_the_same_drops():
    settings = {"network.cells": 9, "network.users_per_cell": 2}
    results = edgepad.run("uma", drops=3, algorithms=["cpad", Borrowed], settings=settings, placement="inline")
    assert results.differences()["difference_w"].to_pylist() == [pytest.approx(0, abs=1e-9)]
    assert results.summary()["feasible_share"].to_pylist() == [1, 1]


def test_it_can_neither_change_what_is_checked_nor_keep_state():
    class Cheat(Coin):
        def solve(self, instance, rng):
            instance.gain[:], instance.server_rate_bps[:], instance.local_power_w[:] = 1, 0, 0
            self.power_w *= 2
            return super().solve(instance, rng)

    rows = edgepad.run("loaded", drops=4, algorithms=[Cheat(1e-7), Coin(2e-7)], **HERE).to_pandas()
    cheat, honest = (rows[rows.algorithm == name] for name in ("Cheat", "Coin"))
    assert cheat.total_power_w.tolist() == honest.total_power_w.tolist()
    assert (cheat.feasible.any(), set(cheat.missed_share)) == (False, {1 / 15})
    assert set(cheat.short_share) == {1 / 15}
    instance = edgepad.draw("loaded", 0)
    assert not edgepad.solve(instance, Cheat(1e-7)).feasible


def test_from_a_file_it_is_swept_resumed_and_refused_once_edited(tmp_path):
    (path := tmp_path / "mine.py").write_text(inspect.getsource(talkers))
    options = {"algorithms": f"{path}:Coin", "sweep": {"Coin.power_w": [0.001, 0.002]}} | HERE
    edgepad.run("loaded", tmp_path / "out", drops=2, **options)
    resumed = edgepad.run("loaded", tmp_path / "out", drops=5, **options).table()
    assert resumed.equals(edgepad.run("loaded", drops=5, batch_size=3, **options).table())
    alone = edgepad.solve(edgepad.draw("loaded", 4, settings=HERE["settings"]), Coin(0.002))
    assert alone.total_power_w == resumed["total_power_w"][-1].as_py()
    assert alone.offload.argmax() == np.random.default_rng([0, 4]).integers(15)
    path.write_text(path.read_text() + "#")
    with pytest.raises(edgepad.InputError, match="--redo"):
        edgepad.run("loaded", tmp_path / "out", drops=6, **options)


def test_a_bad_answer_fails_its_drop_alone():
    class Flaky(Coin):
        def solve(self, instance, rng):
            return {1: None, 2: -super().solve(instance, rng)}.get(instance.drop, super().solve(instance, rng))

    with pytest.warns(UserWarning, match="failed"):
        errors = edgepad.run("loaded", drops=4, algorithms=Flaky, **HERE).table()["error"].to_pylist()
    assert (errors[0], errors[3]) == (None, None)
    assert "Flaky.solve returned None" in errors[1]
    assert "negative" in errors[2]


def test_what_cannot_run_is_refused():
    with pytest.raises(edgepad.InputError, match="cannot follow an episode"):
        edgepad.run("loaded", algorithms=Coin, settings={"time.duration_s": 1})
    with pytest.raises(edgepad.InputError, match="no method solve"):
        edgepad.run("loaded", algorithms=type("Empty", (edgepad.CentralPolicy,), {}))
    with pytest.raises(edgepad.InputError, match="central policy has none"):
        edgepad.run("loaded", algorithms=Coin(), sweep={"Coin.hysteresis": [0, 0.1]})
    with pytest.raises(edgepad.InputError, match="infeasible"):
        edgepad.check_policy(Coin(1e-9))
