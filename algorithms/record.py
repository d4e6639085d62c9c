"""An algorithm as one record, built in or not. This module loads no library, so that --help can list them."""

import dataclasses
import enum
import functools
import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from edgepad.network.scenario.keys import Scenario, SolverSettings

GUARD = "guard"  # the one setting of an algorithm that is a key of `time`, and not of `solver`


class Kind(enum.Enum):
    DISTRIBUTED = enum.auto()  # a `StationAlgorithm`
    POOLED = enum.auto()  # one that needs all base stations in one process
    CENTRAL = enum.auto()  # a `CentralAlgorithm`: it sees the whole network, and sends no messages
    BOUND = enum.auto()  # one that allocates nothing


class Standing(enum.Enum):
    """What reports must know to treat it fairly."""

    RIVAL = enum.auto()
    PAPERS = enum.auto()  # the paper's complexity table speaks of it
    ALL_LOCAL = enum.auto()  # savings are measured against it
    IDEALISED = enum.auto()  # it ignores interference, so it is infeasible by design


class Look(NamedTuple):
    label: str
    colour: str
    marker: str
    dashes: str
    marker_size: float = 4.5


class Extent(Protocol):
    """The size of a network. As text, it names all three counts."""

    @property
    def cells(self) -> int: ...
    @property
    def users(self) -> int: ...
    @property
    def subchannels(self) -> int: ...
    @property
    def seats(self) -> int:
        """The most users that a cell is expected to have."""


class Search(NamedTuple):
    """What a drop takes, of an algorithm that is slow enough to be given one at a time."""

    size_bytes: int = 0
    timeout_s: float = 0.0  # added to its time limit, since an easy drop's time says nothing of the next one's


class Implementation:
    """What an algorithm of any kind says of its limits."""

    def check_fits(self, size: Extent) -> None:
        """Raise InputError, with the remedy, if it cannot take such a network."""

    def search(self, solver: "SolverSettings", size: Extent) -> Search | None:
        return None


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Algorithm:
    name: str  # as rows and reports have it
    make: Callable[..., Any]  # an `Implementation`, of the class that `kind` says
    kind: Kind = Kind.DISTRIBUTED
    look: Look | None = None  # else one that follows from its name
    standing: Standing = Standing.RIVAL
    revision: int = 1  # raise it whenever its numbers change, so that no folder mixes old and new rows
    defaults: Mapping[str, Any] = field(default_factory=dict)  # in snapshots, for keys of `solver` that are not set
    warms_up: bool = True  # a tiny drop is quick, and compiles its kernels ahead of the real ones
    knows_the_truth: bool = False  # it is a yardstick, so links.gain_error_db does not reach it
    arguments: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # that `make` takes, with their ranges
    # Of an algorithm that a run has chosen.
    settings: Mapping[str, Any] = field(default_factory=dict)  # these override the scenario's
    argument: str = ""  # how --algorithms names it, with any swept values
    fingerprint: str = ""  # of a user's code and its attributes
    variant: str = ""  # of its object at one point, if its class's arguments are swept
    pack: Callable[[], Callable[[], Any]] | None = None  # gives a `make` for other processes, if this one is not

    @property
    def is_users_own(self) -> bool:
        return bool(self.fingerprint)

    @property
    def is_central(self) -> bool:
        return self.kind in (Kind.CENTRAL, Kind.BOUND)

    @property
    def edition(self) -> str:
        """What a folder keeps to tell whether later rows come from the same algorithm."""
        return self.fingerprint or (f"revision {self.revision}" if self.revision > 1 else "")

    @property
    def file_name(self) -> str:
        """The name, unless its arguments are too long for a file's, or hold a slash or the like."""
        if re.fullmatch(r"[\w.,=()\[\] '+-]*", self.name) and len(self.name.encode()) <= 120:
            return self.name
        return f"{self.name.partition('(')[0]}-{short_hash(self.name)}"

    def solver_in(self, scenario: "Scenario") -> "SolverSettings":
        own = {key: value for key, value in self.settings.items() if key != GUARD}
        if own.get("max_rounds"):  # exact, as a limit that is set for all would be
            own.setdefault("drawn_limit", None)
        solver, defaults = scenario.solver.model_copy(update=own), {} if scenario.time.duration_s else self.defaults
        unset = (None, "default")
        return solver.model_copy(
            update={key: value for key, value in defaults.items() if getattr(solver, key) in unset}
        )

    def guard_in(self, scenario: "Scenario") -> float:
        return float(self.settings.get(GUARD, scenario.time.guard))

    @functools.cached_property
    def specimen(self) -> Any:
        """An object to ask about limits, and not to run. It is made once, since a user's class may take long."""
        return self.make()

    @functools.cached_property
    def _packed_make(self) -> Callable[..., Any]:
        return self.pack() if self.pack else self.make

    def __getstate__(self) -> dict[str, Any]:
        """It can travel to nodes that lack the user's files."""
        return vars(dataclasses.replace(self, make=self._packed_make, pack=None))
