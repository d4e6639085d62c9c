"""The last phase of a snapshot, in steps: each station's report goes up, and then a notice comes down to each.

A step is taken once all of them have arrived. So the backhaul's delay, loss and outages cost rounds and bytes, and
change no power. What a station does in a step is in `algorithms/steps/settling.py`.
"""

import numpy as np

from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.steps.settling import MAX_STEPS
from edgepad.network.channel.randomness import Purpose, drop_keys, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support import phases
from edgepad.support.arrays import Floats, Ints

_MOST_ROUNDS = 2_000_000_000  # a step that would end later is not taken, as when every message is lost


def _exchange(links: LinkSettings, batch: Batch, rows: Ints, step: int) -> tuple[Floats, Floats]:
    """The rounds [row] that a step takes, and the messages [row, (reports, notices)] sent for it.

    A message is sent again once its acknowledgement is overdue, which is after the longest round trip.
    """
    if links.impaired == "access" or not (links.loss or links.jitter_rounds):
        delay_rounds = links.delay_rounds * (links.impaired != "access")
        return np.full(len(rows), 1.0 + 2 * delay_rounds), np.full((len(rows), 2), float(len(batch.cells)))
    keys = drop_keys(batch.source.seed, batch.drops[rows], Purpose.SETTLING_LINKS)
    for_loss, for_jitter = np.split(uniforms(keys, np.array(batch.cells), step, 4), 2, axis=2)
    with np.errstate(divide="ignore"):
        losses = np.floor(np.abs(np.log(for_loss) / np.log(links.loss)))  # geometric: none at 0, endless at 1
    timeout_rounds = 1 + 2 * (links.delay_rounds + links.jitter_rounds)
    on_the_way = losses * timeout_rounds + links.delay_rounds + np.floor(for_jitter * (links.jitter_rounds + 1))
    return 1 + on_the_way.max(axis=1).sum(axis=1), (1 + losses).sum(axis=1)


def _last_round(links: LinkSettings, played: Ints, rounds: Floats) -> Floats:
    """[row]: of a step of so many `rounds`, after those `played`. One that an outage would cut into waits it out."""
    outage_rounds = max(links.station_outage_rounds, links.coordinator_outage_rounds)
    cut_into = (played + rounds >= links.outage_start_round) & (outage_rounds > 0)
    return np.asarray(np.maximum(played, cut_into * float(links.outage_start_round + outage_rounds - 1)) + rounds)


def settle(team: Team, batch: Batch, rules: Rules, loop_rounds: Ints) -> tuple[Ints, Ints]:
    """Bring the powers to rest, after each drop's `loop_rounds`. Returns the rounds and bytes [drop] that it took."""
    played, size_bytes, rows = loop_rounds.copy(), np.zeros_like(loop_rounds), np.arange(len(loop_rounds))
    for step in range(1, MAX_STEPS + 1) if rules.terms.hears_interference else ():
        phases.reached(phases.Step(1.0, "settling step", step))
        rounds, messages = _exchange(rules.links, batch, rows, step)
        last_round = _last_round(rules.links, played[rows], rounds)
        in_time = last_round <= _MOST_ROUNDS
        if not len(rows := rows[in_time]):
            break
        busy, sizes_bytes = zip(*team.each(Region.settle, step, rows), strict=True)
        played[rows] = last_round[in_time]
        size_bytes[rows] += messages[in_time].astype(np.int64) @ sizes_bytes[0]
        if not len(rows := rows[np.any(busy, axis=0)]):
            break
    return played - loop_rounds, size_bytes
