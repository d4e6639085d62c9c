"""A drop written out in full."""

import numpy as np

from edgepad.network.drops.batch import DropSource, GivenDrop
from edgepad.network.drops.far_field import mean_gain_matrix
from edgepad.network.instance import Instance


def instance_of(source: DropSource, drop: int) -> Instance:
    """The very drop that the roles draw in slices. With the large-network channel, far links hold their mean gain."""
    if isinstance(source, GivenDrop):
        return source.instance
    (batch,) = source.batches(np.array([drop]))
    users, topology = batch.users_of(batch.cells), source.topology
    gain = batch.near_gains(users)[0]
    if topology.large:
        exact, far = gain, mean_gain_matrix(source).astype(np.float32)[batch.serving_cell]
        if (building_gain := source.propagation.building_gains(batch.drops, batch.user_ids)) is not None:
            far *= building_gain.T
        gain = np.repeat(far[:, :, None], source.subchannels, axis=2)
        gain[users[:, None], topology.near[batch.serving_cell]] = exact
    tasks, xy_m = batch.tasks(users), batch.positions(users)
    return Instance(
        gain=gain,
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
