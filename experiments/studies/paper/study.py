"""Which campaigns reproduce the paper. Every choice that the paper leaves open is a constant here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgepad.network.scenario.loading import load_scenario

PRESETS = ("paper", "loaded")
QUICK_DROPS, FULL_DROPS = 100, 1000

# The paper's text gives no numbers for these words. Task sizes are multiples of the preset's.
LARGE_TASK, SHORT_DEADLINE_S, LONG_DEADLINE_S, MANY_USERS = 1.5, 0.06, 0.2, 10
EDGE_FROM = 0.8  # of the cell's radius

BITS, DEADLINE, USERS = "task.bits", "task.deadline_s", "network.users_per_cell"
ASSIGNMENT, LOSS = "solver.assignment", "propagation.penetration_loss_db"
SWEEP_NAMES = {BITS: "task-size", DEADLINE: "deadline", USERS: "users"}
REGIONS = "regions"
PROPOSED = ("jpad", "cpad")

_TASK_SIZES = (0.5, 0.625, 0.75, 0.875, 1, 1.125, 1.25, 1.375, LARGE_TASK, 1.75, 2)
_DEADLINES_S = (0.05, SHORT_DEADLINE_S, 0.07, 0.08, 0.09, 0.1, 0.12, 0.14, 0.16, 0.18, LONG_DEADLINE_S)
_USER_COUNTS = range(1, MANY_USERS + 1)
_REGION_SIZES = tuple(0.5 + step / 8 for step in range(13))
_REGION_DEADLINES_S = tuple((4 + step) / 80 for step in range(13))
_VARIED: dict[str, list[Any]] = {ASSIGNMENT: ["turns", "best-user"], LOSS: [0.0, 20.0, 40.0, 60.0]}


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


def region_drops(drops: int) -> int:
    """Fewer, as each drop gives a record for every user."""
    return min(drops, max(25, drops // 5))


def campaigns(drops: int) -> Iterator[Campaign]:
    for preset in PRESETS:
        sweeps: dict[str, list[Any]] = {
            BITS: [task_bits(preset, size) for size in _TASK_SIZES],
            DEADLINE: list(_DEADLINES_S),
            USERS: list(_USER_COUNTS),
        }
        for key, values in sweeps.items():
            name = SWEEP_NAMES[key]
            priced = ["priced"] * (preset == "loaded")  # prices have nothing to act on without interference
            drawn = (*PROPOSED, *priced, "equal-power", "no-interference", "local", *["bound"] * (key == USERS))
            tested = (*PROPOSED, *["no-interference"] * (key == USERS))
            yield Campaign(f"{preset}/{name}", preset, {key: values}, drawn, drops)
            yield Campaign(f"{preset}-variants/{name}", preset, _VARIED | {key: values}, tested, drops)
        grid = {BITS: [task_bits(preset, size) for size in _REGION_SIZES], DEADLINE: list(_REGION_DEADLINES_S)}
        coarse = _VARIED | {key: values[::3] for key, values in grid.items()}
        for folder, sweep in ((preset, grid), (f"{preset}-variants", coarse)):
            yield Campaign(f"{folder}/{REGIONS}", preset, sweep, PROPOSED, region_drops(drops), per_user=True)
