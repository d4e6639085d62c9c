"""From gains without fading to those that decide the rates: the fading, the antennas that are combined, and the gap.

Under maximum-ratio combining a serving link's fading is the sum over the antennas, and an interferer's stays that of
one. A gap divides the serving gain, so that every algorithm, bound and check can go on with Shannon's rate.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edgepad.network.channel.delay_spread import SpreadLinks, mixing_of
from edgepad.network.channel.fading import Fading, FadingLinks, Moment, link_keys
from edgepad.network.channel.gains import Links, faded
from edgepad.network.channel.randomness import Purpose, children, drop_keys
from edgepad.network.scenario.keys import Scenario
from edgepad.support.arrays import Floats, Gains, Ints, Keys


class _Combined(NamedTuple):
    first: Fading  # all links, at the first antenna
    others: Sequence[Fading]  # the serving links, at each other antenna
    serving: Ints
    gap: float

    def at(self, doppler_periods: Moment) -> Gains:
        gain = self.first.at(doppler_periods).copy()
        each = isinstance(doppler_periods, np.ndarray)
        others = (
            antenna.at(np.take(doppler_periods, self.serving, axis=1) if each else doppler_periods)
            for antenna in self.others
        )
        gain[:, self.serving] = functools.reduce(np.add, others, gain[:, self.serving]) / np.float32(self.gap)
        return gain


class Receiver:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._seed, self._subchannels = seed, scenario.network.subchannels
        self._antennas, self._gap = scenario.radio.receive_antennas, 10 ** (scenario.radio.snr_gap_db / 10)
        self._spread_periods = scenario.delay_spread_s * scenario.radio.bandwidth_hz
        self.rayleigh, self.mixes_subchannels = scenario.propagation.fading == "rayleigh", self._spread_periods > 0

    def gains(self, slow_gain: Floats, drops: Ints, links: Links) -> Gains:
        """[drop, link, subchannel] of a snapshot, from `slow_gain` [drop, link]."""
        if self.mixes_subchannels or self._combines(links):
            return self.fading(slow_gain, drops, links).at(0.0)
        keys = drop_keys(self._seed, drops, Purpose.CHANNEL)
        return faded(slow_gain, keys, links, self._subchannels, rayleigh=self.rayleigh)

    def fading(self, slow_gain: Floats, drops: Ints, links: Links) -> Fading:
        """The same as time passes."""
        keys, time_keys = (drop_keys(self._seed, drops, purpose) for purpose in (Purpose.CHANNEL, Purpose.FADING))
        first = self._at_one_antenna(slow_gain, keys, time_keys, links)
        if not self._combines(links):
            return first
        return _Combined(first, list(self._at_other_antennas(slow_gain, drops, links)), links.serving, self._gap)

    def _combines(self, links: Links) -> bool:
        return len(links.serving) > 0 and (self._antennas > 1 or self._gap > 1)

    def _at_other_antennas(self, slow_gain: Floats, drops: Ints, links: Links) -> Iterator[Fading]:
        served = Links(links.user_ids, links.user[links.serving], links.cell[links.serving])
        slow_gain, keys = slow_gain.take(links.serving, axis=1), drop_keys(self._seed, drops, Purpose.ANTENNA)
        for antenna in range(1, self._antennas):
            yield self._at_one_antenna(slow_gain, children(keys, 2 * antenna), children(keys, 2 * antenna + 1), served)

    def _at_one_antenna(self, slow_gain: Floats, keys: Keys, time_keys: Keys, links: Links) -> Fading:
        if self.mixes_subchannels:
            mixing = mixing_of(self._subchannels, self._spread_periods)
            return SpreadLinks(slow_gain, link_keys(keys, links), link_keys(time_keys, links), mixing)
        first_gain = faded(slow_gain, keys, links, self._subchannels, rayleigh=self.rayleigh)
        return FadingLinks(first_gain, np.sqrt(slow_gain.astype(np.float32)), link_keys(time_keys, links))
