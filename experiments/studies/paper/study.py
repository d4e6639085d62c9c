"""Which campaigns reproduce the paper. Every choice that the paper leaves open is a constant here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgepad.algorithms.catalogue import CHANGES
from edgepad.network.scenario.loading import load_scenario

PRESETS = ("paper", "loaded")
QUICK_DROPS, FULL_DROPS = 100, 1000

# The paper's text gives no numbers for these words. Task sizes are multiples of the preset's.
SMALL_TASK, LARGE_TASK, SHORT_DEADLINE_S, LONG_DEADLINE_S, FEW_USERS, MANY_USERS = 0.625, 1.5, 0.06, 0.2, 5, 10
EDGE_FROM = 0.8  # of the cell's radius

BITS, DEADLINE, USERS = "task.bits", "task.deadline_s", "network.users_per_cell"
ASSIGNMENT, LOSS = "solver.assignment", "propagation.penetration_loss_db"
SWEEP_NAMES = {BITS: "task-size", DEADLINE: "deadline", USERS: "users"}
REGIONS, CENTRAL, DEPARTURES = "regions", "central", "departures"
INTERFERENCE_FREE = "no-interference-optimal"


class Pair(NamedTuple):
    """The two algorithms that stand for the paper's."""

    jpad: str
    cpad: str


PRINTED, REPAIRED = Pair("jpad-printed", "cpad-printed"), Pair("jpad", "cpad")
WITH_CENTRAL = (Pair("jpad-central", PRINTED.cpad), Pair("jpad-central", REPAIRED.cpad))

_TASK_SIZES = (0.5, 0.625, 0.75, 0.875, 1, 1.125, 1.25, 1.375, LARGE_TASK, 1.75, 2)
_DEADLINES_S = (0.05, SHORT_DEADLINE_S, 0.07, 0.08, 0.09, 0.1, 0.12, 0.14, 0.16, 0.18, LONG_DEADLINE_S)
_USER_COUNTS = range(1, MANY_USERS + 1)
_REGION_SIZES = tuple(0.5 + step / 8 for step in range(13))
_REGION_DEADLINES_S = tuple((4 + step) / 80 for step in range(13))
_VARIED: dict[str, list[Any]] = {ASSIGNMENT: ["turns", "best-user", "best-subchannel"], LOSS: [0.0, 20.0, 40.0, 60.0]}


class Setting(NamedTuple):
    """What a claim is tried under. The defaults are those of both presets."""

    preset: str
    assignment: str = "turns"
    loss_db: float = 0.0

    @property
    def is_preset(self) -> bool:
        return self == Setting(self.preset)

    def folder(self, sweep: str) -> str:
        return f"{self.preset}{'' if self.is_preset else '-variants'}/{sweep}"


SETTINGS = tuple(Setting(p, rule, loss) for p in PRESETS for rule in _VARIED[ASSIGNMENT] for loss in _VARIED[LOSS])


@dataclass(frozen=True)
class Campaign:
    folder: str
    preset: str
    sweep: dict[str, list[Any]]
    algorithms: tuple[str, ...]
    drops: int
    per_user: bool = False


def task_bits(preset: str, multiple: float) -> float:
    return multiple * load_scenario(preset).task.bits


def fewer_drops(drops: int) -> int:
    """For the regions, the variants and the departures, which have many points or many algorithms."""
    return min(drops, max(25, drops // 5))


def central_drops(drops: int) -> int:
    """A drop of jpad-central takes a thousand times as long as the others'."""
    return max(2, drops // 25)


def _sweeps(preset: str, drops: int) -> Iterator[Campaign]:
    sizes, counts = [task_bits(preset, size) for size in _TASK_SIZES], list(_USER_COUNTS)
    priced = ["priced"] * (preset == "loaded")  # prices have nothing to act on without interference
    sweeps: dict[str, tuple[list[Any], list[Any]]] = {  # the points drawn, and those that the variants' claims need
        BITS: (sizes, sizes),
        DEADLINE: (list(_DEADLINES_S), [SHORT_DEADLINE_S, LONG_DEADLINE_S]),
        USERS: (counts, sorted({*counts[::3], MANY_USERS})),
    }
    for key, (drawn, tested) in sweeps.items():
        name, lower = SWEEP_NAMES[key], [INTERFERENCE_FREE, "bound"] * (key == USERS)
        algorithms = (*PRINTED, *REPAIRED, *priced, "equal-power", "local", *lower)
        yield Campaign(f"{preset}/{name}", preset, {key: drawn}, algorithms, drops)
        varied = _VARIED | {key: tested}
        yield Campaign(f"{preset}-variants/{name}", preset, varied, (*PRINTED, *lower[:1]), fewer_drops(drops))


def campaigns(drops: int) -> Iterator[Campaign]:
    fewer = fewer_drops(drops)
    changed = [f"{name}+{change}" for name in PRINTED for change in CHANGES[name]]
    for preset in PRESETS:
        yield from _sweeps(preset, drops)
        grid = {BITS: [task_bits(preset, size) for size in _REGION_SIZES], DEADLINE: list(_REGION_DEADLINES_S)}
        coarse = _VARIED | {key: values[::4] for key, values in grid.items()}
        yield Campaign(f"{preset}/{REGIONS}", preset, grid, (*PRINTED, *REPAIRED), fewer, per_user=True)
        yield Campaign(f"{preset}-variants/{REGIONS}", preset, coarse, PRINTED, fewer, per_user=True)
        sizes = {BITS: [task_bits(preset, size) for size in _TASK_SIZES[1::3]]}
        compared = (*WITH_CENTRAL[0], REPAIRED.cpad)
        yield Campaign(f"{preset}/{CENTRAL}", preset, sizes, compared, central_drops(drops), per_user=True)
        points: dict[str, list[Any]] = {
            BITS: [task_bits(preset, size) for size in (SMALL_TASK, 1, LARGE_TASK)],
            USERS: [FEW_USERS, MANY_USERS],
        }
        yield Campaign(f"{preset}/{DEPARTURES}", preset, points, (*PRINTED, *REPAIRED, *changed), fewer)
