"""Gains that are drawn as subchannels change hands, against those of the drop written out."""

import tracemalloc

import numpy as np
import pytest
from shorthand import batch_of

from edgepad.actors.placements.regions import regions
from edgepad.experiments.execution.sizing import Size
from edgepad.network.drops import near_links
from edgepad.network.drops.given_drops import GivenDrops
from edgepad.network.drops.near_links import NearLinks


def links_into(batch, region):
    near = batch.source.topology.near
    reaches = (near >= region.start) & (near < region.stop) & (near != np.arange(len(near))[:, None])
    return NearLinks(batch, region, np.arange(len(near)), reaches), reaches


@pytest.mark.parametrize(
    ("preset", "settings", "given"),
    [
        ("loaded", {}, False),
        ("loaded", {}, True),
        ("loaded", {"propagation.fading": "none", "network.users_per_cell": [2, 0, 1, 3, 0, 5, 1]}, False),
        ("loaded", {"network.cells": 40, "network.channel": "large", "network.near_cells": 6}, False),
        ("umi", {"network.cells": 21, "network.users_per_cell": 2}, False),
    ],
)
def test_the_sums_are_the_same_to_the_bit_whoever_sent_before(preset, settings, given, monkeypatch):
    monkeypatch.setattr(near_links, "_LINKS_AT_A_TIME", 50)
    batch, rng = batch_of(preset, settings | {"network.subchannels": 4}, drops=3), np.random.default_rng(0)
    if given:
        (batch,) = GivenDrops({drop: batch.source.instance(drop) for drop in range(3)}).batches(batch.drops)
    gain, near = batch.near_gains(batch.users_of(batch.cells)), batch.source.topology.near
    places, grid = np.diff(batch.first_user)[:, None], batch.grid(batch.cells)
    for region in regions(batch.source.topology, 2):
        links, reaches = links_into(batch, region)
        for rows in map(np.array, ([0, 1, 2], [1], [0, 2], [0, 1, 2], [0, 1, 2])):
            owner = np.where(rng.random(grid) < 0.8, rng.random(grid) * places, -1).astype(np.int16)
            power_w, expected_w = rng.random(grid) * (owner >= 0) * (places > 0), np.zeros(grid)
            for d, cell, n in np.argwhere(power_w):
                heard = gain[d, batch.first_user[cell] + owner[d, cell, n], reaches[cell], n].astype(float)
                expected_w[d, near[cell, reaches[cell]], n] += power_w[d, cell, n] * heard
            found_w = links.interference_w(rows, owner, power_w, 0)
            np.testing.assert_array_equal(found_w, expected_w[rows, region.start : region.stop])


def test_a_large_network_holds_a_third_of_its_gains_bytes_at_most():
    batch = batch_of("loaded", {"network.cells": 300})
    links_into(batch, batch.cells)  # compile
    tracemalloc.start()
    links = links_into(batch, batch.cells)
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert links
    assert held_bytes < 300 * 5 * 60 * 25 * 4 / 3
    assert held_bytes < Size.of_source(batch.source).drop_bytes()
