"""Every setting of a run. The defaults are the paper's parameter table; docs/scenarios.md explains each key."""

import math
from collections.abc import Callable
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
# For these keys 0 is another model, and not the end of their scale.
ZERO_MEANS = {
    "time.duration_s": "snapshot",
    "time.tasks_per_s": "no queue",
    "links.quantiser_bits": "exact",
    "propagation.delay_spread_s": "independent",
}
MAX_USERS_PER_CELL = 10_000
MAX_DENSE_CELLS = 200
LONGEST_WAIT = 0.25  # of its deadline: a task of an episode that is still undecided then is computed locally
WARM_UP_DEADLINES = 3  # an empty network admits too many at first, and two deadlines later that still shows
USUAL_TILT_DEG, MOST_TILT_DEG = 12.0, 45.0
_MOST_CORRELATED_SUBCHANNELS = 1000
_MOST_TASKS_A_SLOT = 10
_MAX_SLOTS = 10**9
_LIGHT_KMH = 299_792_458 * 3.6


class ChannelRecord(NamedTuple):
    model: str  # a `ChannelModel`, as MODULE:CLASS in `network.channel`
    keys: tuple[str, ...]  # of `propagation`, that it reads and some other model does not
    follows_3gpp: bool = False  # so masts have heights, the carrier a range, and users should take the strongest cell


CHANNEL_MODELS = {
    "power-law": ChannelRecord("path_loss:PowerLaw", ("loss_at_1km_db", "exponent", "shadowing_db")),
    "uma": ChannelRecord("urban:UrbanModel", ("carrier_hz", "indoor_share", "downtilt_deg"), follows_3gpp=True),
    "umi": ChannelRecord("urban:UrbanModel", ("carrier_hz", "indoor_share", "downtilt_deg"), follows_3gpp=True),
}


