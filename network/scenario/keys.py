"""Every setting of a run. The defaults are the paper's parameter table; docs/scenarios.md explains each key."""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edgepad.support.errors import suggest
from edgepad.support.overview import Overview, Shown, TextTable

# The paper's table of acceptable delays. Where it gives a range or a limit, this is the upper end.
SERVICE_DEADLINES_S = {
    "omnipresent-game": 1.0,
    "third-person-game": 0.5,
    "first-person-game": 0.1,
    "audio": 0.45,
    "voice-over-ip": 0.2,
    "video": 0.15,
    "video-over-ip": 0.07,
    "data": 0.4,
    "medical-data": 0.4,
    "tele-surgery": 0.3,
    "electrocardiogram": 1.0,
}
LOCAL_POWER_FORMS = ("coefficient", "power_w", "cycles_per_bit")
MAX_USERS_PER_CELL = 10_000
MAX_DENSE_CELLS = 200
LONGEST_WAIT = 0.25  # of its deadline: a task of an episode that is still undecided then is computed locally
WARM_UP_DEADLINES = 3  # an empty network admits too many at first, and two deadlines later that still shows
_MAX_SLOTS = 10**9
_LIGHT_KMH = 299_792_458 * 3.6


class ChannelRecord(NamedTuple):
    model: str  # a `ChannelModel`, as MODULE:CLASS in `network.channel`
    keys: tuple[str, ...]  # of `propagation`, that it reads and some other model does not
    follows_3gpp: bool = False  # so masts have heights, the carrier a range, and users should take the strongest cell


CHANNEL_MODELS = {
    "power-law": ChannelRecord("path_loss:PowerLaw", ("loss_at_1km_db", "exponent", "shadowing_db")),
    "uma": ChannelRecord("urban:UrbanModel", ("carrier_hz", "indoor_share"), follows_3gpp=True),
    "umi": ChannelRecord("urban:UrbanModel", ("carrier_hz", "indoor_share"), follows_3gpp=True),
}


