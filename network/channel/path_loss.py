"""Path loss: the mean gain at a distance, and the spread of shadowing around it."""

import math
from typing import NamedTuple, Self

import numpy as np

from edgepad.network.arrays import Floats, inner_kernel, kernel
from edgepad.network.scenario.keys import PropagationSettings


class PathLoss(NamedTuple):
    """ln gain = `log_gain_at_1m` - `exponent` ln max(d, `min_distance_m`) + `shadowing_nepers` z, z standard normal."""

    log_gain_at_1m: float
    exponent: float
    min_distance_m: float
    shadowing_nepers: float
    rayleigh: bool

    @classmethod
    def of(cls, settings: PropagationSettings) -> Self:
        nepers_per_db = math.log(10) / 10
        loss_at_1m_db = settings.loss_at_1km_db + settings.penetration_loss_db - 30 * settings.exponent
        return cls(
            -loss_at_1m_db * nepers_per_db,
            settings.exponent,
            settings.min_distance_m,
            settings.shadowing_db * nepers_per_db,
            settings.fading == "rayleigh",
        )


@inner_kernel
def squared_distance_m2(dx_m: float, dy_m: float, copies_xy_m: Floats) -> float:
    """The squared length of an offset, to the nearest wrapped copy."""
    least = np.inf
    for copy in range(len(copies_xy_m)):
        least = min(least, (dx_m + copies_xy_m[copy, 0]) ** 2 + (dy_m + copies_xy_m[copy, 1]) ** 2)
    return least


@kernel
def log_path_gain(distance_m2: float, loss: PathLoss) -> float:
    return loss.log_gain_at_1m - 0.5 * loss.exponent * math.log(max(distance_m2, loss.min_distance_m**2))
