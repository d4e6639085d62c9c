"""What formats 1 and 2 say of a campaign or a study, in the terms of today's."""

from collections.abc import Mapping
from typing import Any

from edgepad.algorithms.catalogue import CENTRAL
from edgepad.experiments.storage.identity import SETTLED_FOR_FREE

_FELT_ALWAYS = ("noise_db", "quantiser_bits", "station_outage_rounds", "coordinator_outage_rounds")
_FELT_ON_THE_BACKHAUL = ("delay_rounds", "jitter_rounds", "loss")


def _settling_feels_links(at: Mapping[str, Any]) -> bool:
    keys = _FELT_ALWAYS + _FELT_ON_THE_BACKHAUL * (at["links.impaired"] != "access")
    return any(at[f"links.{key}"] for key in keys)


def migrated(about: dict[str, Any], *, keeps_only_means: bool = False) -> dict[str, Any]:
    """`about` is a folder's JSON, and is changed in place.

    Those formats' round limits were exact, their algorithms had no hysteresis of their own, and settling was unbilled
    and on perfect links. Rows that this changed are marked, so that no new ones join them. So are all of a study that
    `keeps_only_means`, since its old bytes could not be told from its new ones.
    """
    if about["format_version"] > 2 or "scenario" not in about:
        return about
    scenario, solver = about["scenario"], about["scenario"]["solver"]
    given = {
        f"{name}.{key}": value for name in ("solver", "links", "time") for key, value in scenario.get(name, {}).items()
    }
    points = [given | point["values"] for point in about.get("points", [{"values": {}}])]
    snapshots = [at for at in points if not at.get("time.duration_s")]
    if "time_limit_s" not in about and any(at["solver.max_rounds"] is None for at in snapshots):  # not free running
        solver["drawn_limit"] = False
    solver["hysteresis"] = solver["hysteresis"] or None
    if keeps_only_means or any(map(_settling_feels_links, snapshots)):
        marks = about["algorithms"]
        marks |= {name: SETTLED_FOR_FREE + mark for name, mark in marks.items() if name not in CENTRAL}
    return about
