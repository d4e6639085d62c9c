"""Clusters that are somebody else's: reaching them, sharing them, and asking them to grow."""

import http.server
import json
import socket
import subprocess
import threading

import pytest
from gated import gated_run, has_rows
from loopback_cluster import LoopbackCluster
from shorthand import EDGEPAD, command_here, wait_until, without_progress

HOLDER = """
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
node = max(ray.nodes(), key=lambda node: node["Resources"].get("CPU", 0))
here = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
holder = ray.remote(**{claim}, scheduling_strategy=here)(type("Holder", (), {{}})).remote()
print(ray.get(holder.__ray_ready__.remote()))
input()
"""
WATCHER = """
import json, sys
from ray._private.ray_constants import AUTOSCALER_RESOURCE_REQUEST_CHANNEL
from ray.experimental.internal_kv import _internal_kv_get
for _ in sys.stdin:
    asked = json.loads(_internal_kv_get(AUTOSCALER_RESOURCE_REQUEST_CHANNEL) or "[]")
    reserved = ray.cluster_resources()["memory"] - ray.available_resources().get("memory", 0)
    print(json.dumps([sum(bundle["CPU"] for bundle in asked), reserved]))
"""


@pytest.fixture(scope="module")
def cluster():
    with LoopbackCluster() as cluster:
        cluster.add_node(cpus=2)
        cluster.add_node(cpus=1)
        yield cluster


@pytest.mark.ray
@pytest.mark.parametrize("claim", [{"num_cpus": 2}, {"num_cpus": 0, "memory": 8 * 2**30 - 2**20}])
def test_a_node_that_another_job_holds_is_passed_over_and_ray_address_is_honoured(cluster, tmp_path, claim):
    with cluster.other_job(HOLDER.format(claim=claim)) as holder:
        assert holder.stdout.readline() == "True\n"
        words = [*EDGEPAD, *gated_run(tmp_path), "--workers", "1"]
        with subprocess.Popen(words, env=cluster.environment | {"RAY_ADDRESS": cluster.address}) as driver:
            try:
                wait_until(lambda: has_rows(tmp_path))
                (worker,) = (p for p in cluster.processes() if p.name().startswith("ray::Worker"))
                assert "CPU,1" in " ".join(worker.parent().cmdline())
            finally:
                driver.terminate()


@pytest.mark.ray
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_more_nodes_are_asked_for_within_workers_until_the_run_ends(cluster, tmp_path, ending):
    words = [*EDGEPAD, *gated_run(tmp_path), "--workers", "9"]
    with cluster.other_job(WATCHER) as watcher:

        def asked_cpus_and_reserved_bytes():
            print(file=watcher.stdin, flush=True)
            return json.loads(watcher.stdout.readline())

        with subprocess.Popen([*words, "--address", cluster.address], env=cluster.environment) as driver:
            try:
                wait_until(lambda: has_rows(tmp_path))
                wait_until(lambda: asked_cpus_and_reserved_bytes()[0] == 9)
                assert asked_cpus_and_reserved_bytes()[1] > 3 * 110 * 2**20
            finally:
                getattr(driver, ending)()
        wait_until(lambda: asked_cpus_and_reserved_bytes() == [0, 0], timeout_s=30)


@pytest.mark.ray
def test_an_address_that_cannot_be_driven_gives_its_true_cause(cluster, tmp_path):
    def refusal(address, **changes):
        done = command_here("run", "paper", "--out", tmp_path, "--address", address, env=cluster.environment | changes)
        assert done.returncode == 2, done.stderr
        return done.stderr.splitlines()[-1]

    assert "token is missing or wrong" in refusal(cluster.address, RAY_AUTH_TOKEN="0" * 64)
    assert "token is missing or wrong" in refusal(cluster.address, RAY_AUTH_TOKEN="", HOME=str(tmp_path))
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as dashboard:
        threading.Thread(target=dashboard.handle_request, daemon=True).start()
        assert "not the dashboard's" in refusal(f"127.0.0.1:{dashboard.server_port}")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "Connection refused" in refusal(f"127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.ray
def test_a_machine_without_a_node_is_told_so_and_a_dead_head_ends_the_run_with_a_hint(tmp_path):
    with LoopbackCluster(head_cpus=1) as cluster:
        words = [*EDGEPAD, *gated_run(tmp_path), "--address", cluster.address]
        (gcs,) = (process for process in cluster.processes() if process.name() == "gcs_server")
        with subprocess.Popen(words, env=cluster.environment, stderr=subprocess.PIPE, text=True) as driver:
            try:
                wait_until(lambda: has_rows(tmp_path))
                gcs.kill()
                said = without_progress(driver.communicate(timeout=45)[1])
            finally:
                driver.kill()
        assert (driver.returncode, len(said)) == (1, 2), said
        assert f"its GCS at {cluster.address} died" in said[0]
        assert "To resume" in said[1]
    with LoopbackCluster() as cluster:
        cluster.head.kill()
        done = command_here(
            "run", "paper", "--out", tmp_path / "b", "--address", cluster.address, env=cluster.environment
        )
        assert (done.returncode, "this machine is no node of that cluster" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("flags", "variables", "message"),
    [
        (["--address", "ray://127.0.0.1:10001"], {}, "send it there with `ray job submit`"),
        ([], {"RAY_ADDRESS": "http://127.0.0.1:8265"}, "unset RAY_ADDRESS"),
        (["--address", "127.0.0.1"], {}, "HOST:PORT"),
        (["--address", "slurm"], {"SLURM_JOB_NODELIST": ""}, "sbatch"),
    ],
)
def test_an_address_of_the_wrong_form_is_refused_before_anything_is_made(tmp_path, flags, variables, message):
    done = command_here("run", "paper", "--out", tmp_path / "out", *flags, env=variables)
    assert (done.returncode, message in done.stderr, (tmp_path / "out").exists()) == (2, True, False)
