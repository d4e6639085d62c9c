"""Campaigns under real SLURM, on three nodes. Choose a partition or an account with sbatch's own SBATCH_* variables."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from shorthand import wait_until, without_progress

import edgepad

pytestmark = pytest.mark.skipif(not shutil.which("sbatch"), reason="needs SLURM")
EXAMPLES = Path(__file__).parents[2] / "examples"
QUEUE_S = 3600
SMALL = {"network.cells": 1, "network.users_per_cell": 1, "network.subchannels": 2, "solver.max_rounds": 1}
ARGUMENTS = ["paper", "--drops=300", "--batch-size=5", "--algorithms=cpad,gated.py:Gated"]
ARGUMENTS += [f"--set={key}={value}" for key, value in SMALL.items()]

# Each process says where it is. After 20 decisions it waits for the gate, so no run ends before its test has struck.
GATED = """
import os, pathlib, socket, time
import numpy as np
import edgepad

HERE, calls = pathlib.Path({folder!r}), 0

class Gated(edgepad.Policy):
    def decide(self, cell):
        global calls
        calls += 1
        if job := os.environ.get("SLURM_JOB_ID"):
            place = [job, os.environ.get("SLURM_STEP_ID", ""), socket.gethostname(), str(os.getpid())]
            (HERE / "workers" / " ".join([*place, os.environ["HOME"].replace("/", "|")])).touch()
        while calls > 20 and "gate" not in os.listdir(HERE):
            time.sleep(0.1)
        return np.full(cell.gain.shape, 1e-4) * (cell.gain.mean() > 1e-12)
