"""Fading in time, against Clarke's and Rice's theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from shorthand import all_fading, batch_of

import edgepad

EPISODE = {"time.duration_s": 1}


def fading(doppler_periods, drops):
    """|h|^2 [moment, process] of the serving links."""
    batch = batch_of("loaded", EPISODE, drops)
    links = batch.fading(batch.users_of(batch.cells), batch.serving_cell)
    return np.array([(links.at(t) / links.amplitude[..., None] ** 2).ravel() for t in doppler_periods], float)


@pytest.mark.parametrize("start", [0, 0.2, 1.3, 1e5])
def test_the_autocorrelation_is_j0_from_any_moment(start):
    """The covariance of |h|^2 is the square of its autocorrelation. 64 sinusoids take 1/64 off."""
    lags = np.r_[np.linspace(0, 2, 41), 5.1, 10.1, 17.1]
    power = fading(start + lags, drops=200)
    covariance = (power * power[0]).mean(axis=1) - 1
    np.testing.assert_allclose(covariance, special.j0(2 * np.pi * lags) ** 2 - (start > 0) / 64, atol=0.015, rtol=0.02)


@pytest.mark.parametrize("moment", [0.05, 0.38, 77.7])
def test_it_is_rayleigh_and_independent_across_subchannels_and_links(moment):
    (power,) = fading([moment], drops=200)
    assert stats.kstest(power, "expon").statistic < 0.006
    assert (power < 0.01).mean() == pytest.approx(-np.expm1(-0.01), rel=0.07)
    for step in (1, 25, 35 * 25):
        assert abs(np.corrcoef(power[step:], power[:-step])[0, 1]) < 0.01


def test_levels_are_crossed_at_rices_rate():
    moments = np.arange(0, 30, 0.005)
    envelope = np.sqrt(fading(moments, drops=1))
    for level in (0.1, 0.3, 0.7, 1.0, 1.5):
        upwards = ((envelope[:-1] < level) & (envelope[1:] >= level)).sum(axis=0).mean() / moments[-1]
        assert upwards == pytest.approx(np.sqrt(2 * np.pi) * level * np.exp(-(level**2)), rel=0.035)


def test_the_doppler_shift_follows_speed_and_carrier():
    clock = batch_of("loaded", EPISODE | {"time.speed_kmh": "10 m/s", "propagation.carrier_hz": "3GHz"}).source.clock
    assert clock.doppler_periods(20) == pytest.approx(0.02 * 10 * 3e9 / 299_792_458)
    assert batch_of("loaded", EPISODE | {"propagation.fading": "none"}).source.clock.doppler_hz == 0


@given(st.integers(0, 34), st.integers(0, 2), st.floats(0, 1e4))
def test_a_link_starts_at_the_snapshot_and_is_the_same_in_any_slice(user, drop, moment):
    whole = batch_of("loaded", EPISODE, 3)
    everything = all_fading(whole)
    (batch,) = whole.source.batches(np.array([drop]))
    alone = batch.fading(np.array([user]), np.array([4]))
    np.testing.assert_array_equal(alone.at(moment)[0, 0], everything.at(moment)[drop, 7 * user + 4])
    np.testing.assert_allclose(alone.at(1e-9)[0, 0], edgepad.draw("loaded", drop).gain[user, 4], rtol=1e-4)
