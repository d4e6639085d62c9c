"""An instance, as a source of its one drop."""

import numpy as np

from edgepad.network.channel.gains import Links
from edgepad.network.channel.radio import Radio
from edgepad.network.drops.attachment import first_users
from edgepad.network.drops.batch import Batch
from edgepad.network.drops.clock import Clock
from edgepad.network.drops.far_field import FarChannel
from edgepad.network.drops.tasks import Tasks
from edgepad.network.geometry.neighbours import topology_of_instance
from edgepad.network.instance import Instance
from edgepad.support.arrays import Gains, Ints


class GivenDrop:
    """A user's id is its index in the instance."""

    roaming = False
    far: FarChannel | None = None
    clock: Clock | None = None
    dynamics = None

    def __init__(self, instance: Instance) -> None:
        self._given, self.seed = instance, instance.seed
        self.subchannels = instance.gain.shape[2]
        self.radio = Radio.of_instance(instance)
        self.server_rate_bps = instance.server_rate_bps
        self.topology = topology_of_instance(instance)
        self.users_per_cell = np.bincount(instance.serving_cell, minlength=self.topology.cells)

    def batches(self, drops: Ints, room_drops: int | None = None) -> list[Batch]:
        ids = np.argsort(self._given.serving_cell, kind="stable")
        return [Batch(self, drops, first_users(self.users_per_cell), ids[None])]

    def tasks(self, drops: Ints, ids: Ints) -> Tasks:
        given = self._given
        return Tasks(given.bits[ids], given.deadline_s[ids], given.deadline_s[ids], given.local_power_w[ids])

    def gains(self, drops: Ints, links: Links) -> Gains:
        return np.asarray(self._given.gain[links.user_ids[0, links.user], links.cell][None])

    def instance(self, drop: int) -> Instance:
        return self._given
