"""Which campaigns reproduce the paper. Every choice that the paper leaves open is a constant here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgepad.algorithms.catalogue import CHANGES
from edgepad.network.scenario.loading import load_scenario

PRESETS = ("paper", "loaded")
QUICK_DROPS, FULL_DROPS = 100, 1000

# The paper's text states these. Its deadlines are in the footnote on running time.
SHORT_DEADLINE_S, LONG_DEADLINE_S, FEW_USERS, MANY_USERS = 0.1, 0.5, 5, 10
# It gives no numbers for these. Task sizes are multiples of the preset's, and large from LARGE_TASK on.
SMALL_TASK, LARGE_TASK, LARGEST_TASK = 0.625, 1.5, 2.0
EDGE_FROM = 0.8  # of the cell's radius
FITTED_DEADLINE_S = 0.06  # where the preset `paper` was fitted to the claim on short delays

BITS, DEADLINE, USERS = "task.bits", "task.deadline_s", "network.users_per_cell"
SWEEP_NAMES = {BITS: "task-size", DEADLINE: "deadline", USERS: "users"}
REGIONS, CENTRAL, DEPARTURES = "regions", "central", "departures"
INTERFERENCE_FREE = "no-interference-optimal"


class Pair(NamedTuple):
    """The two algorithms that stand for the paper's."""

    jpad: str
    cpad: str


PRINTED, REPAIRED = Pair("jpad-printed", "cpad-printed"), Pair("jpad", "cpad")

_TASK_SIZES = (0.5, SMALL_TASK, 0.75, 0.875, 1, 1.125, 1.25, 1.375, LARGE_TASK, 1.75, LARGEST_TASK)
_DEADLINES_S = (SHORT_DEADLINE_S, 0.11, 0.12, 0.135, 0.15, 0.175, 0.2, 0.25, 0.3, 0.4, LONG_DEADLINE_S)
_USER_COUNTS = tuple(range(1, MANY_USERS + 1))
# The regions are drawn at all deadlines but judged at these, so that every case is judged on the same points.
JUDGED_DEADLINES_S = (SHORT_DEADLINE_S, 0.15, 0.2, LONG_DEADLINE_S)


class Case(NamedTuple):
    """What the claims are judged under. The defaults are our choices, and each other case changes one of them."""

    words: str
    kind: str = ""  # of the choice that it changes
    folder: str = ""  # of its own campaigns, if the preset's do not serve
    settings: tuple[tuple[str, Any], ...] = ()
    pair: Pair = PRINTED
    largest_task: float = LARGEST_TASK
    short_deadline_s: float = SHORT_DEADLINE_S
    byte_columns: tuple[str, ...] = ("access_bytes", "backhaul_bytes", "settling_bytes")
    rest_suffices: bool = False  # for convergence, though users are short of their rate


OURS, WITH_REPAIRS = Case("turns"), Case("repaired", pair=REPAIRED)
PAPERS_RULES = tuple(
    Case(rule, "assignment", rule, (("solver.assignment", rule),)) for rule in ("best-user", "best-subchannel")
)
WITH_CENTRAL = Case("jpad-central", "reading", pair=PRINTED._replace(jpad="jpad-central"))


