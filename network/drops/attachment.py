"""Who is served where, when that changes from drop to drop.

Drops that are solved together share one table of places, in which each cell has as many as it needs in any of them.
A cell's users fill its first places, in the order of their ids. The rest are vacant.
"""

from collections.abc import Iterator

import numpy as np

from edgepad.support.arrays import Ints

VACANT = -1  # in place of a user's id


def first_users(users_per_cell: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(users_per_cell)])


def headcounts(serving_cell: Ints, cells: int) -> Ints:
    """[drop, cell], from `serving_cell` [drop, user]."""
    codes = serving_cell + cells * np.arange(len(serving_cell))[:, None]
    return np.bincount(codes.ravel(), minlength=len(codes) * cells).reshape(-1, cells)


def numbered_by_cell(serving_cell: Ints) -> Ints:
    """[..., user]: each one's number, when users are counted cell by cell."""
    return np.argsort(np.argsort(serving_cell, kind="stable"))


def runs_of_drops(headcount: Ints, most_places: int) -> Iterator[slice]:
    """Cut the drops into runs whose places, over all their drops, are at most `most_places`. One drop always is."""
    start = 0
    while start < len(headcount):
        places = np.maximum.accumulate(headcount[start:]).sum(axis=1)
        length = max(1, int(np.sum(places * np.arange(1, len(places) + 1) <= most_places)))
        yield slice(start, start + length)
        start += length


def seated(ids: Ints, serving_cell: Ints, headcount: Ints) -> tuple[Ints, Ints]:
    """The first place of each cell [cell + 1], and who has each place [drop, place]. `ids` [user] ascend."""
    places = headcount.max(axis=0)
    first_place = first_users(places)
    cell = np.repeat(np.arange(len(places)), places)
    taken = np.arange(len(cell)) - first_place[cell] < headcount[:, cell]
    holder = np.full(taken.shape, VACANT)
    holder[taken] = ids[np.argsort(serving_cell, axis=1, kind="stable")].ravel()
    return first_place, holder
