"""A drop written out in full."""

import numpy as np

from edgepad.network.drops.batch import Batch, DropSource, GivenDrop, RandomDrops
from edgepad.network.drops.far_field import mean_gain_matrix
from edgepad.network.instance import Instance
from edgepad.support.arrays import Gains


def dense_gains(batch: Batch) -> Gains:
    """[drop, user, cell, subchannel]. With the large-network channel, far links hold their mean gain."""
    source, users = batch.source, batch.users_of(batch.cells)
    exact = batch.near_gains(users)
    if not source.topology.large:
        return exact
    assert isinstance(source, RandomDrops)
    gain = np.empty((*exact.shape[:2], len(batch.cells), source.subchannels), np.float32)
    gain[:] = far = mean_gain_matrix(source).astype(np.float32)[batch.serving_cell, :, None]
    if (building_gain := source.propagation.building_gains(batch.drops, batch.user_ids)) is not None:
        gain[:] = far * building_gain[:, :, None, None]
    gain[:, users[:, None], source.topology.near[batch.serving_cell]] = exact
    return gain


def instance_of(source: DropSource, drop: int) -> Instance:
    """The very drop that the roles draw in slices."""
    if isinstance(source, GivenDrop):
        return source.instance
    (batch,) = source.batches(np.array([drop]))
    users, topology = batch.users_of(batch.cells), source.topology
    tasks, xy_m = batch.tasks(users), batch.positions(users)
    return Instance(
        gain=dense_gains(batch)[0],
        serving_cell=batch.serving_cell,
        bits=tasks.bits[0],
        deadline_s=tasks.upload_time_s[0],
        local_power_w=tasks.local_power_w[0],
        server_rate_bps=source.server_rate_bps,
        neighbour_pairs=topology.neighbour_pairs,
        user_xy_m=None if xy_m is None else xy_m[0],
        site_xy_m=source.geometry.site_xy_m,
        seed=source.seed,
        drop=drop,
        **source.radio._asdict(),
    )
