"""When cells explore and when they come to rest. It depends only on what all cells know, so they keep in step.

    one try      explore, rest
    several      explore, rest | explore, rest | ... | go back to the best, rest

With few subchannels every change is a large jump, which a price, being a derivative, misjudges. Such a network makes
several tries and keeps the best. If its cells cannot hear the network's cost, it makes one try as long as them all.
"""

import math
from typing import NamedTuple

from edgepad.algorithms.priced.publishing import Prices
from edgepad.algorithms.station import Cells

# Tuned on generated drops.
_EXPLORING_TURNS = 20
_RESTING_TURNS = 5  # before a try is judged
_SUBCHANNELS_OF_ONE_TRY = 24  # half as many get two tries


class Moment(NamedTuple):
    exploring: bool
    heat: float  # the size of the errors with which cells explore
    rate_share: float  # of the rates, that exploring cells ask for
    cooled: bool  # this is the first round after exploring
    unfinished: bool  # the drop may not converge yet
    compares_tries: bool = False
    try_ended: bool = False  # with the last round, and is now to be judged
    going_back: bool = False  # to the best try, until the news of that has come round


def tries_for(subchannels: int) -> int:
    return max(_SUBCHANNELS_OF_ONE_TRY // subchannels, 1)


def slowdown(cells: Cells) -> float:
    """Stale news is averaged over this many rounds, and everything takes as many times longer.

    The whole round trip would make delay harmless, and slow. Without any, cells flock to the same cheap subchannels.
    """
    return math.sqrt(cells.round_trip)


def moment_in_try(first_heat: float, elapsed: int, exploring: int) -> Moment:
    """After `elapsed` rounds of a try, whose first `exploring` rounds are for that.

    The heat falls to zero. Rates rise from half to whole in the first half, so that the first cells do not take the
    band before the others have prices.
    """
    left = max(1 - elapsed / exploring, 0.0) if exploring else 0.0
    return Moment(left > 0, left * first_heat, min(1.5 - left, 1.0), elapsed == exploring, left > 0)


def moment_of(cells: Cells, prices: Prices) -> Moment:
    """The tries take at most a third of the rounds."""
    _, _, nears, subchannels = prices.heard.shape
    turn_rounds, budget = cells.period * slowdown(cells), cells.max_rounds // 3
    exploring, length = (round(turns * turn_rounds) for turns in (_EXPLORING_TURNS, _EXPLORING_TURNS + _RESTING_TURNS))
    elapsed, wanted = cells.round - 1, tries_for(subchannels)
    tries = min(wanted, budget // length) if cells.post.total is not None else 1
    if tries < 2:
        return moment_in_try(1.0, elapsed, min(wanted * exploring, budget) if nears > 1 else 0)
    done, beyond = min(elapsed // length, tries - 1), elapsed - tries * length
    first_heat = math.sqrt(done + 1)  # later tries can only gain by going elsewhere
    return moment_in_try(first_heat, elapsed - done * length, exploring)._replace(
        unfinished=beyond < cells.round_trip,
        compares_tries=True,
        try_ended=elapsed % length == 0 and 0 < elapsed <= tries * length,
        going_back=0 <= beyond < cells.round_trip,
    )
