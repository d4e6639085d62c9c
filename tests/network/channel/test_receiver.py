"""Antennas, the delay spread, the noise figure and the gap, against theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from shorthand import all_fading, batch_of

import edgepad
from edgepad.network.channel.delay_spread import mixing_of

SPREAD = {"propagation.delay_spread_s": 1e-6}
EPISODE = {"time.duration_s": 0.2}


def fading_of(settings, drops, *doppler_periods):
    """[moment, drop, user, cell, subchannel], over the gain without fading, and the serving links [user, cell]."""
    batch, still = (batch_of("loaded", EPISODE | own, drops) for own in (settings, {"propagation.fading": "none"}))
    fading = np.array([all_fading(batch).at(t) for t in doppler_periods], float) / all_fading(still).at(0.0)
    return fading.reshape(-1, drops, 35, 7, 25), batch.serving_cell[:, None] == np.arange(7)


@pytest.mark.parametrize("spread", [{}, SPREAD])
@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_a_serving_links_fading_is_gamma_and_an_interferers_stays_exponential(antennas, spread):
    (first, later), serving = fading_of(spread | {"radio.receive_antennas": antennas}, 200, 0.0, 0.4)
    for fading in (first, later):
        own, others = fading[:, serving, 11].ravel(), fading[:, ~serving, 11].ravel()
        assert stats.kstest(own, stats.gamma(antennas).cdf).statistic < 0.02
        assert stats.kstest(others, stats.expon.cdf).statistic < 0.01
        outage = 1 - np.exp(-1) * sum(1 / special.factorial(k) for k in range(antennas))
        assert (own < 1).mean() == pytest.approx(outage, abs=3.5 * np.sqrt(outage / len(own)))


@given(st.integers(1, 120), st.floats(-5, 2))
def test_the_mixing_has_the_complex_correlation_of_an_exponential_profile(subchannels, decades):
    mixing, apart = mixing_of(subchannels, 10**decades), np.subtract.outer(*[np.arange(subchannels)] * 2)
    np.testing.assert_allclose(mixing @ mixing.conj().T, 1 / (1 + 2j * np.pi * apart * 10**decades), atol=1e-5)


@pytest.mark.parametrize("antennas", [1, 3])
def test_powers_are_correlated_across_subchannels_and_time_as_the_two_models_say(antennas):
    settings = {"propagation.delay_spread_s": 360e-9, "radio.receive_antennas": antennas}
    fading, serving = fading_of(settings, 300, 0.0, 0.1, 0.25)
    own = fading[:, :, serving].reshape(3, -1, 25)
    for apart in (0, 1, 2, 5, 20):
        across = 1 / (1 + (2 * np.pi * apart * 200e3 * 360e-9) ** 2)
        for one, other, periods in ((0, 0, 0), (2, 2, 0), (0, 1, 0.1), (1, 2, 0.15)):
            found = np.corrcoef(own[one, :, 2], own[other, :, 2 + apart])[0, 1]
            assert found == pytest.approx(across * special.j0(2 * np.pi * periods) ** 2, abs=0.04)


def test_a_user_keeps_its_channel_in_any_slice_as_subchannels_are_added_and_as_an_episode_begins():
    settings = SPREAD | {"radio.receive_antennas": 3, "radio.snr_gap_db": 2}
    gain = edgepad.draw("loaded", 2, settings=settings).gain
    fewer = edgepad.draw("loaded", 2, settings=settings | {"network.subchannels": 9}).gain
    np.testing.assert_array_equal(fewer, gain[..., :9])
    batch = batch_of("loaded", settings | EPISODE, 3)
    np.testing.assert_array_equal(batch.own_gains(np.array([17]))[2, 0], gain[17, 3])
    np.testing.assert_allclose(all_fading(batch).at(1e-9)[2], gain.reshape(-1, 25), rtol=1e-2)


def rows_of(settings):
    options = {"algorithms": "cpad,priced,bound", "drops": 3, "per_user": True, "placement": "inline"}
    return edgepad.run("loaded", settings=settings, **options)


def test_a_noise_figure_is_that_much_more_noise():
    assert rows_of({"radio.noise_figure_db": 5}).table().equals(rows_of({"radio.noise_dbm_per_hz": -169}).table())


def test_a_gap_is_that_much_less_own_gain_and_the_sinr_is_reported_without_it():
    plain, gapped = (edgepad.draw("loaded", 0, settings={"radio.snr_gap_db": gap}) for gap in (0, 3))
    serving = plain.serving_cell[:, None] == np.arange(7)
    np.testing.assert_array_equal(gapped.gain[~serving], plain.gain[~serving])
    np.testing.assert_allclose(gapped.gain[serving], plain.gain[serving] / 10**0.3, rtol=1e-6)
    sinr = edgepad.evaluate(plain, edgepad.solve(gapped, "cpad").power_w).sinr
    users = rows_of({"radio.snr_gap_db": 3}).users().to_pandas().query("drop == 0 and algorithm == 'cpad' and offload")
    bps_per_hz = np.log2(1 + sinr / 10**0.3).sum(axis=1)[users.user]
    np.testing.assert_allclose(users.rate_bps, 200e3 * bps_per_hz, rtol=1e-5)
    np.testing.assert_allclose(users.subchannels * np.log2(1 + 10 ** (users.sinr_db / 10 - 0.3)), bps_per_hz, rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"radio.noise_figure_db": -1}, "from 0 to 30"),
        ({"radio.snr_gap_db": "31dB"}, "from 0 to 30"),
        ({"radio.receive_antennas": 0}, "from 1 to 256"),
        ({"radio.receive_antennas": 2.5}, "whole number"),
        ({"radio.tail_s": -1, **EPISODE}, "of at least 0"),
        ({"radio.tail_s": "nan", **EPISODE}, "number of seconds"),
        ({"radio.tail_s": "10ms"}, "Set time.duration_s"),
        ({"propagation.delay_spread_s": 360}, "from 0 to 0.001"),
        ({"network.subchannels": 1001}, "up to 1,000 subchannels"),
        ({"propagation.fading": "none", **SPREAD}, "would do nothing"),
        ({"propagation.downtilt_deg": "102°"}, "from -45 to 45"),
        ({"propagation.downtilt_deg": 6, "propagation.model": "power-law"}, "would do nothing"),
        ({"links.gain_error_db": 21}, "from 0 to 20"),
        ({"links.sounding_period_rounds": 0, **EPISODE}, "from 1 to 1,000,000"),
        ({"links.sounding_period_rounds": 5}, "Set time.duration_s"),
    ],
)
def test_a_value_out_of_range_or_without_effect_is_refused(settings, remedy):
    with pytest.raises(edgepad.InputError, match=remedy):
        edgepad.load_scenario("practical", settings)
