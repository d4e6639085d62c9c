"""Drops whose users attach differently share one table of places."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import edgepad
from edgepad.network.drops.attachment import VACANT, headcounts, runs_of_drops, seated


@given(arrays(np.int64, st.tuples(st.integers(1, 9), st.integers(1, 8)), elements=st.integers(0, 3)), st.integers(1, 9))
def test_every_user_has_one_place_in_its_cell_and_the_places_fit_the_room(serving_cell, room_drops):
    ids, headcount = 10 * np.arange(serving_cell.shape[1]), headcounts(serving_cell, 4)
    runs = list(runs_of_drops(headcount, room_drops * len(ids)))
    assert [drop for run in runs for drop in range(run.start, run.stop)] == list(range(len(serving_cell)))
    for run in runs:
        first_place, holder = seated(ids, serving_cell[run], headcount[run])
        assert holder.size <= room_drops * len(ids)
        for cells, held in zip(serving_cell[run], holder, strict=True):
            for cell, places in enumerate(np.split(held, first_place[1:-1])):
                own = ids[cells == cell].tolist()
                assert places.tolist() == own + [VACANT] * (len(places) - len(own))


def test_the_strongest_site_keeps_its_released_numbers():
    settings = {"network.attach": "strongest", "solver.drawn_limit": False}
    options = {"settings": settings, "drops": 12, "seed": 3, "placement": "inline"}
    summary = edgepad.run("loaded", algorithms="cpad-printed,game", **options).summary()
    assert summary["total_power_w"].to_pylist() == pytest.approx([4.5499065377, 4.5098721723], rel=1e-9)
