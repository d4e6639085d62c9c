"""Links, and their Rayleigh fading."""

from typing import NamedTuple

import numpy as np

from edgepad.network.channel.randomness import child, exponential
from edgepad.support.arrays import Floats, Gains, Ints, Keys, inner_kernel, kernel


class Links(NamedTuple):
    """From some users to some cells. A negative id is a vacant place, whose links have no gain."""

    user_ids: Ints  # [drop, user], or [1, user] for the same in every drop
    user: Ints  # [link], an index into those
    cell: Ints  # [link]
    serving: Ints = np.empty(0, np.int64)  # the links that lead to their user's own cell


@inner_kernel
def rayleigh_factor(link_key: np.uint64, subchannel: int) -> float:
    """A unit-mean exponential. The key's first two numbers are the shadowing's."""
    return exponential(link_key, 2 + subchannel)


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
                    gain[d, link, n] = slow * rayleigh_factor(key, n)
            else:
                gain[d, link] = slow
    return gain
