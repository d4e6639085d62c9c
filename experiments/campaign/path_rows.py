"""The paths of a batch's first episode, for the report's map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.network.drops.moving_batch import MovingBatch
from edgepad.support.arrays import Floats, Ints

_MOST_USERS, _POINTS = 300, 200


def path_columns(batch: MovingBatch) -> dict[str, NDArray[Any]]:
    """Of its first users, over the measured time, with their handovers and the sites."""
    clock, (paths, numbers, *_) = batch.clock, batch.itinerary

    def xy_m(travellers: Ints, since_start_s: Floats) -> tuple[Floats, Floats]:
        first = np.zeros_like(travellers)
        found = batch.whereabouts(first, numbers[0, travellers], first, since_start_s + clock.end_s(0))
        return found["x_m"], found["y_m"]

    times_s = np.linspace(clock.warm_up_slots, clock.slots, _POINTS) * clock.slot_s
    present = (paths.first_s[0, :, None] <= times_s) & (times_s <= paths.last_s[0, :, None])
    shown = np.flatnonzero(present.any(axis=1))[:_MOST_USERS]
    index, moment = np.nonzero(present[shown])
    handovers = batch.handovers()
    handovers = handovers[(handovers["row"] == 0) & np.isin(handovers["traveller"], shown)]
    sites = batch.source.sites(batch.drops[0])
    columns: dict[str, NDArray[Any]] = {name: sites[name].copy() for name in ("site_x_m", "site_y_m")}
    columns["path_user"] = numbers[0, shown[index]].astype(np.int32)
    columns["path_x_m"], columns["path_y_m"] = xy_m(shown[index], times_s[moment])
    columns["handover_x_m"], columns["handover_y_m"] = xy_m(handovers["traveller"], handovers["epoch"] * clock.epoch_s)
    return columns
