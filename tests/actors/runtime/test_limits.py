"""The limits of a job: reading them, fitting inside them, and refusing by name what cannot."""

import subprocess

import pytest
from shorthand import EDGEPAD

import edgepad
from edgepad.support import machine

GIB = 2**30


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def make(membership, files):
        for name, text in (files | {"cgroup": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    return make


def assert_memory(limit_bytes, name):
    left, found = machine.memory_bytes()
    assert name in found
    assert left == pytest.approx(limit_bytes - machine.psutil.Process().memory_info().rss, abs=2**25)


def test_version_1_cgroups_anywhere_up_the_tree(cgroups):
    files = {"memory/slurm/job/step/memory.limit_in_bytes": 2**63 - 4096, "memory/slurm/job/memory.limit_in_bytes": GIB}
    files |= {"cpu,cpuacct/other/cpu.cfs_quota_us": 150_000, "cpu,cpuacct/other/cpu.cfs_period_us": 100_000}
    files |= {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100_000}
    cgroups("9:memory:/slurm/job/step\n4:cpu,cpuacct:/other\n0::/", files)
    assert_memory(GIB, "cgroup's limit of 1,024 MiB")
    assert machine.usable_cpus() == 1


def test_version_2_cgroups_anywhere_up_the_tree(cgroups):
    files = {"job/step/memory.max": "max", "job/memory.max": GIB, "job/step/cpu.max": "max 100000"}
    cgroups("0::/job/step", files | {"job/cpu.max": "50000 100000", "job/pids.max": 40, "job/pids.current": 30})
    assert_memory(GIB, "cgroup's limit of 1,024 MiB")
    assert machine.usable_cpus() == 1
    assert machine.threads() == (10, "the cgroup's limit on processes (pids.max 40)")


@pytest.mark.parametrize(
    "variables", [{"MEM_PER_NODE": 1000}, {"MEM_PER_CPU": 250, "CPUS_ON_NODE": 4}, {"MEM_PER_CPU": 1000}]
)
def test_slurms_grant(monkeypatch, tmp_path, variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert_memory(1000 << 20, "SLURM's grant of 1,000 MiB")
    with pytest.raises(edgepad.InputError, match="under SLURM's grant of 1,000 MiB"):
        edgepad.run("loaded", tmp_path, settings={"network.cells": 100_000}, placement="inline")


def test_slurms_cpus_and_all_of_a_nodes_memory(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert machine.usable_cpus() == 1
    assert "SLURM" not in machine.memory_bytes().name


def run_under(limit, folder, flags):
    words = ["bash", "-c", f'ulimit {limit} && exec "$@"', "-", *EDGEPAD, "run", "loaded", "--out", folder / "out"]
    return subprocess.run([*words, *flags.split()], capture_output=True, text=True, timeout=300)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "flags"),
    [
        ("-v 6000000", "--set network.cells=600000 --placement inline"),
        ("-v 6000000", "--set network.cells=600000"),
        ("-v 3500000", "--set network.cells=3000 --batch-size 100"),
        ("-d 3000000", "--set network.cells=300000 --placement inline"),
        ("-u 700", "--placement node"),
        ("-n 200", "--placement node"),
        ("-n 64", ""),
    ],
)
def test_a_run_that_cannot_fit_is_refused_with_the_limits_name(tmp_path, limit, flags):
    done = run_under(limit, tmp_path, flags)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert f"ulimit {limit}" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.ray
def test_two_workers_run_in_little_address_space_and_few_files(tmp_path):
    done = run_under("-v 3000000 -n 128", tmp_path, "--drops 200 --workers 2")
    assert done.returncode == 0, done.stderr
    assert "lost" not in done.stderr
    assert edgepad.Results(tmp_path / "out").table().num_rows == 400