def alternatives(preset: str) -> Iterator[Case]:
    """Each choice of ours that the study makes otherwise."""
    yield from PAPERS_RULES
    if preset == "paper":  # the other has no fitted constants, and no server to fill
        coefficient = load_scenario(preset).local.coefficient
        assert coefficient is not None
        for words, factor in (("half", 0.5), ("twice", 2)):
            yield Case(f"{words} M", "fit", f"{words}-m", (("local.coefficient", factor * coefficient),))
        yield Case("no server limit", "fit", "no-server-limit", (("server.rate_bps", math.inf),))
        yield Case("admission by saving", "reading", "admission", pair=PRINTED._replace(cpad="cpad-printed+admission"))
    yield Case("λ in watts", "reading", "watts", pair=PRINTED._replace(jpad="jpad-printed+watts"))
    yield Case("100 rounds", "reading", "100-rounds", (("solver.max_rounds", 100),))
    yield Case("rest as convergence", "reading", rest_suffices=True)
    yield Case("the loop's backhaul alone", "reading", byte_columns=("backhaul_bytes",))
    yield WITH_CENTRAL
    for loss_db in (20.0, 60.0):
        settings = (("propagation.penetration_loss_db", loss_db),)
        yield Case(f"{loss_db:g} dB walls", "path loss", f"{loss_db:g}-db", settings)
    for size in (1, LARGE_TASK):
        yield Case(f"tasks up to {size:g}x", "range", largest_task=size)
    yield Case(f"{1000 * FITTED_DEADLINE_S:g} ms as short", "range", short_deadline_s=FITTED_DEADLINE_S)


@dataclass(frozen=True)
class Campaign:
    folder: str
    preset: str
    sweep: dict[str, list[Any]]
    algorithms: tuple[str, ...]
    drops: int
    per_user: bool = False
    settings: dict[str, Any] = field(default_factory=dict)


def task_bits(preset: str, multiple: float) -> float:
    return multiple * load_scenario(preset).task.bits


def fewer_drops(drops: int) -> int:
    """For the regions, the alternatives and the departures, which have many points or many algorithms."""
    return min(drops, max(25, drops // 5))


def central_drops(drops: int) -> int:
    """A drop of jpad-central takes a thousand times as long as the others'."""
    return max(2, drops // 25)


def case_folder(preset: str, case: Case, sweep: str) -> str:
    return f"{preset}-choices/{case.folder}-{sweep}" if case.folder else f"{preset}/{sweep}"


def campaigns(drops: int) -> Iterator[Campaign]:
    fewer = fewer_drops(drops)
    changed = [f"{name}+{change}" for name in PRINTED for change in CHANGES[name]]
    for preset in PRESETS:
        sizes, counts = [task_bits(preset, size) for size in _TASK_SIZES], list(_USER_COUNTS)
        priced = ["priced"] * (preset == "loaded")  # prices have nothing to act on without interference
        sweeps: dict[str, list[Any]] = {BITS: sizes, DEADLINE: [FITTED_DEADLINE_S, *_DEADLINES_S], USERS: counts}
        for key, values in sweeps.items():
            lower = [INTERFERENCE_FREE, "bound"] * (key == USERS)
            algorithms = (*PRINTED, *REPAIRED, *priced, "equal-power", "local", *lower)
            yield Campaign(f"{preset}/{SWEEP_NAMES[key]}", preset, {key: values}, algorithms, drops)
        grid = {BITS: sizes, DEADLINE: list(_DEADLINES_S)}
        yield Campaign(f"{preset}/{REGIONS}", preset, grid, (*PRINTED, *REPAIRED), fewer, per_user=True)
        central = {BITS: sizes[1::3]}
        yield Campaign(f"{preset}/{CENTRAL}", preset, central, WITH_CENTRAL.pair, central_drops(drops), per_user=True)
        points: dict[str, list[Any]] = {
            BITS: [task_bits(preset, size) for size in (SMALL_TASK, 1, LARGE_TASK)],
            USERS: [FEW_USERS, MANY_USERS],
        }
        yield Campaign(f"{preset}/{DEPARTURES}", preset, points, (*PRINTED, *REPAIRED, *changed), fewer)
        judged = grid | {DEADLINE: list(JUDGED_DEADLINES_S)}  # a row and a column of it are the other two sweeps
        for case in (case for case in alternatives(preset) if case.folder):
            regions, users = (case_folder(preset, case, name) for name in (REGIONS, SWEEP_NAMES[USERS]))
            settings = dict(case.settings)
            yield Campaign(regions, preset, judged, case.pair, fewer, per_user=True, settings=settings)
            yield Campaign(users, preset, {USERS: counts}, (*case.pair, INTERFERENCE_FREE), fewer, settings=settings)
