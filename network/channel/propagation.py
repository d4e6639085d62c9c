"""The seam for channel models: what drops and the far field ask of one. Their table is `keys.CHANNEL_MODELS`."""

import pkgutil
from typing import NamedTuple, Protocol

import numpy as np

from edgepad.network.channel.antennas import Masts
from edgepad.network.channel.gains import Links
from edgepad.network.geometry.layout import Geometry
from edgepad.network.scenario.keys import PropagationSettings
from edgepad.support.arrays import Floats, Ints

CURVE_STEP, CURVE_POINTS = 0.1, 160  # in ln d, from 1 m to beyond the widest network
STILL = np.empty((0, 0, 2))


class Dwellings(NamedTuple):
    """What holds for all of a user's links. All are [drop, user]."""

    height_m: Floats
    depth_m: Floats  # inside its building; 0 outdoors
    loss_db: Floats  # through the wall and that depth


class PathLoss(NamedTuple):
    """ln gain = `log_gain_at_1m` - `exponent` ln max(d, `min_distance_m`) + `shadowing_nepers` z, z standard normal."""

    log_gain_at_1m: float
    exponent: float
    min_distance_m: float
    shadowing_nepers: float


class MeanChannel(NamedTuple):
    """A distant user's mean gain, from outside its building and without the antenna's horizontal pattern."""

    masts: Masts
    loss: PathLoss  # with curves, only its exponent counts: their slope at a distance
    curves: Floats = np.empty((0, 0))  # [curve, CURVE_POINTS], of ln gain
    curve_of_cell: Ints = np.empty(0, np.int64)


class ChannelModel(Protocol):
    """The gains without fading on a scenario's sites. It is made from the settings, the geometry and the seed."""

    masts: Masts
    keep_clear_m: float  # no user is dropped nearer to its site

    def slow_gains(self, drops: Ints, links: Links, user_xy_m: Floats, moved_m: Floats = STILL) -> Floats:
        """[drop, link], for users at `user_xy_m` [drop, user, 2], who have moved so far. Zero for a vacant place."""

    def dwellings(self, drops: Ints, ids: Ints) -> Dwellings | None:
        """Of the users `ids` [drop or 1, user], if the model has buildings."""

    def mean_channel(self) -> MeanChannel: ...


def channel_model(settings: PropagationSettings, geometry: Geometry, seed: int) -> ChannelModel:
    model: ChannelModel = pkgutil.resolve_name(f"{__package__}.{settings.record.model}")(settings, geometry, seed)
    return model
