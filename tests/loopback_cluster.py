"""A Ray cluster of several nodes on loopback, started as the product starts Ray, in a process of its own.

As a script it reads one JSON command a line, and answers each with one line.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress

import psutil


class LoopbackCluster:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        self._process = subprocess.Popen([sys.executable, __file__], **pipes)
        self.address, token = self._read()
        self.environment = os.environ | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": token}

    def _read(self):
        while not (line := self._process.stdout.readline()).startswith("answer "):
            assert line, "the cluster's process ended"
        return json.loads(line.removeprefix("answer "))

    def _ask(self, *command):
        print(json.dumps(command), file=self._process.stdin, flush=True)
        return self._read()

    def add_node(self, **environment):
        """A node with one CPU. Returns its raylet's process."""
        return psutil.Process(self._ask("add", environment))

    def kill_node(self, raylet):
        family = raylet.children(recursive=True)
        self._ask("kill", raylet.pid)
        kill_all(family)

    def processes(self):
        return psutil.Process(self._process.pid).children(recursive=True)

    def close(self):
        family = self.processes()
        self._process.communicate(timeout=60)
        kill_all(family)


def kill_all(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def serve():
    from ray.cluster_utils import Cluster

    from edgepad.actors.runtime.ray_session import confined, private_folder

    def answer(value):
        print("answer", json.dumps(value), flush=True)

    with private_folder() as folder, confined(folder):
        # The head has no CPU, so that work runs only on nodes that a test can kill.
        quick_to_notice = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
        head = {"num_cpus": 0, "include_dashboard": False, "_system_config": quick_to_notice}
        cluster, nodes = Cluster(initialize_head=True, head_node_args=head), {}
        answer([cluster.address, str(folder / "token")])
        for line in sys.stdin:
            verb, argument = json.loads(line)
            if verb == "add":
                node = cluster.add_node(num_cpus=1, env_vars=argument)
                nodes[argument := node.all_processes["raylet"][0].process.pid] = node
            else:
                cluster.remove_node(nodes.pop(argument), allow_graceful=False)
            answer(argument)
        for node in nodes.values():
            cluster.remove_node(node, allow_graceful=False)
        cluster.shutdown()


if __name__ == "__main__":
    serve()
