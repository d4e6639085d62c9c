"""The examples run as they stand, and the cluster files are valid."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import edgepad

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "expected"), [("sweep.py", r"3000 bits  cpad  saves 6\d\.\d%"), ("one_drop.py", r"priced \d\.\d+ W")]
)
def test_scripts(tmp_path, monkeypatch, capsys, script, expected):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script))
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.slow
def test_the_rician_example_goes_the_whole_way_in_under_40_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make = runpy.run_path(str(EXAMPLES / "rician.py"), run_name="__main__")["make"]
    assert len((EXAMPLES / "rician.py").read_text().splitlines()) < 40
    power_w = (
        edgepad.Results("runs/rician").to_pandas("summary").pivot(index="point", columns="algorithm").total_power_w
    )
    assert ((power_w.bound < power_w.cpad) & (power_w.cpad < power_w.Stripes)).all()
    assert "Jain's index" in Path("runs/rician/table.tex").read_text()
    assert Path("runs/rician/power.pdf").read_bytes().startswith(b"%PDF")
    rician, steady = (make(0, np.random.default_rng(0), k_db).gain for k_db in (10, 200))
    assert ((rician / steady).mean(), (rician / steady).var()) == pytest.approx((1, (1 + 2 * 10) / 11**2), rel=0.05)


def test_the_training_example_runs_where_its_libraries_are_installed(tmp_path):
    pytest.importorskip("stable_baselines3")
    words = [sys.executable, EXAMPLES / "train_ppo.py", "--steps", "20000", "--drops", "3"]
    done = subprocess.run(words, cwd=tmp_path, check=True, capture_output=True, text=True)
    assert re.search(r"cpad - Learned +-?\d", done.stdout)
    edgepad.check_policy(f"{EXAMPLES / 'train_ppo.py'}:Learned({str(tmp_path / 'runs' / 'ppo.zip')!r})")


def test_the_policy_on_the_scenario(tmp_path):
    policy = f"{EXAMPLES / 'my_policy.py'}:Stripes"
    results = edgepad.run(EXAMPLES / "mixed-services.toml", tmp_path, drops=2, algorithms=policy, placement="inline")
    (row,) = results.summary().to_pylist()
    assert (row["feasible_share"], row["saving"] > 0.3) == (1, True)


def test_the_example_serves_its_users_itself():
    policy = f"{EXAMPLES / 'batch_policy.py'}:Stripes"
    (row,) = edgepad.run("loaded", drops=40, algorithms=policy, placement="inline").summary().to_pylist()
    assert (row["short_share"] < 0.01, row["stalled_share"], row["converged_share"] > 0.8) == (True, 0, True)


@pytest.mark.parametrize("time", [{}, {"time.duration_s": 0.01, "task.deadline_s": 0.02, "task.bits": 6e4}])
def test_the_overload_example_passes_the_check(time):
    edgepad.check_policy(f"{EXAMPLES / 'overload_policy.py'}:Overload", "loaded", time | {"server.rate_bps": 1e7})


def test_rays_own_validator_accepts_the_cluster_file_and_it_demands_a_token():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    validate_config(prepare_config(config))
    starts = [line for key in ("head", "worker") for line in config[f"{key}_start_ray_commands"] if " start " in line]
    assert ["RAY_AUTH_MODE=token" in line for line in starts] == [True, True]
    assert "~/.ray/auth_token" in config["file_mounts"]
    with pytest.raises(Exception, match="worker_start_commands"):
        validate_config(prepare_config(config | {"worker_start_commands": []}))


@pytest.mark.slow
def test_the_array_script_runs_its_shard(tmp_path):
    environment = os.environ | {"SLURM_ARRAY_TASK_ID": "3", "PATH": PATH}
    words = ["bash", EXAMPLES / "slurm-array.sh", tmp_path, "paper", "--drops", "40", "--placement", "inline"]
    subprocess.run(words, env=environment, check=True, capture_output=True)
    assert edgepad.Results(tmp_path / "shard-3").table()["drop"].unique().to_pylist() == [3, 19, 35]


def test_the_ray_script_passes_its_arguments_on_and_asks_for_slurm(tmp_path):
    environment = os.environ | {"SLURM_JOB_NODELIST": "", "PATH": PATH}
    words = ["bash", EXAMPLES / "slurm-ray.sh", "paper", "--out", tmp_path / "a b"]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert (done.returncode, "--address slurm works in a SLURM job" in done.stderr) == (2, True)
