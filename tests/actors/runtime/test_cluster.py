"""Campaigns on a real cluster of several nodes, whose processes are killed in mid-run."""

import subprocess
from contextlib import contextmanager, suppress

import psutil
import pyarrow.parquet as pq
import pytest
from loopback_cluster import LoopbackCluster
from shorthand import EDGEPAD, command, wait_until

import edgepad

pytestmark = pytest.mark.ray

SETTINGS = {"network.cells": 2, "network.users_per_cell": 1, "network.subchannels": 2, "solver.max_rounds": 3}
DROPS = 60

# After 40 decisions in a process it waits for the gate, so no run can end before its test has struck.
GATED = """
import pathlib, time
import numpy as np
import edgepad

calls = 0

class Gated(edgepad.Policy):
    def decide(self, cell):
        global calls
        calls += 1
        while calls > 40 and not pathlib.Path({gate!r}).exists():
            time.sleep(0.02)
        return np.full(cell.gain.shape, 1e-4) * (cell.gain.mean() > 1e-12)
"""


@pytest.fixture(scope="module")
def cluster():
    with LoopbackCluster() as cluster:
        cluster.raylets = [cluster.add_node(), cluster.add_node()]
        yield cluster


class Campaign:
    def __init__(self, cluster, folder):
        self.cluster, self.out, self.gate = cluster, folder / "out", folder / "gate"
        (folder / "gated.py").write_text(GATED.format(gate=str(self.gate)))
        self.algorithms = f"cpad,{folder / 'gated.py'}:Gated"

    @contextmanager
    def running(self, *flags):
        words = [*EDGEPAD, "run", "paper", "--out", self.out, "--drops", str(DROPS), "--batch-size", "3", "--trace"]
        words += [f"--set={key}={value}" for key, value in SETTINGS.items()]
        words += ["--algorithms", self.algorithms, "--address", self.cluster.address, *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(words, env=self.cluster.environment, **pipes) as driver:
            try:
                wait_until(lambda: self.rows() or driver.poll() is not None)
                assert driver.poll() is None or self.gate.exists(), driver.stdout.read()
                yield driver
            finally:
                driver.kill()

    def rows(self):
        """Read as any outside program would. No row may ever be there twice."""
        if not list(self.out.glob("results/*.parquet")):
            return 0
        table = pq.read_table(self.out / "results")
        assert table.group_by(["point", "drop", "algorithm"]).aggregate([]).num_rows == table.num_rows
        return table.num_rows

    def finish(self, driver):
        self.gate.touch()
        wait_until(lambda: self.rows() < 0 or driver.poll() is not None)
        output = driver.stdout.read()
        assert driver.returncode == 0, output
        assert "raylet" not in output
        options = {"drops": DROPS, "settings": SETTINGS, "algorithms": self.algorithms, "trace": True}
        undisturbed = edgepad.run("paper", self.out.with_name("undisturbed"), placement="inline", **options)
        assert edgepad.Results(self.out).table().equals(undisturbed.table())
        assert edgepad.Results(self.out).traces().equals(undisturbed.traces())
        return output


@pytest.fixture
def campaign(cluster, tmp_path):
    return Campaign(cluster, tmp_path)


def actors(processes, name):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith(f"ray::{name}")
    return found


@pytest.mark.parametrize(("placement", "victim"), [("worker", "WorkerActor"), ("packed", "HostActor")])
def test_a_killed_actor_costs_only_its_batches(campaign, cluster, placement, victim):
    with campaign.running("--placement", placement, "--workers", "1") as driver:
        wait_until(lambda: actors(cluster.processes(), victim))[0].kill()
        assert "A team was lost" in campaign.finish(driver)


def test_a_killed_base_station_and_then_the_coordinator_cost_only_their_batches(campaign, cluster):
    with campaign.running("--placement", "node", "--workers", "1") as driver:
        first_stations = actors(cluster.processes(), "BaseStationActor")
        first_stations[0].kill()
        wait_until(lambda: set(actors(cluster.processes(), "BaseStationActor.call")) - set(first_stations))
        (coordinator,) = actors(cluster.processes(), "CoordinatorActor")
        coordinator.kill()
        assert campaign.finish(driver).count("A team was lost") == 2


def test_a_node_dies_and_another_joins(campaign, cluster):
    with campaign.running() as driver:
        doomed = cluster.raylets.pop()
        wait_until(lambda: actors(doomed.children(), "WorkerActor.call"))
        cluster.kill_node(doomed)
        cluster.raylets.append(cluster.add_node())
        wait_until(lambda: actors(cluster.raylets[-1].children(), "WorkerActor.call"))
        campaign.finish(driver)


def test_a_killed_driver_resumes_and_meanwhile_holds_the_folder(campaign):
    with campaign.running() as driver:
        rival = command("run", "paper", "--out", campaign.out)
        assert (rival.returncode, "Another run is writing" in rival.stderr) == (2, True)
        driver.kill()
    assert 0 < campaign.rows() < 2 * DROPS
    campaign.gate.touch()
    with campaign.running() as driver:
        campaign.finish(driver)


def test_a_node_with_another_edgepad_or_none_is_named_at_the_start(cluster, tmp_path):
    odd = []
    for name, parts in (
        ("other", ("", "support", "tables", "network", "algorithms", "actors", "experiments")),
        ("none", ("",)),
    ):
        (tmp_path / name).mkdir()
        odd.append(
            cluster.add_node(PYTHONPATH=str(tmp_path / name))
        )  # while it still finds the real one, to start with
        for part in parts:
            (tmp_path / name / "edgepad" / part).mkdir(parents=True)
            (tmp_path / name / "edgepad" / part / "__init__.py").write_text("raise ImportError" * (name == "none"))
    done = command("run", "paper", "--out", tmp_path / "out", "--address", cluster.address, env=cluster.environment)
    for raylet in odd:
        cluster.kill_node(raylet)
    assert done.returncode == 2
    assert done.stderr.count("Install the same there") == 2
    assert "no working edgepad" in done.stderr
