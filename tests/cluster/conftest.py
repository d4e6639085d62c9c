"""These tests need a real cluster: SLURM's commands, or SSH hosts. docs/clusters.md says how to run them."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def some_cluster():
    if not shutil.which("sbatch") and not os.environ.get("EDGEPAD_TEST_HOSTS"):
        pytest.exit("There is no sbatch here, and EDGEPAD_TEST_HOSTS names no hosts.", 1)


@pytest.fixture
def folder(monkeypatch):
    """In the checkout, since every node sees that, and not /tmp. It is the working folder."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (runs := Path(__file__).parents[2] / "runs").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=runs, ignore_cleanup_errors=True) as name:
        monkeypatch.chdir(name)
        yield Path(name)
