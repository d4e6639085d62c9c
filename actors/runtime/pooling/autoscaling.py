"""Asking a cluster that can grow for more nodes. Actors that are pinned to today's nodes show it no demand."""

import math
import time

from ray._private import state
from ray.autoscaler.sdk import request_resources

from edgepad.actors.placements.shapes import TeamShape

_RENEW_S = 10.0  # a cluster holds one request, so another job may have replaced this one
_MOST_BUNDLES = 10_000


def may_grow() -> bool:
    """As far as Ray tells: its first autoscaler does not publish its node types."""
    config = state.state.get_cluster_config()
    return bool(config and any(group.max_count > max(group.min_count, 1) for group in config.node_group_configs))


class NodeRequest:
    def __init__(self, shape: TeamShape) -> None:
        self._team = [{"CPU": claim.cpus, "memory": claim.memory_bytes} for claim in shape.claims]
        self._asked, self._asked_s = (0, 0), -math.inf

    def ask(self, teams: int, others_cpus: int) -> None:
        """The request is for the cluster's whole size, so it must cover what other jobs use."""
        wanted = min(teams, max(1, _MOST_BUNDLES // len(self._team))), others_cpus
        if wanted != self._asked or time.monotonic() > self._asked_s + _RENEW_S:
            bundles = [{name: amount for name, amount in bundle.items() if amount} for bundle in self._team]
            request_resources(bundles=bundles * wanted[0] + [{"CPU": 1}] * others_cpus)
            self._asked, self._asked_s = wanted, time.monotonic()

    def withdraw(self) -> None:
        if any(self._asked):
            request_resources(bundles=[])
            self._asked = 0, 0
