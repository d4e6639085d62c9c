"""What Ray's processes take, and so how much room a machine's limits leave for teams. The figures were measured."""

from edgepad.actors.placements.shapes import Room
from edgepad.support import machine
from edgepad.support.machine import Limit

OBJECT_STORE_BYTES = 200 * 2**20  # left to itself, Ray maps 30% of the machine's memory into every process
NODE_BYTES, HEAD_BYTES = 250 * 2**20, 250 * 2**20  # a node's own processes, and what the head adds
ACTOR_ADDRESS_BYTES = 1100 * 2**20  # what an actor maps before it has any data
_NODE_THREADS, _ACTOR_THREADS = 135, 19
_NODE_FILES, _ACTOR_FILES = 100, 6  # in the raylet, which has the most


def actors_allowed(*, node_started: bool) -> Limit:
    threads, files = machine.threads(), machine.open_files()
    by_threads = (threads.left - _NODE_THREADS * (not node_started)) // _ACTOR_THREADS
    return min(Limit(by_threads, threads.name), Limit((files.left - _NODE_FILES) // _ACTOR_FILES, files.name))


def memory_for_teams_bytes() -> Limit:
    """On this machine, before edgepad starts its own Ray."""
    left, name = machine.memory_bytes()
    return Limit(left - NODE_BYTES - HEAD_BYTES, name)


def actor_data_bytes() -> Limit:
    """How much one actor can hold."""
    left, name = machine.address_space_bytes(fresh=True)
    return Limit(left - ACTOR_ADDRESS_BYTES, name)


def room_here() -> Room:
    """What the limits leave on a running node. Its CPUs and memory are for Ray to tell."""
    return Room(0, 0, actors_allowed(node_started=True).left, actor_data_bytes().left)