"""


def slurm(*words):
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout.strip()


class Jobs:
    def __init__(self, folder):
        self.folder, self.submitted = folder, []
        (folder / "workers").mkdir()
        (folder / "gated.py").write_text(GATED.format(folder=str(folder)))

    def submit(self, *words):
        self.submitted.append(slurm("sbatch", "--parsable", "--time=20", *words).split(";")[0])
        return self.submitted[-1]

    def one_line(self, *options, out="night"):
        line = " ".join(["edgepad run", *ARGUMENTS, "--address slurm --out", out])
        return self.submit("-N3", "--mem=1800", *options, "--wrap", line)

    def script(self):
        options = ["-N3", "-c1", "--mem=1800", "--signal=B:TERM@1"]
        return self.submit(*options, EXAMPLES / "slurm-ray.sh", *ARGUMENTS, "--out", "night")

    def workers(self, job):
        """Each is (step, host, process id, home folder)."""
        found = [path.name.replace("|", "/").split(" ") for path in (self.folder / "workers").iterdir()]
        return sorted(tuple(rest) for own, *rest in found if own == job)

    def at_the_gate(self, job, out="night"):
        wait_until(lambda: len({host for _, host, *_ in self.workers(job)}) == 3 or self.has_ended(job), QUEUE_S)
        assert not self.has_ended(job), self.log(job)
        wait_until(lambda: edgepad.Results(out).table(["drop"]))

    def has_ended(self, job):
        return not subprocess.run(["squeue", "-h", "-j", job], capture_output=True).stdout

    def log(self, job):
        return (self.folder / f"slurm-{job}.out").read_text()

    def finish(self, job, out="night"):
        (self.folder / "gate").touch()
        wait_until(lambda: self.has_ended(job), QUEUE_S)
        assert "600 rows, complete" in self.log(job), self.log(job)
        self.assert_undisturbed(out)
        return self.log(job)

    def assert_undisturbed(self, out):
        options = {"drops": 300, "algorithms": "cpad,gated.py:Gated", "settings": SMALL, "placement": "inline"}
        assert edgepad.Results(out).table().equals(edgepad.run("paper", "undisturbed", **options).table())


@pytest.fixture
def jobs(folder):
    jobs = Jobs(folder)
    yield jobs
    subprocess.run(["scancel", "--quiet", *jobs.submitted])


def test_one_line_uses_what_was_granted_says_nothing_of_rays_and_leaves_nothing(jobs):
    jobs.at_the_gate(job := jobs.one_line())
    granted_cpus = int(slurm("squeue", "-h", "-j", job, "-o", "%C"))
    log = jobs.finish(job)
    (started,) = without_progress(log.partition("algorithm ")[0])
    cpus, memory_gib = re.fullmatch(
        r"Ray is up on 3 of the job's nodes: (\d+) CPUs, (\S+) GiB for teams.", started
    ).groups()
    assert (int(cpus), 3 < float(memory_gib) < 3 * 1800 / 1024) == (granted_cpus, True)
    assert 3 <= len(jobs.workers(job)) <= granted_cpus
    assert log.endswith("complete.\n")
    for _, host, pid, home in jobs.workers(job):
        slurm("srun", "--time=1", "--mem=100", "-w", host, "test", "!", "-e", home, "-a", "!", "-e", f"/proc/{pid}")


def test_two_jobs_share_nodes_and_ending_one_spares_the_other(jobs):
    jobs.at_the_gate(first := jobs.one_line(out="first"), "first")
    hosts = ",".join({host for _, host, *_ in jobs.workers(first)})
    second = jobs.one_line("-w", hosts, out="second")
    try:
        wait_until(lambda: jobs.workers(second), 120)
    except AssertionError:
        pytest.skip("SLURM does not put a second job on these nodes")
    jobs.at_the_gate(second, "second")
    slurm("scancel", first)
    wait_until(lambda: jobs.has_ended(first))
    assert "lost" not in jobs.finish(second, "second")


def test_a_lost_node_costs_only_its_batches(jobs):
    jobs.at_the_gate(job := jobs.one_line())
    last_step = max(jobs.workers(job), key=lambda worker: worker[1])[0]
    slurm("scancel", "--signal=KILL", f"{job}.{last_step}")
    assert "A team was lost" in jobs.finish(job)


def test_a_requeued_job_resumes_and_keeps_its_log(jobs):
    jobs.at_the_gate(job := jobs.script())
    slurm("scontrol", "requeue", job)
    wait_until(lambda: slurm("squeue", "-h", "-j", job, "-o", "%T") == "PENDING")
    subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"])
    log = jobs.finish(job)
    assert (log.count("Ray is up"), log.count("--address slurm"), "Killed" in log) == (2, 1, False)


def test_after_a_time_limit_the_same_line_finishes(jobs):
    jobs.at_the_gate(job := jobs.one_line())
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=0:01")
    wait_until(lambda: jobs.has_ended(job), 600)
    assert "TIME LIMIT" in jobs.log(job)
    assert edgepad.Results("night").missing > 0
    jobs.finish(jobs.one_line())


def test_the_array_script_and_merge_give_the_unsharded_rows(jobs, folder):
    (folder / "gate").touch()
    job = jobs.submit("-c1", "--mem=1800", EXAMPLES / "slurm-array.sh", "night", *ARGUMENTS)
    wait_until(lambda: jobs.has_ended(job), QUEUE_S)
    edgepad.merge(sorted(folder.glob("night/shard-*")), "all")
    jobs.assert_undisturbed("all")


def test_a_heterogeneous_job_uses_every_component(jobs):
    line = " ".join(["edgepad run", *ARGUMENTS, "--address slurm --out night"])
    (script := jobs.folder / "job.sh").write_text(f"#!/bin/sh\n{line}\n")
    jobs.at_the_gate(job := jobs.submit("-N1", "--mem=2500", ":", "--time=20", "-N2", "--mem=1800", script))
    assert "Ray is up on 3 of the job's nodes" in jobs.finish(job)


def test_a_jobs_gpus_and_a_users_labels_do_not_reach_the_steps(jobs):
    exports = "SLURM_GPUS=3 SLURM_NTASKS_PER_GPU=1 SLURM_LABELIO=1 SLURM_STDOUTMODE=/dev/null"
    line = " ".join([exports, "edgepad run", *ARGUMENTS, "--address slurm --out night"])
    jobs.at_the_gate(job := jobs.submit("-N3", "--mem=1800", "--wrap", line))
    assert "Ray is up on 3 of the job's nodes" in jobs.finish(job)
