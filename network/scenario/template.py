"""A scenario as a TOML file that explains its keys."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from edgepad.network.scenario.keys import Scenario, sections
from edgepad.network.scenario.loading import FILE_KEYS, flattened, load_scenario, value_text
from edgepad.network.scenario.mistakes import idle_keys
from edgepad.network.scenario.presets import PRESETS

_COMMENT_COLUMN = 32
_COMMENTS = {
    "name": "A label for reports",
    "network.cells": "On hexagons; each sector counts",
    "network.sectors": "Of each site: 1 or 3",
    "network.users_per_cell": "A count, or a list with one for each cell, which may be 0",
    "network.subchannels": "Every cell uses all of them",
    "network.cell_radius_m": "From a site to its corners; with real sites, how far a site's area reaches",
    "network.wrap_around": "Join opposite edges, so that every cell has six neighbours",
    "network.sites": "A file of base stations' positions, in place of cells",
    "network.users": "A file of users' positions, in place of users_per_cell and cell_radius_m",
    "network.site_columns": "Latitude, then longitude: by name, or by number from 1",
    "network.user_columns": "The same, for the users' file",
    "network.centre": "Of the region to keep from both files: latitude, longitude",
    "network.within_m": "That region's radius",
    "network.where": "Keep the sites whose column has this value",
    "network.attach": "nearest, or strongest by the gain without fading",
    "network.channel": "dense (every link), large (far cells in aggregate), or auto",
    "network.near_cells": "With exact links, in the large channel; more with sectors or unusual masts",
    "radio.bandwidth_hz": "Of one subchannel",
    "radio.noise_dbm_per_hz": "At a base station",
    "radio.max_tx_power_dbm": "What a user may radiate over all its subchannels",
    "radio.circuit_power_w": "P_c, which a user spends to offload at all",
    "radio.amplifier_efficiency": "Radiated over consumed power",
    "propagation.model": "power-law, or uma or umi of 3GPP TR 38.901",
    "propagation.loss_at_1km_db": "Path loss",
    "propagation.exponent": "Of path loss",
    "propagation.min_distance_m": "A nearer user counts as this far",
    "propagation.penetration_loss_db": "On every link",
    "propagation.shadowing_db": "Standard deviation",
    "propagation.fading": "rayleigh or none",
    "propagation.carrier_hz": "For the losses of uma and umi, and for how fast the fading changes",
    "propagation.indoor_share": "Of the users of uma and umi",
    "task.bits": "The mean size",
    "task.deadline_s": "The mean deadline",
    "task.spread": "Both are uniform within this share of their means",
    "local.exponent": "m, in local power = M (bits / deadline)^m",
    "local.coefficient": "M. Give one of this and the next two",
    "local.power_w": "The local power of the mean task, at each point of a sweep",
    "local.cycles_per_bit": "The mean of a gamma distribution",
    "local.cycles_shape": "With cycles_per_bit: that distribution's shape",
    "local.completion_probability": "With cycles_per_bit: the chance that a task finishes in time",
    "local.capacitance": "With cycles_per_bit: the chip's effective capacitance",
    "server.rate_bps": "The most that a cell's users may upload together; may be inf",
    "server.processing_bps": "A task takes its bits over this at the edge",
    "server.downlink_delay_s": "For the answer to come back",
    "solver.assignment": "Of subchannels: turns, best-user or best-subchannel",
    "solver.max_rounds": "Unless set, each algorithm's own: 30 turns for each cell, or more",
    "solver.drawn_limit": "Add a few turns to it, drawn for each drop. Unless set, only if no limit is given",
    "solver.tolerance": "On the relative change of a user's powers",
    "solver.schedule": "simultaneous, sequential, random, colouring, or the algorithm's default",
    "solver.update_share": "Of the cells in a round, under the random schedule",
    "solver.damping": "The weight that a station gives to what it heard before",
    "solver.hysteresis": "The share of power that a new assignment must save. Unless set, each algorithm's own",
    "solver.jpad_step": "closed-form or cvxpy",
    "solver.exact_time_limit_s": "For each drop of exact",
    "solver.bound_effort": "quick, or thorough: a tighter bound, for about a second a cell in each drop",
    "links.delay_rounds": "Of every message",
    "links.jitter_rounds": "A further delay, uniform from 0 to this",
    "links.loss": "The chance that a message is lost",
    "links.impaired": "Where delay, jitter and loss apply: all, backhaul or access",
    "links.quantiser_bits": "For each value of interference; 0 is exact",
    "links.quantiser_range_db": "What the quantiser spans",
    "links.noise_db": "The standard deviation of an error on measured interference",
    "links.station_outage_rounds": "How long one base station is cut off",
    "links.coordinator_outage_rounds": "How long the coordinator is",
    "links.outage_start_round": "When either begins",
    "links.outage_cell": "That base station's cell, from 0",
    "time.duration_s": "Of an episode, after its warm-up; 0 is a snapshot",
    "time.slot_s": "Each slot has one round",
    "time.speed_kmh": "Of every user, for its fading",
    "time.guard": "The share of its deadline that an upload aims to leave spare",
    "time.activity": "The share of the time in which a user has a task",
}
_EXAMPLES = {
    "network.sites": "sites.csv",
    "network.users": "users.csv",
    "network.site_columns": "3,4",
    "network.user_columns": "3,4",
    "network.centre": "45.07,7.67",
    "network.within_m": 5000.0,
    "network.where": "operator=North",
    "local.coefficient": 2.5e-14,
    "local.power_w": 0.2,
    "local.cycles_per_bit": 1000.0,
    "solver.max_rounds": 100,
    "solver.drawn_limit": False,
    "solver.hysteresis": 0.02,
}


def _toml(value: Any) -> str:
    if not isinstance(value, str):
        return value_text(value)
    escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in value)
    return f'"{"".join(escaped)}"'


def _line(key: str, value: Any, *, idle: bool = False) -> str:
    shown = _EXAMPLES[key] if value is None else str(Path(value).absolute()) if key in FILE_KEYS else value
    setting = f"{'# ' * (idle or value is None)}{key.rpartition('.')[2]} = {_toml(shown)}"
    return f"{setting:{_COMMENT_COLUMN - 2}}  # {_COMMENTS[key]}"


def _classes(scenario: Scenario) -> Iterator[str]:
    if not scenario.task.classes:
        yield f"\n{'# [task.classes.video]':{_COMMENT_COLUMN}}# One for each service: share, bits, deadline_s"
    for name, given in scenario.task.classes.items():
        yield f"\n[task.classes.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else _toml(name)}]"
        yield from (f"{key} = {_toml(value)}" for key, value in given if value is not None)


def _nearest_preset(values: Mapping[str, Any], idle: Mapping[str, str]) -> str:
    """A key without effect cannot be set, so it keeps the preset's value. That counts when a campaign is resumed."""

    def distance(preset: str) -> tuple[int, int]:
        differing = [key for key, value in flattened(load_scenario(preset)).items() if values[key] != value]
        return sum(key in idle for key in differing), len(differing)

    return min(PRESETS, key=distance)


def as_toml(scenario: Scenario) -> str:
    """Every key. Those that are unset or without effect are commented out."""
    values, idle = flattened(scenario), idle_keys(scenario)
    extends = f"extends = {_toml(_nearest_preset(values, idle))}"
    lines = [f"{extends:{_COMMENT_COLUMN}}# The preset that gives any key you delete", _line("name", scenario.name)]
    for name, section in sections().items():
        keys = (f"{name}.{key}" for key in section.model_fields if key != "classes")
        lines += [f"\n[{name}]", *(_line(key, values[key], idle=key in idle) for key in keys)]
        lines += _classes(scenario) if name == "task" else ()
    return "\n".join(lines)
