"""A batch whose users move. A place belongs to its cell, and is held by one traveller after another."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgepad.network.channel.fading import Fading, Moment
from edgepad.network.drops.attachment import VACANT, first_users, numbered_by_cell
from edgepad.network.drops.batch import Batch, DropSource, Moves
from edgepad.network.drops.clock import Clock
from edgepad.network.motion.handover import NOWHERE, Changes
from edgepad.network.motion.paths import Paths, Positions
from edgepad.support.arrays import Bools, Floats, Gains, Ints

_EPOCHS_KEPT = 3  # the roles ask for the one that is passing and the next


class Itinerary(NamedTuple):
    paths: Paths
    numbers: Ints  # [drop, traveller], what results call them
    changes: Changes
    epochs: Ints  # theirs, in an array of their own to search in


@dataclass(frozen=True, eq=False)
class MovingBatch(Batch):
    """As it stands in one epoch. `at` gives the others."""

    itinerary: Itinerary
    epoch: int
    traveller: Ints  # [drop, user], who holds each place, or VACANT
    back_in: Ints  # [drop, user], the first slot after its last handover's gap
    _recent: dict[int, "MovingBatch"] = field(default_factory=dict)

    moves = True

    @staticmethod
    def of(source: DropSource, drops: Ints, paths: Paths, changes: Changes, places: Ints) -> "MovingBatch":
        """In its first epoch, with `places` [cell]. A trace's users are called by id, and others as in a still drop."""
        places[0] += not places.any()
        numbers = paths.ids
        if paths.one_speed:
            numbers = numbered_by_cell(changes["cell"][: paths.ids.size].reshape(paths.ids.shape))
        nobody = np.full((len(drops), places.sum()), VACANT)
        itinerary = Itinerary(paths, numbers, changes, changes["epoch"].copy())
        return MovingBatch(source, drops, first_users(places), nobody, itinerary, -1, nobody, 0 * nobody)._later(0)

    @property
    def clock(self) -> Clock:
        assert self.source.clock is not None
        return self.source.clock

    def _changes(self, after: int, up_to: int) -> Changes:
        return self.itinerary.changes[slice(*np.searchsorted(self.itinerary.epochs, (after, up_to), side="right"))]

    def _places(self, changes: Changes) -> tuple[Ints, Ints]:
        """Those that are left, and those that are taken; VACANT for none."""
        ends = ((changes["old_cell"], changes["old_seat"]), (changes["cell"], changes["seat"]))
        left, taken = (np.where(cell == NOWHERE, VACANT, self.first_user[cell] + seat) for cell, seat in ends)
        return left, taken

    def _later(self, epoch: int) -> "MovingBatch":
        traveller, back_in, changes = self.traveller.copy(), self.back_in.copy(), self._changes(self.epoch, epoch)
        for each in np.unique(changes["epoch"]):
            now = changes[changes["epoch"] == each]
            (left, taken), row = self._places(now), now["row"]
            traveller[row[left >= 0], left[left >= 0]] = VACANT
            gap_slots, at = (left >= 0) * self.clock.handover_gap_slots, (row[taken >= 0], taken[taken >= 0])
            traveller[at] = now["traveller"][taken >= 0]
            back_in[at] = each * self.clock.epoch_slots + 1 + gap_slots[taken >= 0]
        ids = np.where(traveller == VACANT, VACANT, np.take_along_axis(self.itinerary.paths.ids, traveller, axis=1))
        return replace(self, user_ids=ids, epoch=epoch, traveller=traveller, back_in=back_in)

    def at(self, slot: int) -> "MovingBatch":
        """Ask the batch of the first epoch."""
        epoch, recent = max(slot, 0) // self.clock.epoch_slots, self._recent
        if epoch != self.epoch and epoch not in recent:
            recent[epoch] = recent.get(epoch - 1, self)._later(epoch)
            if len(recent) > _EPOCHS_KEPT:
                del recent[next(iter(recent))]
        return recent.get(epoch, self)

    def moves_after(self, slot: int) -> Moves | None:
        epoch, within = divmod(slot, self.clock.epoch_slots)
        if within or not len(changes := self._changes(epoch - 1, epoch)):
            return None
        return Moves(changes["row"], *self._places(changes))

    def handovers(self) -> Changes:
        """Those of the measured time."""
        changes, clock = self.itinerary.changes, self.clock
        slot = changes["epoch"] * clock.epoch_slots
        measured = (slot >= clock.warm_up_slots) & (slot < clock.slots)
        return np.asarray(changes[measured & (changes["cell"] != NOWHERE) & (changes["old_cell"] != NOWHERE)])

    def handover_counts(self) -> Ints:
        return np.bincount(self.handovers()["row"], minlength=len(self.drops))

    def _of_travellers(self, values: NDArray[Any], users: Ints, vacant: float) -> Any:
        traveller = self.traveller.take(users, axis=1)
        return np.where(traveller == VACANT, vacant, np.take_along_axis(values, traveller, axis=1))

    def user_numbers(self, users: Ints) -> Ints:
        return np.asarray(self._of_travellers(self.itinerary.numbers, users, VACANT))

    def reachable(self, users: Ints, slot: int) -> Bools:
        return self.present(users) & (self.back_in[:, users] <= slot)

    def leaves_s(self, users: Ints) -> Floats:
        return np.asarray(self._of_travellers(self.itinerary.paths.last_s, users, np.inf) + self.clock.end_s(0))

    def total(self, values: Floats) -> Floats:
        """One after another, since a vacant place then changes no rounding."""
        return np.cumsum(values, axis=1)[:, -1]

    def _positions(self, users: Ints, epoch: int) -> Positions:
        rows, time_s = np.arange(len(self.drops))[:, None], epoch * self.clock.epoch_s
        return self.itinerary.paths.at(rows, np.maximum(self.traveller.take(users, axis=1), 0), time_s)

    def positions_m(self, users: Ints) -> Floats:
        return self._positions(users, self.epoch).xy_m

    def fading(self, link_user: Ints, link_cell: Ints) -> Fading:
        positions = self._positions(link_user[np.diff(link_user, prepend=-1) > 0], self.epoch)
        return self.dynamics.fading(self.drops, self.links(link_user, link_cell), positions)

    def gains(self, link_user: Ints, link_cell: Ints) -> Gains:
        return self.fading(link_user, link_cell).at(0.0)

    @functools.cached_property
    def _travelled_m(self) -> tuple[Floats, Floats]:
        """[drop, user], as the epoch begins and as it ends."""
        users, present = self.users_of(self.cells), self.traveller != VACANT
        first_m, last_m = (
            present * self._positions(users, epoch).travelled_m for epoch in (self.epoch, self.epoch + 1)
        )
        return first_m, last_m

    def doppler_periods(self, link_user: Ints, slot: int) -> Moment:
        if self.itinerary.paths.one_speed or not self.clock.periods_per_m:
            return super().doppler_periods(link_user, slot)
        (first_m, last_m), share = self._travelled_m, slot / self.clock.epoch_slots - self.epoch
        return (self.clock.periods_per_m * (first_m + share * (last_m - first_m))).take(link_user, axis=1)

    def whereabouts(self, rows: Ints, numbers: Ints, cell: Ints, time_s: Floats) -> dict[str, NDArray[Any]]:
        paths, named = self.itinerary.paths, self.itinerary.numbers
        codes = np.where(named < 0, -1, np.arange(len(named))[:, None] + len(named) * named).ravel()
        order = np.argsort(codes)
        travellers = order[np.searchsorted(codes, rows + len(named) * numbers, sorter=order)] % named.shape[1]
        xy_m = paths.at(rows, travellers, time_s - self.clock.end_s(0)).xy_m
        columns = self.dynamics.surroundings(self.drops[rows], paths.ids[rows, travellers], xy_m, cell)
        return columns | {"user": numbers, "cell": cell}
