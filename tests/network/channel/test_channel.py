"""Drops against the distributions that they are meant to follow."""

import math

import numpy as np
import pytest
from scipy import special, stats
from shorthand import batch_of

import edgepad
from edgepad.network.channel.randomness import child, exponential, uniform
from edgepad.network.drops.tasks import local_coefficient

LEVEL = 1e-3  # of each test of fit; the seeds are fixed


def everything(settings=None, drops=200):
    batch = batch_of("paper", settings, drops)
    users = batch.users_of(batch.cells)
    return (
        batch,
        batch.source.positions(batch.drops, batch.user_ids),
        batch.near_gains(users).astype(float),
        batch.tasks(users),
    )


def path_loss_db(batch, xy_m):
    distance_m = np.linalg.norm(xy_m[:, :, None] - batch.source.geometry.site_xy_m, axis=3)
    return 128.1 + 37.6 * np.log10(np.maximum(distance_m, 35) / 1000)


def test_keys_are_splitmix64():
    assert [int(child(np.uint64(1234567), i)) for i in range(3)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_the_series_is_the_logarithm():
    key = np.uint64(5)
    expected = [-math.log(uniform(key, index)) for index in range(5000)]
    np.testing.assert_allclose([exponential(key, index) for index in range(5000)], expected, rtol=1e-11)


def test_path_loss_is_that_of_tr_36_814_with_penetration():
    plain = {"propagation.fading": "none", "propagation.shadowing_db": 0, "propagation.penetration_loss_db": 20}
    batch, xy_m, gain, _ = everything(plain)
    assert path_loss_db(batch, xy_m).min() == 128.1 + 37.6 * np.log10(0.035)  # someone stands within 35 m
    np.testing.assert_allclose(-10 * np.log10(gain[..., 3]), path_loss_db(batch, xy_m) + 20, atol=1e-5)


def test_shadowing_is_normal_with_8_db_and_independent_for_each_link():
    batch, xy_m, gain, _ = everything({"propagation.fading": "none"})
    shadowing_db = 10 * np.log10(gain[..., 0]) + path_loss_db(batch, xy_m)
    assert stats.kstest(shadowing_db.ravel(), stats.norm(0, 8).cdf).pvalue > LEVEL
    for axis in range(3):
        assert stats.pearsonr(shadowing_db.ravel(), np.roll(shadowing_db, 1, axis).ravel()).pvalue > LEVEL


def test_fading_is_a_unit_exponential_and_independent():
    fading = everything()[2] / everything({"propagation.fading": "none"})[2]
    assert stats.kstest(fading.ravel(), stats.expon.cdf).pvalue > LEVEL
    for axis in range(4):
        assert stats.pearsonr(fading.ravel(), np.roll(fading, 1, axis).ravel()).pvalue > LEVEL


def test_users_are_uniform_in_their_hexagon():
    batch, xy_m, _, _ = everything(drops=1000)
    offsets_m = (xy_m - batch.source.geometry.site_xy_m[batch.serving_cell]).reshape(-1, 2)
    normals = np.exp(1j * np.pi / 3 * np.arange(6))
    reach = (offsets_m @ [normals.real, normals.imag]).max(axis=1) / (250 * math.sqrt(3))
    assert stats.kstest(reach**2, stats.uniform.cdf).pvalue > LEVEL  # the share of the area in a scaled hexagon
    sector = np.floor(np.arctan2(offsets_m[:, 1], offsets_m[:, 0]) / (np.pi / 6)).astype(int) % 12
    assert stats.chisquare(np.bincount(sector)).pvalue > LEVEL


def test_tasks_are_uniform_within_a_tenth_and_cost_m_l_over_t_cubed():
    tasks = everything()[3]
    assert stats.kstest(tasks.bits.ravel(), stats.uniform(1800, 400).cdf).pvalue > LEVEL
    assert stats.kstest(tasks.deadline_s.ravel(), stats.uniform(0.09, 0.02).cdf).pvalue > LEVEL
    assert stats.pearsonr(tasks.bits.ravel(), tasks.deadline_s.ravel()).pvalue > LEVEL
    np.testing.assert_allclose(tasks.local_power_w, 0.2 * (tasks.bits / tasks.deadline_s / 20e3) ** 3)


def test_classes_mix_by_their_shares():
    classes = {"voice-over-ip": {"share": 3}, "video-over-ip": {"bits": 5000}}
    tasks = everything({"task.classes": classes, "task.spread": 0})[3]
    assert set(zip(tasks.bits.ravel(), tasks.deadline_s.ravel(), strict=True)) == {(2000, 0.2), (5000, 0.07)}
    assert stats.binomtest(int((tasks.bits == 2000).sum()), tasks.bits.size, 0.75).pvalue > LEVEL


def test_edge_delays_shorten_the_upload_but_not_local_computing():
    plain, delayed = everything()[3], everything({"server.processing_bps": 1e5, "server.downlink_delay_s": 0.01})[3]
    np.testing.assert_allclose(delayed.upload_time_s, plain.deadline_s - plain.bits / 1e5 - 0.01)
    np.testing.assert_array_equal(delayed.local_power_w, plain.local_power_w)
    late = edgepad.solve(edgepad.draw("paper", 0, settings={"server.downlink_delay_s": 1}), "jpad")
    assert not late.offload.any()


def test_local_power_from_a_mean_task_or_from_cycles():
    at_mean = edgepad.load_scenario("paper", {"local.power_w": 0.2})
    assert local_coefficient(at_mean) == pytest.approx(2.5e-14, rel=1e-12, abs=0)
    exponential_cycles = {"local.cycles_per_bit": 1000, "local.cycles_shape": 1, "local.completion_probability": 0.9}
    closed_form = 1e-27 * (3 * 1000 * (1 - special.cbrt(0.1))) ** 3
    assert local_coefficient(edgepad.load_scenario("paper", exponential_cycles)) == pytest.approx(
        closed_form, rel=1e-8, abs=0
    )


def test_the_presets_hold_the_papers_radio():
    instance = edgepad.draw("loaded", 0)
    assert instance.gain.shape == (35, 7, 25)
    assert instance.noise_w == pytest.approx(7.962e-16, rel=1e-4, abs=0)
    assert instance.max_tx_power_w == pytest.approx(0.19953, rel=1e-4)
    np.testing.assert_allclose(instance.local_power_w, 0.5 * (instance.bits / instance.deadline_s / 3e6) ** 3)


def test_a_user_keeps_its_channel_when_others_join_and_seeds_differ():
    five, uneven = (
        edgepad.draw("paper", 3),
        edgepad.draw("paper", 3, settings={"network.users_per_cell": [0, 9, 5, 1, 0, 0, 0]}),
    )
    assert np.bincount(uneven.serving_cell).tolist() == [0, 9, 5, 1]
    np.testing.assert_array_equal(uneven.gain[:5], five.gain[5:10])
    np.testing.assert_array_equal(uneven.gain[9:14], five.gain[10:15])
    assert not (edgepad.draw("paper", 3, seed=1).gain == five.gain).any()
    assert not (edgepad.draw("paper", 0, seed=3).gain == five.gain).any()
