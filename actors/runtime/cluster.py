"""The machines of a Ray cluster: which are alive, how much they hold, and whether they have this very edgepad."""

from typing import Any

import ray
from ray.exceptions import RayError

from edgepad.actors.placements import remote
from edgepad.actors.placements.shapes import Resources
from edgepad.actors.runtime.installation import make_probe
from edgepad.network.errors import RunError


class Machines:
    """Probes each node once, when it is first seen, and offers it only if it has what the driver has."""

    def __init__(self, *, trusted: bool) -> None:
        self._expected = None if trusted else make_probe()()
        self._probe = ray.remote(num_cpus=0, max_retries=0)(make_probe())
        self._probing: dict[str, Any] = {}
        self._verdicts: dict[str, bool] = {}
        self.offered: dict[str, Resources] = {}

    def refresh(self, wait_s: float = 0) -> list[str]:
        """Update `offered`. Returns a complaint for each node newly found unfit."""
        try:
            nodes = ray.nodes()
        except RayError as error:
            raise RunError(f"The cluster's head no longer answers ({type(error).__name__}).") from error
        alive = {node["NodeID"]: node for node in nodes if node["Alive"] and node["Resources"].get("CPU")}
        for node_id in alive.keys() - self._verdicts.keys() - self._probing.keys():
            if self._expected is None:
                self._verdicts[node_id] = True
            else:
                self._probing[node_id] = self._probe.options(scheduling_strategy=remote.on_node(node_id)).remote()
        probes, complaints = list(self._probing.values()), []
        answered = set(ray.wait(probes, num_returns=len(probes), timeout=wait_s)[0]) if probes else set()
        for node_id in [node_id for node_id, probe in self._probing.items() if probe in answered]:
            try:
                found = ray.get(self._probing.pop(node_id))
            except RayError:
                continue  # it is dying, or it will be asked again
            self._verdicts[node_id] = found == self._expected
            if found != self._expected and node_id in alive:
                node = alive[node_id]
                complaints.append(
                    f"Node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}, {node_id[:8]}) has {found}, "
                    f"but the driver has {self._expected}. Install the same there."
                )
        self.offered = {
            node_id: Resources(node["Resources"]["CPU"], node["Resources"].get("memory", 0))
            for node_id, node in alive.items()
            if self._verdicts.get(node_id)
        }
        return complaints
