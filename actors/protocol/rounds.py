"""The protocol: rounds until each drop converges or runs out, then settling, then the check. Any team will do."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepad.actors.messages import LINKS
from edgepad.actors.protocol.observer import Movement
from edgepad.actors.protocol.outcome import Course, Outcome, Records
from edgepad.actors.protocol.region import Host, Tally, Verdict
from edgepad.actors.protocol.team import Team
from edgepad.actors.schedules import Rules
from edgepad.algorithms.policy import MakePolicy
from edgepad.algorithms.steps import settling
from edgepad.network.arrays import Ints, Keys
from edgepad.network.drops.feasibility import Audit

_SIGNATURES_KEPT = 512
_MIN_CYCLE_EVIDENCE_ROUNDS = 10


def _combined(tallies: list[Tally]) -> Tally:
    """Only maxima, minima and integer sums, so that the result is the same for any number of hosts."""
    if len(tallies) == 1:
        return tallies[0]
    residual, *counts = zip(*(tally.movement for tally in tallies), strict=True)
    return Tally(
        Movement(np.max(residual, axis=0), *(np.sum(count, axis=0) for count in counts)),
        np.max([tally.lag for tally in tallies], axis=0),
        np.min([tally.basis for tally in tallies], axis=0),
        np.sum([tally.traffic for tally in tallies], axis=0),
    )


def joined(verdicts: Sequence[Verdict], axis: int) -> Verdict:
    """Verdicts on several regions (axis 1), or on several drops (axis 0), as one."""
    if len(verdicts) == 1:
        return verdicts[0]

    def join(parts: Sequence[Any]) -> Any:
        return None if parts[0] is None else np.concatenate(parts, axis=axis)

    audit = Audit(*map(join, zip(*(vars(verdict.audit).values() for verdict in verdicts), strict=True)))
    return Verdict(audit, *map(join, zip(*((v.offload, v.local_power_w, v.power_w) for v in verdicts), strict=True)))


def cycle_periods(signatures: Keys) -> Ints:
    """For `signatures` [round, drop]: the shortest period with which each ends by repeating itself, else 0.

    The repeat must span two periods and ten rounds. An assignment that stands still is no cycle.
    """
    period = np.zeros(signatures.shape[1], np.int64)
    for candidate in range(len(signatures) // 2, 1, -1):
        span = max(2 * candidate, _MIN_CYCLE_EVIDENCE_ROUNDS)
        if span <= len(signatures):
            window = signatures[-span:]
            period[(window[candidate:] == window[:-candidate]).all(axis=0) & (window != window[0]).any(axis=0)] = (
                candidate
            )
    return period


def _trace(team: Team, round_number: int, rows: Ints, tally: Tally, counts: Ints) -> dict[str, NDArray[Any]]:
    consumed_w, short = zip(*team.each(Host.measure, rows), strict=True)
    return {
        "row": rows,
        "round": np.full(len(rows), round_number),
        "total_power_w": np.concatenate(consumed_w, axis=1).sum(axis=1),
        "residual": np.maximum(tally.movement.residual, tally.lag),
        "decisions_changed": tally.movement.decisions_changed,
        "subchannels_changed": tally.movement.subchannels_changed,
        "users_short": np.sum(short, axis=0),
        **{
            f"{link}_{unit}": counts[:, index, column]
            for index, link in enumerate(LINKS)
            for column, unit in enumerate(("messages", "bytes"))
        },
    }


def settle(team: Team, drops: int) -> Ints:
    """Run the settling phase, on clean links. Returns its rounds [drop]."""
    rounds, rows = np.zeros(drops, np.int64), np.arange(drops)
    for round_number in range(1, settling.MAX_ROUNDS + 1):
        rounds[rows] = round_number
        rows = rows[np.any(team.each(Host.settle, round_number, rows), axis=0)]
        if not len(rows):
            break
    return rounds


def conduct(team: Team, senders: list[Ints], rules: Rules, make_policy: MakePolicy, records: Records) -> Outcome:
    """Run one policy on the batch that `team.load` returned `senders` for."""
    hellos = np.sum(team.each(Host.begin, rules, make_policy, senders), axis=0)
    drops = len(hellos)
    rows = everything = np.arange(drops)
    rounds, last_change, traffic = np.zeros(drops, np.int64), np.zeros(drops, np.int64), np.zeros_like(hellos)
    signatures: deque[Keys] = deque(maxlen=_SIGNATURES_KEPT)
    trace = []
    for round_number in range(1, rules.max_rounds + 1):
        tally = _combined(team.each(Host.play, round_number, rows))
        counts = tally.traffic + hellos if round_number == 1 else tally.traffic
        rounds[rows] = round_number
        traffic[rows] += counts
        signatures.append(np.zeros(drops, np.uint64))
        signatures[-1][rows] = tally.movement.signature
        if records.trace:
            trace.append(_trace(team, round_number, rows, tally, counts))
        # A changed decision has a residual of at least 1, so this covers decisions too.
        last_change[rows[np.maximum(tally.movement.residual, tally.lag) >= rules.solver.tolerance]] = round_number
        rows = rows[tally.basis < last_change[rows]]
        if not len(rows):
            break
    converged, period = np.ones(drops, bool), np.zeros(drops, np.int64)
    if len(rows):
        converged[rows], period[rows] = False, cycle_periods(np.array(signatures)[:, rows])
    short = np.sum([short for _, short in team.each(Host.measure, everything)], axis=0)
    settling_rounds = settle(team, drops) if rules.settles else np.zeros_like(rounds)
    columns = {name: np.concatenate([step[name] for step in trace]) for name in trace[0]} if trace else None
    course = Course(rounds, converged, period, settling_rounds, short, traffic, columns)
    return Outcome.of(course, joined(team.each(Host.finish, records.powers), axis=1))
