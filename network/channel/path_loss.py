"""The power-law model: the mean gain at a distance, and log-normal shadowing around it."""

import math

import numpy as np

from edgepad.network.channel.antennas import NEPERS_PER_DB, Masts, element_gain_db, offset_from_mast_m
from edgepad.network.channel.gains import Links
from edgepad.network.channel.propagation import STILL, MeanChannel, PathLoss
from edgepad.network.channel.randomness import Purpose, child, drop_keys, normal
from edgepad.network.channel.sinusoids import SINUSOIDS, TABLE_SIZE, fill_for_shadowing, shadowing_there
from edgepad.network.geometry.layout import Geometry
from edgepad.network.scenario.keys import PropagationSettings
from edgepad.support.arrays import Floats, Ints, Keys, kernel

_CORRELATION_M = 50.0  # of shadowing along a path


@kernel
def log_path_gain(distance_m2: float, loss: PathLoss) -> float:
    return loss.log_gain_at_1m - 0.5 * loss.exponent * math.log(max(distance_m2, loss.min_distance_m**2))


@kernel
def power_law_gains(
    keys: Keys, links: Links, user_xy_m: Floats, moved_m: Floats, masts: Masts, loss: PathLoss
) -> Floats:
    """[drop, link] without fading. Shadowing is drawn for each user and site. Antennas count in the horizontal only."""
    gain = np.zeros((len(keys), len(links.user)))
    turns, table, rho = np.empty(SINUSOIDS), np.empty(TABLE_SIZE, np.int64), 1.0
    for d in range(len(keys)):
        ids, filled_for = links.user_ids[d % len(links.user_ids)], -1
        for link in range(len(links.user)):
            user, cell = links.user[link], links.cell[link]
            if ids[user] < 0:
                continue
            east_m, north_m = offset_from_mast_m(user_xy_m[d, user, 0], user_xy_m[d, user, 1], masts, cell)
            user_key = child(keys[d], ids[user])
            key = child(user_key, masts.site[cell])
            shadowing = normal(key)
            if len(moved_m):
                if user != filled_for:
                    rho, filled_for = fill_for_shadowing(user_key, moved_m[d, user], _CORRELATION_M, turns, table), user
                shadowing = shadowing_there(shadowing, key, rho, table)
            log_gain = log_path_gain(east_m**2 + north_m**2, loss) + loss.shadowing_nepers * shadowing
            if not math.isnan(masts.azimuth_rad[cell]):
                log_gain += NEPERS_PER_DB * element_gain_db(masts.azimuth_rad[cell], math.atan2(east_m, north_m), 0.0)
            gain[d, link] = math.exp(log_gain)
    return gain


class PowerLaw:
    keep_clear_m = 0.0

    def __init__(self, settings: PropagationSettings, geometry: Geometry, seed: int) -> None:
        self._seed, self.masts = seed, Masts.of(geometry, 0.0, 0.0)
        loss_at_1m_db = settings.loss_at_1km_db + settings.penetration_loss_db - 30 * settings.exponent
        spread = settings.shadowing_db * NEPERS_PER_DB
        self._loss = PathLoss(-loss_at_1m_db * NEPERS_PER_DB, settings.exponent, settings.min_distance_m, spread)

    def slow_gains(self, drops: Ints, links: Links, user_xy_m: Floats, moved_m: Floats = STILL) -> Floats:
        keys = drop_keys(self._seed, drops, Purpose.CHANNEL)
        return power_law_gains(keys, links, user_xy_m, moved_m, self.masts, self._loss)

    def dwellings(self, drops: Ints, ids: Ints) -> None:
        return None

    def mean_channel(self) -> MeanChannel:
        return MeanChannel(self.masts, self._loss)
