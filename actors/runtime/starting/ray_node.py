"""One node of edgepad's own Ray. It starts only in a `Child` whose environment is confined."""

import os
import resource
from contextlib import suppress
from pathlib import Path
from typing import Any

from ray._private.node import Node
from ray._private.parameter import RayParams

from edgepad.actors.runtime.starting.footprint import OBJECT_STORE_BYTES


class _BareNode(Node):
    def start_api_server(self, **_: Any) -> None:
        """Even without a dashboard, this process would start, to report usage."""


class RayNode:
    def __init__(self, _note: object = None) -> None:
        self._node: Node | None = None

    def start(self, ip: str, cpus: int, memory_bytes: int, head: str | None) -> str:
        """Start a head, or join the `head` at that address, on ports that the system chooses. Returns the head's."""
        if not Path(os.environ["HOME"], "ray_bootstrap_config.yaml").is_file():
            raise RuntimeError("a node must start in a confined environment")
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65536) if hard < 0 or hard > 65536 else hard, hard))
        parameters = RayParams(
            gcs_address=head,
            node_ip_address=ip,
            num_cpus=cpus,
            num_gpus=0,
            memory=max(memory_bytes, 1),
            object_store_memory=OBJECT_STORE_BYTES,
            temp_dir=os.environ["RAY_TMPDIR"],
            include_dashboard=False,
            include_log_monitor=False,  # type: ignore[arg-type]
            no_monitor=True,
        )
        self._node = _BareNode(parameters, head=head is None, shutdown_at_exit=False)
        return str(self._node.gcs_address)

    def ended(self) -> list[str]:
        """Those of the node's processes that have died."""
        return [name for name, _ in self._node.dead_processes()] if self._node else []
