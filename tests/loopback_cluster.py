"""A Ray cluster of several nodes on loopback, each started as the product starts its own."""

import os
import secrets
import subprocess
import sys

import psutil

from edgepad.actors.runtime.starting.child import Child
from edgepad.actors.runtime.starting.confinement import confined_environment

QUICK_TO_NOTICE = {"RAY_health_check_initial_delay_ms": "0", "RAY_health_check_period_ms": "500"}


class LoopbackCluster:
    """The head has no CPU unless it is given some, so that work runs only on nodes that a test can kill."""

    def __init__(self, head_cpus=0):
        self._token, self._nodes, self.address = secrets.token_hex(32), {}, None
        self.credentials = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": self._token}
        self.environment = os.environ | self.credentials
        self.head = self.add_node(head_cpus, **QUICK_TO_NOTICE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for raylet in list(self._nodes):
            self.kill_node(raylet)

    def add_node(self, cpus=1, memory_bytes=8 * 2**30, **environment):
        """Returns its raylet's process."""
        server = "edgepad.actors.runtime.starting.ray_node.RayNode"
        child = Child(server, lambda folder: confined_environment(folder, self._token) | environment, print)
        self.address = child.ask("start", "127.0.0.1", cpus, memory_bytes, self.address, timeout_s=120)
        (raylet,) = (process for process in psutil.Process(child.pid).children() if process.name() == "raylet")
        self._nodes[raylet] = child
        return raylet

    def kill_node(self, raylet):
        self._nodes.pop(raylet).end()

    def processes(self):
        return [p for child in self._nodes.values() for p in psutil.Process(child.pid).children(recursive=True)]

    def other_job(self, script):
        """Another user of the cluster. What it prints can be read line by line."""
        joining = f"import ray\nray.init(address={self.address!r}, logging_level=50, log_to_driver=False)\n"
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = self.environment | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        return subprocess.Popen([sys.executable, "-u", "-c", joining + script], env=environment, **options)
