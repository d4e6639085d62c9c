"""Campaigns on a real cluster of several nodes, whose processes are killed in mid-run."""

import subprocess
from contextlib import contextmanager, suppress

import psutil
import pyarrow.parquet as pq
import pytest
from gated import SETTINGS, gated_policy, gated_run
from loopback_cluster import LoopbackCluster
from shorthand import EDGEPAD, command_here, wait_until

import edgepad

pytestmark = pytest.mark.ray

DROPS = 60


@pytest.fixture(scope="module")
def cluster():
    with LoopbackCluster() as cluster:
        cluster.raylets = [cluster.add_node(), cluster.add_node()]
        yield cluster


class Campaign:
    def __init__(self, cluster, folder):
        self.cluster, self.out, self.gate = cluster, folder / "out", folder / "gate"
        self.folder, self.settings = folder, SETTINGS
        self.algorithms = ["cpad", gated_policy(folder)]

    @contextmanager
    def running(self, *flags):
        run = gated_run(self.folder, DROPS, beside=["cpad"], settings=self.settings)
        words = [*EDGEPAD, *run, "--trace", "--address", self.cluster.address, *flags]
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
        options = {"drops": DROPS, "settings": self.settings, "algorithms": self.algorithms, "trace": True}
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


def test_a_killed_host_costs_only_its_batches(campaign, cluster):
    with campaign.running("--placement", "packed", "--workers", "1") as driver:
        wait_until(lambda: actors(cluster.processes(), "HostActor"))[0].kill()
        assert "A team was lost" in campaign.finish(driver)


def test_a_killed_base_station_and_then_the_coordinator_cost_only_their_batches(campaign, cluster):
    campaign.settings = SETTINGS | {"network.cells": 1}  # each of its three teams starts an actor for each node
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
    with campaign.running("--workers", "1") as driver:
        rival = command_here("run", "paper", "--out", campaign.out)
        assert (rival.returncode, "Another run is writing" in rival.stderr) == (2, True)
        driver.kill()
    assert 0 < campaign.rows() < 2 * DROPS
    campaign.gate.touch()
    with campaign.running("--workers", "1") as driver:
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
    done = command_here(
        "run", "paper", "--out", tmp_path / "out", "--address", cluster.address, env=cluster.environment
    )
    for raylet in odd:
        cluster.kill_node(raylet)
    assert done.returncode == 2
    assert done.stderr.count("Install the same there") == 2
    assert "no working edgepad" in done.stderr
