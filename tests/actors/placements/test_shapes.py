"""Placing teams on machines."""

from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from edgepad.actors.placements.shapes import ACTOR_BYTES, Room, TeamShape, place

GIB = 2**30
NODE_TEAM = TeamShape("node", 0, cells=7, users=35, hosts=1)
rooms = st.builds(Room, st.integers(0, 4), st.integers(0, 6 * GIB), st.integers(0, 60), st.integers(0, 3 * GIB))
shapes = st.builds(
    TeamShape, st.sampled_from(["worker", "node", "packed"]), st.integers(0, 4 * GIB), *[st.integers(1, 6)] * 3
)


@given(shapes, st.dictionaries(st.sampled_from("abcd"), rooms, min_size=1), st.booleans())
def test_no_machine_is_asked_for_more_than_it_has(shape, free, first):
    claims = place(shape, free, first=first) or []
    assert len(claims) in (0, 1 + shape.members)
    assert first or sum(claim.cpus for claim in claims) in (0, shape.cpus)
    for node, room in free.items():
        here = [claim for claim in claims if claim.node == node]
        assert sum(claim.cpus for claim in here) <= room.cpus
        assert sum(claim.memory_bytes for claim in here) <= room.memory_bytes
        assert len(here) <= room.actors
        assert all(claim.memory_bytes - ACTOR_BYTES <= room.actor_bytes for claim in here)


def test_a_node_team_spreads_by_memory_where_that_is_short_and_else_stays_together():
    def actors(*memory_gib):
        free = {str(node): Room(1, gib * GIB) for node, gib in enumerate(memory_gib)}
        return Counter(claim.node for claim in place(NODE_TEAM, free, first=True))

    assert len(spread := actors(4, 4, 4)) == 3
    assert max(spread.values()) * ACTOR_BYTES < 2.2 * GIB
    assert actors(1, 64) == {"1": 43}
    assert len(actors(64, 64, 64)) == 1
