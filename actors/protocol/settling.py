"""The last phase of a snapshot, in steps: each station's report goes up, and then a notice comes down to each.

A step is taken once all of them have arrived. So the backhaul's delay, loss and outages cost rounds and bytes, and
change no power. Stations that measure their interference need neither, but must still learn of a neighbour's
distress. What a station does in a step is in `algorithms/steps/settling.py`.
"""

import numpy as np

from edgepad.actors.messages import HEADER_BYTES
from edgepad.actors.protocol.region import Region
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.steps.settling import MAX_STEPS
from edgepad.network.channel.randomness import Purpose, uniforms
from edgepad.network.drops.batch import Batch
from edgepad.network.scenario.keys import LinkSettings
from edgepad.support import phases
from edgepad.support.arrays import Bools, Floats, Ints

_DISTRESS_BYTES = HEADER_BYTES + 8
_MOST_ROUNDS = 2_000_000_000  # a step that would end later is not taken, as when every message is lost


def _trips(links: LinkSettings, batch: Batch, rows: Ints, step: int, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """[row, *shape] for a step's messages: the rounds by which each comes late, and how often it is sent.

    A message is sent again once its acknowledgement is overdue, which is after the longest round trip.
    """
    if links.impaired == "access" or not (links.loss or links.jitter_rounds):
        once = np.ones((len(rows), *shape))
        return once * links.delay_rounds * (links.impaired != "access"), once
    keys = batch.source.keys(batch.drops[rows], Purpose.SETTLING_LINKS)
    for_loss, for_jitter = np.split(uniforms(keys, np.arange(shape[0]), step, 2 * shape[1]), 2, axis=2)
    with np.errstate(divide="ignore"):
        losses = np.floor(np.abs(np.log(for_loss) / np.log(links.loss)))  # geometric: none at 0, endless at 1
    timeout_rounds = 1 + 2 * (links.delay_rounds + links.jitter_rounds)
    return losses * timeout_rounds + links.delay_rounds + np.floor(for_jitter * (links.jitter_rounds + 1)), 1 + losses


def _exchange(rules: Rules, batch: Batch, rows: Ints, step: int, distressed: Bools) -> tuple[Floats, Floats]:
    """The rounds [row] that a step takes, and the messages [row, kind] sent for it.

    They are reports and notices. Where stations measure, only the `distressed` [row, cell] send, across their borders.
    """
    if rules.terms.interference != "measured":
        late_rounds, copies = _trips(rules.links, batch, rows, step, (len(batch.cells), 2))
        return 1 + late_rounds.max(axis=1).sum(axis=1), copies.sum(axis=1)
    sent = distressed[:, batch.source.topology.neighbour_pairs[:, :1]]
    late_rounds, copies = _trips(rules.links, batch, rows, step, (sent.shape[1], 1))
    return 1 + late_rounds.max(axis=(1, 2), where=sent, initial=0), copies.sum(axis=1, where=sent)


def _last_round(links: LinkSettings, played: Ints, rounds: Floats) -> Floats:
    """[row]: of a step of so many `rounds`, after those `played`. One that an outage would cut into waits it out."""
    outage_rounds = max(links.station_outage_rounds, links.coordinator_outage_rounds)
    cut_into = (played + rounds >= links.outage_start_round) & (outage_rounds > 0)
    return np.asarray(np.maximum(played, cut_into * float(links.outage_start_round + outage_rounds - 1)) + rounds)


def settle(team: Team, batch: Batch, rules: Rules, loop_rounds: Ints) -> tuple[Ints, Ints]:
    """Bring the powers to rest, after each drop's `loop_rounds`. Returns the rounds and bytes [drop] that it took."""
    played, size_bytes, rows = loop_rounds.copy(), np.zeros_like(loop_rounds), np.arange(len(loop_rounds))
    distressed = np.zeros((len(rows), len(batch.cells)), bool)
    for step in range(1, MAX_STEPS + 1) if rules.terms.settling else ():
        phases.reached(phases.Step(1.0, "settling step", step))
        rounds, messages = _exchange(rules, batch, rows, step, distressed[rows])
        last_round = _last_round(rules.links, played[rows], rounds)
        in_time = last_round <= _MOST_ROUNDS
        if not len(rows := rows[in_time]):
            break
        regions = team.each(Region.settle, step, rows)
        played[rows], distressed[rows] = last_round[in_time], np.hstack([region.distressed for region in regions])
        sizes_bytes = (_DISTRESS_BYTES,) if rules.terms.interference == "measured" else regions[0].sizes_bytes
        size_bytes[rows] += messages[in_time].astype(np.int64) @ sizes_bytes
        if not len(rows := rows[np.any([region.busy for region in regions], axis=0)]):
            break
    return played - loop_rounds, size_bytes
