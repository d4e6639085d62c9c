"""Running a user's policy, and noticing if it keeps state on `self`, which would make its rows depend on the batch.

An object that has not changed is cleared at no cost. One that has may only hold a cache, so it is put to a test: what a
few cells knew in their first turns is played to a copy of the object as it began, one cell after the other, and to a
copy of the object as it is now, with the cells mixed and each twice over. A batch could do either. So both must decide
alike, to the bit.
"""

import copy
import hashlib
import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from edgepad.algorithms.plugins.adapter import PolicyAdapter
from edgepad.algorithms.plugins.asking import ask, decides_singly
from edgepad.algorithms.plugins.policy import AnyPolicy, CentralPolicy, Policy
from edgepad.algorithms.station import X2, Cells, Demand, Ongoing, Plan
from edgepad.support.errors import UnfitPolicyError
from edgepad.support.out_of_memory import memory_shortage

REMEDY = (
    "Keep no state on self or in globals, and draw no random numbers without a seed: "
    "use cell.memory, or cells.recall in decide_cells, and cell.random."
)
_MOST_TURNS = 64  # recorded of a cell
_WATCHED_CELLS = 3  # in each of the first and the last drop
_EARLY_TURN = 8  # so that a long episode stops soon
Copied = TypeVar("Copied", bound=AnyPolicy)


def _state(policy: AnyPolicy) -> dict[str, Any]:
    """What `self` reaches: the object's attributes, and the data of its classes."""
    classes = [kind for kind in reversed(type(policy).__mro__) if kind not in (object, Policy, CentralPolicy)]
    members = {name: value for kind in classes for name, value in vars(kind).items() if not name.startswith("__")}
    return {name: value for name, value in members.items() if not hasattr(value, "__get__")} | vars(policy)


def _mark(value: Any) -> bytes | int:
    with suppress(Exception):  # an open file, say
        return hashlib.sha1(cloudpickle.dumps(value)).digest()
    return id(value)


def _marks(policy: Policy) -> dict[str, bytes | int]:
    return {name: _mark(value) for name, value in _state(policy).items()}


def copy_of(policy: Copied) -> Copied:
    """With its own of whatever can be copied."""
    twin = type(policy).__new__(type(policy))
    copied: dict[int, Any] = {id(policy): twin}
    for name, value in _state(policy).items():
        vars(twin)[name] = value
        with suppress(Exception):
            vars(twin)[name] = copy.deepcopy(value, copied)
    return twin


def _alone(cells: Cells, d: int, c: int) -> Cells:
    """A copy of what cell `c` of drop `d` knows."""
    first_user, headcount, gain, rate_bps, local_power_w, server_rate_bps, impairment_w, radio = cells.demand
    cell, users = np.s_[d : d + 1, c : c + 1], np.s_[d : d + 1, first_user[c] : first_user[c + 1]]
    demand = Demand(
        first_user=first_user[c : c + 2] - first_user[c],
        headcount=headcount[cell].copy(),
        gain=gain[users].copy(),
        rate_bps=rate_bps[users].copy(),
        local_power_w=local_power_w[users].copy(),
        server_rate_bps=server_rate_bps[cell].copy(),
        impairment_w=impairment_w[cell].copy(),
        radio=radio,
    )
    plan = Plan(cells.plan.offload[users].copy(), cells.plan.owner[cell].copy(), cells.plan.power_w[cell].copy())
    x2 = cells.x2 and X2._make(
        [cells.x2.terms, cells.x2.neighbours[c : c + 1], *(a[cell].copy() for a in cells.x2[2:])]
    )
    return replace(
        cells,
        numbers=cells.numbers[c : c + 1],
        demand=demand,
        plan=plan,
        due=np.ones((1, 1), bool),
        memory={},
        keys=cells.keys[d : d + 1],
        rows=np.arange(1),
        user_numbers=cells.user_numbers[cells.rows][users].copy(),
        backlog=cells.backlog and cells.backlog._replace(bits=cells.backlog.bits[cell].copy()),
        cross_gain=None if cells.cross_gain is None else cells.cross_gain[users].copy(),
        x2=x2,
        ongoing=cells.ongoing
        and Ongoing._make(a[users].copy() if isinstance(a, np.ndarray) else a for a in cells.ongoing),
    )