def _whole(value: Any) -> Any:
    """Let 2e3 stand for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _counts(value: Any) -> Any:
    return tuple(_whole(item) for item in value) if isinstance(value, list) else _whole(value)


def _infinite(value: Any) -> Any:
    """JSON has no infinity, so manifests spell it."""
    return math.inf if value in ("inf", "Infinity") else value


def _joined(value: Any) -> Any:
    """A list or a table, as it would be typed on the command line."""
    if isinstance(value, dict):
        listed = {name: items if isinstance(items, list | tuple) else [items] for name, items in value.items()}
        value = [f"{name}={item}" for name, items in listed.items() for item in items]
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value) if type(value) is int else value


Listed = Annotated[str | None, BeforeValidator(_joined)]
Count = Annotated[int, BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0, le=1e30)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
Limit = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_infinite)]
Rounds = Annotated[Count, Field(ge=0, le=1_000_000)]
UserCount = Annotated[int, Field(ge=0, le=MAX_USERS_PER_CELL)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, ser_json_inf_nan="strings", defer_build=True
    )


class NetworkSettings(Section):
    cells: Count = Field(default=7, ge=1, le=10_000_000)
    sectors: Count = 1
    users_per_cell: Annotated[UserCount | tuple[UserCount, ...], BeforeValidator(_counts)] = 5
    subchannels: Count = Field(default=25, ge=1, le=10_000)
    cell_radius_m: float = Field(default=500.0, ge=1, le=1e6)
    wrap_around: bool = False
    sites: str | None = None
    users: str | None = None
    site_columns: Listed = None
    user_columns: Listed = None
    centre: Listed = None
    within_m: float | None = Field(default=None, gt=0, le=1e6)
    where: Listed = None
    attach: Literal["nearest", "strongest"] = "nearest"
    channel: Literal["auto", "dense", "large"] = "auto"
    near_cells: Count = Field(default=60, ge=6)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sectors not in (1, 3):
            raise ValueError(f"network.sectors = {self.sectors} is not allowed: give 1 or 3")
        if self.users and not self.sites:
            raise ValueError(f"network.users = {self.users!r} needs network.sites too: give the sites' file")
        if self.sites and self.wrap_around:
            raise ValueError("network.wrap_around = true needs hexagonal cells: remove it, or network.sites")
        if self.sites and bool(self.centre) != bool(self.within_m):
            raise ValueError("network.centre and network.within_m choose a region together: give both, or neither")
        return self


class RadioSettings(Section):
    bandwidth_hz: float = Field(default=200e3, ge=1, le=1e12)
    noise_dbm_per_hz: float = Field(default=-174.0, ge=-250, le=0)
    max_tx_power_dbm: float = Field(default=23.0, ge=-100, le=100)
    circuit_power_w: NonNegative = 0.1
    amplifier_efficiency: float = Field(default=0.4, gt=0, le=1)


class PropagationSettings(Section):
    model: Literal[*CHANNEL_MODELS] = "power-law"  # type: ignore[valid-type]
    loss_at_1km_db: float = Field(default=128.1, ge=0, le=250)
    exponent: float = Field(default=3.76, gt=0, le=8)
    min_distance_m: float = Field(default=35.0, ge=0.1)
    penetration_loss_db: float = Field(default=0.0, ge=0, le=100)
    shadowing_db: float = Field(default=8.0, ge=0, le=20)
    fading: Literal["rayleigh", "none"] = "rayleigh"
    carrier_hz: float = Field(default=2e9, ge=1e6, le=1e12)
    indoor_share: float = Field(default=0.8, ge=0, le=1)

    @property
    def record(self) -> ChannelRecord:
        return CHANNEL_MODELS[self.model]

    @model_validator(mode="after")
    def _within_the_report(self) -> Self:
        if self.record.follows_3gpp and not 0.5e9 <= self.carrier_hz <= 100e9:
            raise ValueError(
                f"propagation.carrier_hz = {self.carrier_hz:g} is outside TR 38.901, which {self.model} follows: "
                "give from 0.5GHz to 100GHz"
            )
        return self


class TaskClass(Section):
    share: NonNegative = 1.0
    bits: Positive | None = None
    deadline_s: Positive | None = None


class TaskSettings(Section):
    bits: Positive = 2000.0
    deadline_s: Positive = 0.1
    spread: float = Field(default=0.1, ge=0, lt=1)
    classes: dict[str, TaskClass] = {}

    @model_validator(mode="after")
    def _known_classes(self) -> Self:
        for name, given in self.classes.items():
            if name not in SERVICE_DEADLINES_S and given.deadline_s is None and given.bits is None:
                raise ValueError(
                    f"task.classes.{name} is not one of the paper's services, so it needs bits or deadline_s. "
                    + suggest(name, SERVICE_DEADLINES_S)
                )
        if self.classes and not any(given.share for given in self.classes.values()):
            raise ValueError("task.classes: every share is 0; make one positive")
        return self

    def mix(self) -> list[tuple[float, float, float]]:
        """(share of users, mean bits, mean deadline in s) of each class, in the order of their names."""
        total = sum(given.share for _, given in sorted(self.classes.items()))
        return [
            (
                given.share / total,
                given.bits or self.bits,
                given.deadline_s or SERVICE_DEADLINES_S.get(name, self.deadline_s),
            )
            for name, given in sorted(self.classes.items())
        ] or [(1.0, self.bits, self.deadline_s)]

    def deadline_range_s(self) -> tuple[float, float]:
        """The shortest and the longest that a task can have."""
        means_s = [deadline_s for share, _, deadline_s in self.mix() if share]
        return min(means_s) * (1 - self.spread), max(means_s) * (1 + self.spread)


class LocalSettings(Section):
    exponent: float = Field(default=3.0, ge=1, le=6)
    coefficient: Positive | None = None
    power_w: Positive | None = None
    cycles_per_bit: Positive | None = None
    cycles_shape: Positive = 4.0
    completion_probability: float = Field(default=0.995, gt=0, lt=1)
    capacitance: Positive = 1e-27

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in LOCAL_POWER_FORMS) != 1:
            raise ValueError("give exactly one of " + ", ".join(f"local.{form}" for form in LOCAL_POWER_FORMS))
        return self


class ServerSettings(Section):
    rate_bps: Limit = Field(default=120e3, ge=0)
    processing_bps: Limit = Field(default=math.inf, gt=0)
    downlink_delay_s: NonNegative = 0.0


class SolverSettings(Section):
    assignment: Literal["turns", "best-user", "best-subchannel"] = "turns"
    max_rounds: Count | None = Field(default=None, ge=1, le=1_000_000)
    drawn_limit: bool | None = None
    tolerance: float = Field(default=1e-3, gt=0, lt=1)
    schedule: Literal["default", "simultaneous", "sequential", "random", "colouring"] = "default"
    update_share: float = Field(default=0.5, ge=0.001, le=1)
    damping: float = Field(default=0.0, ge=0, lt=1)
    hysteresis: float | None = Field(default=None, ge=0, le=1)
    jpad_step: Literal["closed-form", "cvxpy"] = "closed-form"
    exact_time_limit_s: Positive = 60.0
    bound_effort: Literal["quick", "thorough"] = "quick"


class LinkSettings(Section):
    delay_rounds: Count = Field(default=0, ge=0, le=1000)
    jitter_rounds: Count = Field(default=0, ge=0, le=1000)
    loss: float = Field(default=0.0, ge=0, le=1)
    impaired: Literal["all", "backhaul", "access"] = "all"
    quantiser_bits: Count = Field(default=0, ge=0, le=32)
    quantiser_range_db: float = Field(default=60.0, gt=0, le=200)
    noise_db: float = Field(default=0.0, ge=0, le=30)
    station_outage_rounds: Rounds = 0
    coordinator_outage_rounds: Rounds = 0
    outage_start_round: Count = Field(default=2, ge=1)
    outage_cell: Count = Field(default=0, ge=0)


class TimeSettings(Section):
    duration_s: NonNegative = 0.0
    slot_s: Positive = 1e-3
    speed_kmh: float = Field(default=3.0, ge=0, le=30_000)
    guard: float = Field(default=0.1, ge=0, lt=1)
    activity: float = Field(default=1.0, ge=1e-6, le=1)


class Scenario(Shown, Section):
    """A network, its tasks, and how the algorithms run on it. Make one with `load_scenario`."""

    name: str = "paper"
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    radio: RadioSettings = Field(default_factory=RadioSettings)
    propagation: PropagationSettings = Field(default_factory=PropagationSettings)
    task: TaskSettings = Field(default_factory=TaskSettings)
    local: LocalSettings
    server: ServerSettings = Field(default_factory=ServerSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    links: LinkSettings = Field(default_factory=LinkSettings)
    time: TimeSettings = Field(default_factory=TimeSettings)

    @model_validator(mode="after")
    def _slots_fit(self) -> Self:
        duration_s, slot_s = self.time.duration_s, self.time.slot_s
        if not duration_s:
            return self
        shortest_s, longest_s = self.task.deadline_range_s()
        if slot_s > shortest_s:
            raise ValueError(
                f"time.slot_s = {slot_s:g} is longer than the shortest deadline, {shortest_s:g} s, so a task could "
                f"pass without a round. Give a slot of at most {shortest_s / 10:.2g}, or a longer task.deadline_s"
            )
        if duration_s < slot_s:
            raise ValueError(
                f"time.duration_s = {duration_s:g} is less than one slot of {slot_s:g} s. Give several deadlines, "
                "or 0 for a snapshot"
            )
        if duration_s + (warm_up_s := WARM_UP_DEADLINES * longest_s) > _MAX_SLOTS * slot_s:
            raise ValueError(
                f"time.duration_s = {duration_s:g}, after a warm-up of {warm_up_s:g} s, takes over {_MAX_SLOTS:,} "
                f"slots of {slot_s:g} s. Give a longer time.slot_s, or a shorter duration or deadline"
            )
        return self

    def doppler_hz(self) -> float:
        """f_D = v f_c / c, or 0 if nothing fades."""
        return self.time.speed_kmh * self.propagation.carrier_hz / _LIGHT_KMH * (self.propagation.fading != "none")

    def _overview(self) -> Overview:
        """Of the many keys of the solver and the links, only those that were changed. A snapshot has no time."""
        brief = ("solver", "links") if self.time.duration_s else ("solver", "links", "time")
        rows = [
            [f"{name}.{key}", str(value)]
            for name in sections()
            for key, value in getattr(self, name).model_dump(exclude_none=True, exclude_defaults=name in brief).items()
            if value != {}
        ]
        return Overview(f"Scenario {self.name}", [TextTable(["key", "value"], rows, 2)])


def sections() -> dict[str, type[Section]]:
    kinds = {name: field.annotation for name, field in Scenario.model_fields.items()}
    return {name: kind for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, Section)}
