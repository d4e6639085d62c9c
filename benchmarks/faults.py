"""Kill workers, other actors, nodes, the GCS and the driver 200 times in all, and compare the rows with a quiet run's.

The seed decides who is killed and after what pause. What they are doing at that moment is up to the machine. Kills
come in pairs: the first once new rows are on disk, and the second while the run recovers.
"""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import nullcontext, suppress
from pathlib import Path

import psutil
from harness import show, target

import edgepad

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from loopback_cluster import LoopbackCluster

SEED = 2026
# Settings, and the drops in a job. The driver gathers small jobs' rows, and the worker encodes large ones'.
SMALL = {"network.cells": 2, "network.users_per_cell": 1, "network.subchannels": 4, "links.loss": 0.1}, 50
LARGE = {"network.subchannels": 4, "solver.max_rounds": 3}, 1000
TITLES = {"worker": ("ray::WorkerActor", "ray::CoordinatorActor"), "node": ("raylet",), "GCS": ("gcs_server",)}
TITLES["actor"] = ("ray::HostActor", "ray::UserActor", "ray::BaseStationActor")
# The placement, whether it attaches to a cluster of two nodes, the jobs, and the kills.
CAMPAIGNS = [
    ("worker", False, LARGE, {"worker": 10, "node": 2, "GCS": 3, "driver": 10}),
    ("worker", False, SMALL, {"worker": 35, "node": 8, "GCS": 17, "driver": 10}),
    ("packed", False, SMALL, {"worker": 5, "actor": 20, "GCS": 5, "driver": 5}),
    ("worker", True, SMALL, {"worker": 20, "node": 20, "driver": 10}),
    ("node", True, SMALL, {"worker": 3, "actor": 12, "node": 3, "driver": 2}),
]


def titled(processes, titles):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * (process.name().startswith(titles) and process.status() != psutil.STATUS_ZOMBIE)
    return found


class Campaign:
    """It has more drops than it can finish. Whenever its driver has ended, the same command is given again."""

    def __init__(self, folder, placement, cluster, settings, job_drops):
        self.folder, self.cluster, self.gave_up, self.driver = folder, cluster, [], None
        self.log = folder.with_name("log")
        self.words = [sys.executable, "-m", "edgepad", "run", "loaded", "--out", folder, "--placement", placement]
        self.words += ["--workers", "1", *(f"--set={key}={value}" for key, value in settings.items())]
        self.words += ["--batch-size", str(job_drops), "--trace", "--per-user"]
        self.words += ["--address", cluster.address] if cluster else []
        self.options = {"env": cluster and cluster.environment, "stdout": subprocess.DEVNULL}

    def keep_running(self):
        if self.driver is None or self.driver.poll() is not None:
            if self.driver is not None and self.driver.returncode > 0:
                self.gave_up.append(self.log.read_text().rpartition("Error: ")[2].partition("\n")[0])
            with self.log.open("w") as log:
                self.driver = psutil.Popen([*self.words, "--drops", "1000000000"], stderr=log, **self.options)

    def await_rows(self):
        before = {"part-0000000.parquet", *(path.name for path in self.folder.glob("results/*"))}  # that one is empty
        while all(path.name in before for path in self.folder.glob("results/*")):
            self.keep_running()
            time.sleep(0.1)

    def find(self, kind):
        while True:
            self.keep_running()
            with suppress(psutil.Error):
                family = self.cluster.processes() if self.cluster else self.driver.children(recursive=True)
                if workers := titled(family, TITLES["worker"]):
                    if kind == "node" and self.cluster:
                        return [workers[0].parent()]
                    if found := [self.driver] if kind == "driver" else titled(family, TITLES[kind]):
                        return found
            time.sleep(0.1)

    def strike(self, kind, chance):
        self.find(kind)
        time.sleep(chance.uniform(0, 3))
        victims = self.find(kind)
        victim = victims[int(chance.random() * len(victims))]
        if kind == "node" and self.cluster:
            self.cluster.kill_node(victim)
            self.cluster.add_node()
        else:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        self.driver.wait() if kind == "driver" else time.sleep(0.3)

    def finish(self):
        """Fill the gaps below the last drop stored. Returns how many drops that makes."""
        with suppress(psutil.NoSuchProcess):
            self.driver.terminate()
        self.driver.wait()
        drops = 1 + max(edgepad.Results(self.folder).table(["drop"])["drop"].to_pylist())
        subprocess.run([*self.words, "--drops", str(drops)], stderr=subprocess.DEVNULL, **self.options)
        return drops


def main():
    chance, kills, unequal = random.Random(SEED), Counter(), 0
    for placement, attached, (settings, job_drops), planned in CAMPAIGNS:
        with tempfile.TemporaryDirectory() as name, LoopbackCluster() if attached else nullcontext() as cluster:
            for _ in range(2 * attached):
                cluster.add_node()
            campaign = Campaign(Path(name, "struck"), placement, cluster, settings, job_drops)
            kinds = list(Counter(planned).elements())
            try:
                for number, kind in enumerate(chance.sample(kinds, len(kinds))):
                    if number % 2 == 0:
                        campaign.await_rows()
                    campaign.strike(kind, chance)
                    kills[kind] += 1
                drops = campaign.finish()
            finally:
                with suppress(psutil.NoSuchProcess):
                    campaign.driver.kill()
            struck = edgepad.Results(campaign.folder)
            options = {"drops": drops, "settings": settings, "trace": True, "per_user": True, "placement": "inline"}
            quiet = edgepad.run("loaded", Path(name, "quiet"), **options)
            same = all(getattr(struck, rows)().equals(getattr(quiet, rows)()) for rows in ("table", "traces", "users"))
            unequal += not same
            outcome = f"{'identical' if same else 'DIFFERENT'}; it gave up {len(campaign.gave_up)} times"
            show(f"{placement}, {'attached' if attached else 'own Ray'}: {len(kinds)} kills, {drops:,} drops", outcome)
            for cause in campaign.gave_up:
                show("", cause)
    show("kills", ", ".join(f"{count} {kind}" for kind, count in kills.items()))
    target(f"campaigns whose tables differ after {kills.total()} kills", unequal, at_most=0)
