"""Arrays arrive as plain pickling would bring them, and writable."""

import pickle

import numpy as np
import pytest

from edgepad.actors.episodes.task import TASK
from edgepad.actors.placements.packing import pack_data, unpack

GRID = np.arange(24.0).reshape(2, 3, 4)
ARRAYS = {
    "plain": GRID,
    "a slice": GRID[:, 1:2],
    "by columns": GRID.T,
    "read-only": np.broadcast_to(np.int16(3), (2, 5)),
    "empty": np.zeros((2, 0, 3), np.float32),
    "no axis": np.array(True),
    "records": np.arange(6 * len(TASK)).view(TASK).reshape(2, 3),
    "objects": np.array([None, "a"]),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_arrives_as_it_would_by_pickle(name):
    arrived, expected = unpack(pack_data(ARRAYS[name])), pickle.loads(pickle.dumps(ARRAYS[name], protocol=4))
    np.testing.assert_array_equal(arrived, expected, strict=True)
    assert arrived.flags.behaved
    assert (arrived.flags.c_contiguous, arrived.flags.fnc) == (expected.flags.c_contiguous, expected.flags.fnc)
    assert not np.shares_memory(arrived, ARRAYS[name])
