"""Links, and their Rayleigh fading."""

from typing import NamedTuple

import numpy as np

from edgepad.network.channel.randomness import child, exponential
from edgepad.support.arrays import Floats, Gains, Ints, Keys, kernel


class Links(NamedTuple):
    """From some users to some cells. A negative id is a vacant place, whose links have no gain."""

    user_ids: Ints  # [drop, user], or [1, user] for the same in every drop
    user: Ints  # [link], an index into those
    cell: Ints  # [link]


@kernel
def faded(slow_gain: Floats, keys: Keys, links: Links, subchannels: int, *, rayleigh: bool) -> Gains:
    """[drop, link, subchannel]: `slow_gain` [drop, link] times a unit-mean exponential for each subchannel."""
    gain = np.empty((len(keys), len(links.user), subchannels), np.float32)
    for d in range(len(keys)):
        ids = links.user_ids[d % len(links.user_ids)]
        for link in range(len(links.user)):
            slow = slow_gain[d, link]
            if rayleigh and slow > 0:
                key = child(child(keys[d], ids[links.user[link]]), links.cell[link])
                for n in range(subchannels):
                    gain[d, link, n] = slow * exponential(key, 2 + n)  # the first two are the shadowing's
            else:
                gain[d, link] = slow
    return gain
