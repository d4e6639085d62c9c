"""Algorithm 2's offloading decision, which each user takes for itself: ask to offload if that takes less power."""

import numpy as np

from edgepad.algorithms.station import Offered, Phones
from edgepad.algorithms.steps.hurrying import local_costs_with_haste_w
from edgepad.algorithms.steps.offloading import holders, savings_w
from edgepad.algorithms.steps.power_control import sent_power_w
from edgepad.network.channel.radio import offloading_power_w
from edgepad.support.arrays import Floats, Owners, kernel


def weigh_offer(phones: Phones, offer: Offered) -> Floats:
    """[drop, user]: local power less what the offered subchannels would take, or zero."""
    return savings_w(phones, offer.owner, offer.impairment_w, water_fill=True)


def weigh_hurried_offer(phones: Phones, offer: Offered) -> Floats:
    """For an upload that may end early. One who is left out asks anyway, as the offer may be older than its task."""
    hurried = phones._replace(local_power_w=local_costs_with_haste_w(phones, offer.owner, offer.impairment_w))
    holds = holders(phones.cell, phones.index_in_cell, offer.owner)
    return np.where(holds, weigh_offer(hurried, offer), phones.local_power_w)


@kernel
def _savings_on(phones: Phones, owner: Owners, power_w: Floats) -> Floats:
    saving_w = np.zeros_like(phones.local_power_w)
    for d in range(len(saving_w)):
        for user in range(saving_w.shape[1]):
            c = phones.cell[user]
            sent_w = sent_power_w(owner[d, c], phones.index_in_cell[user], power_w[d, c])
            saving_w[d, user] = max(0.0, phones.local_power_w[d, user] - offloading_power_w(sent_w, phones.radio))
    return saving_w


def weigh_last_power(phones: Phones, offer: Offered) -> Floats:
    """As printed: a user judges by the power that it last sent, be that nothing."""
    assert offer.last_owner is not None
    assert offer.last_power_w is not None
    return _savings_on(phones, offer.last_owner, offer.last_power_w)