def _whole(value: Any) -> Any:
    """Let 2e3 stand for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _counts(value: Any) -> Any:
    return tuple(_whole(item) for item in value) if isinstance(value, list) else _whole(value)


def _infinite(value: Any) -> Any:
    """JSON has no infinity, so manifests spell it."""
    return math.inf if value in ("inf", "Infinity") else value


def _rates(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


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
ServerRate = Annotated[float, Field(ge=0, allow_inf_nan=True), BeforeValidator(_infinite)]
Rounds = Annotated[Count, Field(ge=0, le=1_000_000)]
UserCount = Annotated[int, Field(ge=0, le=MAX_USERS_PER_CELL)]


def key(default: Any, description: str, **limits: Any) -> Any:
    """`edgepad scenario` prints the description beside it, and one of its `examples` if it is unset."""
    return Field(default, description=description, **limits)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, ser_json_inf_nan="strings", defer_build=True
    )


class NetworkSettings(Section):
    cells: Count = key(7, "On hexagons; each sector counts", ge=1, le=10_000_000)
    sectors: Count = key(1, "Of each site: 1 or 3")
    users_per_cell: Annotated[UserCount | tuple[UserCount, ...], BeforeValidator(_counts)] = key(
        5, "A count, or a list with one for each cell, which may be 0"
    )
    subchannels: Count = key(25, "Every cell uses all of them", ge=1, le=10_000)
    cell_radius_m: float = key(
        500.0, "From a site to its corners; with real sites, how far a site's area reaches", ge=1, le=1e6
    )
    wrap_around: bool = key(False, "Join opposite edges, so that every cell has six neighbours")
    sites: str | None = key(None, "A file of base stations' positions, in place of cells", examples=["sites.csv"])
    users: str | None = key(
        None, "A file of users' positions, in place of users_per_cell and cell_radius_m", examples=["users.csv"]
    )
    site_columns: Listed = key(None, "Latitude, then longitude: by name, or by number from 1", examples=["3,4"])
    user_columns: Listed = key(None, "The same, for the users' file", examples=["3,4"])
    centre: Listed = key(None, "Of the region to keep from both files: latitude, longitude", examples=["45.07,7.67"])
    within_m: float | None = key(None, "That region's radius", gt=0, le=1e6, examples=[5000.0])
    where: Listed = key(None, "Keep the sites whose column has this value", examples=["operator=North"])
    attach: Literal["nearest", "strongest"] = key("nearest", "nearest, or strongest by the gain without fading")
    channel: Literal["auto", "dense", "large"] = key(
        "auto", "dense (every link), large (far cells in aggregate), or auto"
    )
    near_cells: Count = key(60, "With exact links, in the large channel; more with sectors or unusual masts", ge=6)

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
    bandwidth_hz: float = key(200e3, "Of one subchannel", ge=1, le=1e12)
    noise_dbm_per_hz: float = key(-174.0, "At a base station", ge=-250, le=0)
    max_tx_power_dbm: float = key(23.0, "What a user may radiate over all its subchannels", ge=-100, le=100)
    circuit_power_w: NonNegative = key(0.1, "P_c, which a user spends to offload at all")
    amplifier_efficiency: float = key(0.4, "Radiated over consumed power", gt=0, le=1)
    noise_figure_db: float = key(0.0, "Of a base station's receiver; it adds to the noise", ge=0, le=30)
    snr_gap_db: float = key(0.0, "How far a real code is from Shannon's rate", ge=0, le=30)
    receive_antennas: Count = key(1, "Of each cell, combined by maximum ratio", ge=1, le=256)
    tail_s: Limit = key(0.0, "In an episode, circuit power runs on so long after an upload; may be inf", ge=0)


class PropagationSettings(Section):
    model: Literal[*CHANNEL_MODELS] = key("power-law", " or ".join(CHANNEL_MODELS))  # type: ignore[valid-type]
    loss_at_1km_db: float = key(128.1, "Path loss", ge=0, le=250)
    exponent: float = key(3.76, "Of path loss", gt=0, le=8)
    min_distance_m: float = key(35.0, "A nearer user counts as this far", ge=0.1)
    penetration_loss_db: float = key(0.0, "On every link", ge=0, le=100)
    shadowing_db: float = key(8.0, "Standard deviation", ge=0, le=20)
    fading: Literal["rayleigh", "none"] = key("rayleigh", "rayleigh or none")
    carrier_hz: float = key(2e9, "For the losses of uma and umi, and for how fast the fading changes", ge=1e6, le=1e12)
    indoor_share: float = key(0.8, "Of the users of uma and umi", ge=0, le=1)
    downtilt_deg: float = key(
        USUAL_TILT_DEG,
        "Electrical, for uma and umi, unless the site file gives it",
        ge=-MOST_TILT_DEG,
        le=MOST_TILT_DEG,
    )
    delay_spread_s: float = key(0.0, "It correlates the subchannels' fading; 0 leaves them independent", ge=0, le=1e-3)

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
    bits: Positive = key(2000.0, "The mean size")
    deadline_s: Positive = key(0.1, "The mean deadline")
    spread: float = key(0.1, "Both are uniform within this share of their means", ge=0, lt=1)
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
    exponent: float = key(3.0, "m, in local power = M (bits / deadline)^m", ge=1, le=6)
    coefficient: Positive | None = key(None, "M. Give one of this and the next two", examples=[2.5e-14])
    power_w: Positive | None = key(None, "The local power of the mean task, at each point of a sweep", examples=[0.2])
    cycles_per_bit: Positive | None = key(None, "The mean of a gamma distribution", examples=[1000.0])
    cycles_shape: Positive = key(4.0, "With cycles_per_bit: that distribution's shape")
    completion_probability: float = key(
        0.995, "With cycles_per_bit: the chance that a task finishes in time", gt=0, lt=1
    )
    capacitance: Positive = key(1e-27, "With cycles_per_bit: the chip's effective capacitance")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in LOCAL_POWER_FORMS) != 1:
            raise ValueError("give exactly one of " + ", ".join(f"local.{form}" for form in LOCAL_POWER_FORMS))
        return self


class ServerSettings(Section):
    rate_bps: Annotated[ServerRate | tuple[ServerRate, ...], BeforeValidator(_rates)] = key(
        120e3, "The most that a cell's users may upload together, or a list with one for each cell; may be inf"
    )
    shared_bps: Limit = key(math.inf, "In an episode, a cell's uploaded tasks share this at the edge", gt=0)
    processing_bps: Limit = key(math.inf, "A task takes its bits over this at the edge", gt=0)
    downlink_delay_s: NonNegative = key(0.0, "For the answer to come back")


class SolverSettings(Section):
    assignment: Literal["turns", "best-user", "best-subchannel"] = key(
        "turns", "Of subchannels: turns, best-user or best-subchannel"
    )
    max_rounds: Count | None = key(
        None, "Unless set, each algorithm's own: 30 turns for each cell, or more", ge=1, le=1_000_000, examples=[100]
    )
    drawn_limit: bool | None = key(
        None, "Add a few turns to it, drawn for each drop. Unless set, only if no limit is given", examples=[False]
    )
    tolerance: float = key(1e-3, "On the relative change of a user's powers", gt=0, lt=1)
    schedule: Literal["default", "simultaneous", "sequential", "random", "colouring"] = key(
        "default", "simultaneous, sequential, random, colouring, or the algorithm's default"
    )
    update_share: float = key(0.5, "Of the cells in a round, under the random schedule", ge=0.001, le=1)
    damping: float = key(0.0, "The weight that a station gives to what it heard before", ge=0, lt=1)
    hysteresis: float | None = key(
        None,
        "The share of power that a new assignment must save. Unless set, each algorithm's own",
        ge=0,
        le=1,
        examples=[0.02],
    )
    jpad_step: Literal["closed-form", "cvxpy"] = key("closed-form", "closed-form or cvxpy")
    exact_time_limit_s: Positive = key(60.0, "For each drop of exact")
    bound_effort: Literal["quick", "thorough"] = key(
        "quick", "quick, or thorough: a tighter bound, for about a second a cell in each drop"
    )


class LinkSettings(Section):
    delay_rounds: Count = key(0, "Of every message", ge=0, le=1000)
    jitter_rounds: Count = key(0, "A further delay, uniform from 0 to this", ge=0, le=1000)
    loss: float = key(0.0, "The chance that a message is lost", ge=0, le=1)
    impaired: Literal["all", "backhaul", "access"] = key(
        "all", "Where delay, jitter and loss apply: all, backhaul or access"
    )
    quantiser_bits: Count = key(0, "For each value of interference; 0 is exact", ge=0, le=32)
    quantiser_range_db: float = key(60.0, "What the quantiser spans", gt=0, le=200)
    noise_db: float = key(0.0, "The standard deviation of an error on measured interference", ge=0, le=30)
    gain_error_db: float = key(0.0, "The standard deviation of an error on every gain that is known", ge=0, le=20)
    sounding_period_rounds: Count = key(1, "In an episode, a user's gains are measured so often", ge=1, le=1_000_000)
    station_outage_rounds: Rounds = key(0, "How long one base station is cut off")
    coordinator_outage_rounds: Rounds = key(0, "How long the coordinator is")
    outage_start_round: Count = key(2, "When either begins", ge=1)
    outage_cell: Count = key(0, "That base station's cell, from 0", ge=0)

    @property
    def has_outage(self) -> bool:
        return bool(self.station_outage_rounds or self.coordinator_outage_rounds)

    @property
    def soundings_are_exact(self) -> bool:
        return not self.gain_error_db and self.sounding_period_rounds == 1


class TimeSettings(Section):
    duration_s: NonNegative = key(0.0, "Of an episode, after its warm-up; 0 is a snapshot")
    slot_s: Positive = key(1e-3, "Each slot has one round")
    speed_kmh: float = key(3.0, "Of every user, for its fading and any straight path", ge=0, le=30_000)
    guard: float = key(0.1, "The share of its deadline that an upload aims to leave spare", ge=0, lt=1)
    activity: float = key(1.0, "The share of the time in which a user has a task", ge=1e-6, le=1)
    tasks_per_s: NonNegative = key(0.0, "Of each user, at random and with a queue; 0 is one task after another")
    mobility: Literal["none", "straight", "trace"] = key("none", "none, straight, or trace from network.users")
    handover_margin_db: float = key(2.0, "By which another cell must be stronger", ge=0, le=100)
    time_to_trigger_s: float = key(0.16, "For how long it must be", ge=0, le=100)
    handover_gap_s: float = key(0.05, "For how long the user then cannot send", ge=0, le=100)


class Scenario(Shown, Section):
    """A network, its tasks, and how the algorithms run on it. Make one with `load_scenario`."""

    name: str = key("paper", "A label for reports")
    instances: str | None = None  # what `load_scenario` got in place of a preset: a folder, a file or FILE.py:make
    _make: Callable[..., Any] | None = None  # that function, if it came from Python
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
    def _correlation_fits(self) -> Self:
        if self.delay_spread_s and self.network.subchannels > _MOST_CORRELATED_SUBCHANNELS:
            raise ValueError(
                f"propagation.delay_spread_s takes up to {_MOST_CORRELATED_SUBCHANNELS:,} subchannels, and there are "
                f"{self.network.subchannels:,}. Use fewer and wider ones, or set it to 0"
            )
        return self

    @model_validator(mode="after")
    def _slots_fit(self) -> Self:
        duration_s, slot_s = self.time.duration_s, self.time.slot_s
        if self.time.mobility == "trace" and not (self.network.users and duration_s):
            raise ValueError("time.mobility = trace needs the trace's file in network.users, and a time.duration_s")
        if not duration_s:
            return self
        if self.time.tasks_per_s * slot_s > _MOST_TASKS_A_SLOT:
            raise ValueError(
                f"time.tasks_per_s = {self.time.tasks_per_s:g} is not allowed: with slots of {slot_s:g} s, give from 0 "
                f"to {_MOST_TASKS_A_SLOT / slot_s:,g}. A user starts at most one task in a slot"
            )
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

    @property
    def delay_spread_s(self) -> float:
        """0 if nothing fades."""
        return self.propagation.delay_spread_s * (self.propagation.fading != "none")

    @property
    def moves(self) -> bool:
        time = self.time
        return bool(time.duration_s and (time.mobility == "trace" or (time.mobility == "straight" and time.speed_kmh)))

    @property
    def periods_per_m(self) -> float:
        """Of Doppler, on a metre of a path; 0 if nothing fades."""
        return 3.6 * self.propagation.carrier_hz / _LIGHT_KMH * (self.propagation.fading != "none")

    def doppler_hz(self) -> float:
        """f_D = v f_c / c, or 0 if nothing fades."""
        return self.time.speed_kmh * self.propagation.carrier_hz / _LIGHT_KMH * (self.propagation.fading != "none")

    def _overview(self) -> Overview:
        """Of the many keys of the solver and the links, only those that were changed. A snapshot has no time."""
        if self.instances:
            return Overview(f"Scenario {self.name}, with the drops of {self.instances}")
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