def _answer(policy: Policy, turn: Cells, memory: dict[str, Any]) -> bytes:
    x2 = turn.x2 and turn.x2._replace(outbox=np.zeros_like(turn.x2.outbox), sending=np.zeros_like(turn.x2.sending))
    asked = replace(turn, plan=turn.plan.copied(), memory=memory, residual=np.zeros((1, 1)), x2=x2)
    try:
        ask(policy, asked)
    except Exception as error:
        if memory_shortage(error):
            raise
        return type(error).__name__.encode()
    sent = x2.outbox.tobytes() + x2.sending.tobytes() if x2 else b""
    return asked.plan.owner.tobytes() + asked.plan.power_w.tobytes() + asked.residual.tobytes() + sent


def _decide_alike(fresh: Policy, used: Policy, records: Sequence[Sequence[Cells]]) -> bool:
    """`fresh` begins with the last cell, in case the state is whatever an object saw first."""
    expected: dict[Cells, bytes] = {}
    for record in reversed(records):
        memory: dict[str, Any] = {}
        expected |= {turn: _answer(fresh, turn, memory) for turn in record}
    twice = [[(turn, memory) for turn in record] for record in records for memory in (dict[str, Any](), {})]
    mixed = sorted(itertools.chain(*twice), key=lambda asked: asked[0].round)
    return all(_answer(used, turn, memory) == expected[turn] for turn, memory in mixed)


class WatchedPolicy(PolicyAdapter):
    def __init__(self, policy: Policy) -> None:
        super().__init__(policy)
        self._fresh: Policy | None = None  # a copy, which only an object that is to run should pay for
        self._changed: set[str] = set()
        self._records: dict[tuple[int, int], list[Cells]] = {}  # by the drop's place in the batch, and the cell's

    def _ask(self, cells: Cells) -> None:
        if first := self._fresh is None:
            self._fresh, self._marks = copy_of(self.policy), _marks(self.policy)
        self._record(cells)
        if first and cells.due.sum() > 1 and decides_singly(self.policy):
            one = np.zeros_like(cells.due)  # a switch that each call flips may be back after a whole round
            one.flat[cells.due.argmax()] = True
            ask(self.policy, replace(cells, due=one))
            self._note_changes()
            cells = replace(cells, due=cells.due & ~one)
        ask(self.policy, cells)
        if first:
            self._note_changes()
        if cells.round == _EARLY_TURN * cells.period:
            self.conclude()

    def conclude(self) -> None:
        if self._fresh is None:
            return
        self._note_changes()
        records = list(self._records.values())
        if self._changed and not _decide_alike(copy_of(self._fresh), copy_of(self.policy), records):
            changed = ", ".join(f"self.{name}" for name in sorted(self._changed))
            raise UnfitPolicyError(
                f"The rows of {type(self.policy).__name__} would depend on the batch, since one object serves many "
                f"cells and drops: it changes {changed}, and decides otherwise when it is run again. {REMEDY}"
            )

    def _note_changes(self) -> None:
        now = _marks(self.policy)
        self._changed |= {name for name in now.keys() | self._marks if now.get(name) != self._marks.get(name)}

    def _record(self, cells: Cells) -> None:
        rows = cells.rows
        if not self._records:
            occupied = np.flatnonzero(np.diff(cells.demand.first_user))
            spread = np.linspace(0, len(occupied) - 1, min(len(occupied), _WATCHED_CELLS)).astype(int)
            self._records = {(row, c): [] for row in (rows[0], rows[-1]) for c in occupied[spread]}
        for (row, c), record in self._records.items():
            d = min(int(rows.searchsorted(row)), len(rows) - 1)
            if rows[d] == row and cells.due[d, c] and len(record) < _MOST_TURNS:
                record.append(_alone(cells, d, c))
