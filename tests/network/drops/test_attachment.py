"""Drops whose users attach differently are solved together, with the numbers that each has alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from shorthand import batch_of

import edgepad
from edgepad.network.drops.attachment import VACANT, headcounts, runs_of_drops, seated

ROUND_BY_ROUND = "jpad,cpad,priced,equal-power,jpad-printed+watts,cpad-printed,all-offload,random,game"
SECTORS = {"network.cells": 9, "network.users_per_cell": 2, "network.subchannels": 4, "task.bits": 5e4}
SECTORS |= {"local.power_w": 0.5}


class Even(edgepad.Policy):
    def decide(self, cell):
        return 0.01 / len(cell.gain) * (cell.gain == cell.gain.max(axis=0))


class EvenInBulk(edgepad.Policy):
    def decide_batch(self, cells):
        assert (cells.demand.rate_bps > 0).all()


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


def test_drops_of_uma_share_a_batch():
    batch = batch_of("uma", drops=10)
    assert (len(batch.drops), batch.has_vacancies) == (10, True)


@pytest.mark.parametrize(
    ("settings", "others"),
    [
        ({"server.rate_bps": 1.2e6, "solver.max_rounds": 12}, ["bound", "no-interference-optimal"]),
        ({"links.loss": 0.2, "links.jitter_rounds": 1, "solver.hysteresis": 0.05, "solver.max_rounds": 12}, []),
        ({"network.cells": 39, "network.channel": "large", "network.near_cells": 6, "solver.max_rounds": 3}, ["bound"]),
        ({"time.duration_s": 0.012, "task.deadline_s": 0.008, "task.bits": 4e3, "links.loss": 0.1}, []),
    ],
    ids=["server", "links", "large", "episodes"],
)
def test_a_batch_changes_no_number(settings, others):
    options = {"drops": 4, "settings": SECTORS | settings, "trace": True, "per_user": True, "placement": "inline"}
    options["algorithms"] = [*ROUND_BY_ROUND.split(","), Even, EvenInBulk, *others]
    alone, together = (edgepad.run("umi", batch_size=size, **options) for size in (1, 64))
    assert alone.failed == 0
    for table in ("table", "traces", "users"):
        assert getattr(alone, table)().equals(getattr(together, table)())


def test_the_strongest_site_keeps_its_released_numbers():
    settings = {"network.attach": "strongest", "solver.drawn_limit": False}
    options = {"settings": settings, "drops": 12, "seed": 3, "placement": "inline"}
    summary = edgepad.run("loaded", algorithms="cpad-printed,game", **options).summary()
    assert summary["total_power_w"].to_pylist() == pytest.approx([4.5499065377, 4.5098721723], rel=1e-9)
