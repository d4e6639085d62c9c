"""cluster.yaml and the manual's steps, on the hosts in EDGEPAD_TEST_HOSTS. The first is the head.

They must see this checkout at the same path, since the copy of cluster.yaml that is used installs nothing. Nor does it
call `ray stop`, which would end the user's other Ray processes too: the test ends its own, by their ids.
"""

import getpass
import os
import re
import secrets
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from shorthand import wait_until

import edgepad

HOSTS = os.environ.get("EDGEPAD_TEST_HOSTS", "").replace(",", " ").split()
ROOT, BIN = Path(__file__).parents[2], Path(sys.executable).parent
pytestmark = pytest.mark.skipif(len(HOSTS) < 2, reason="needs two or more hosts in EDGEPAD_TEST_HOSTS")

END_MARKED = """
import psutil
marked = [p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {{}}).get("EDGEPAD_TEST") == "{mark}"]
for process in {{member for p in marked for member in (p, *p.children(recursive=True))}}:
    try: process.kill()
    except psutil.Error: pass
"""
NODES = "import ray; ray.init('auto', logging_level=50); print(sum(node['Alive'] for node in ray.nodes()))"


def python_on(host, script):
    return subprocess.run(["ssh", host, BIN / "python"], input=script, capture_output=True, text=True).stdout


def here(text):
    return text.replace("~/edgepad-venv/bin", str(BIN))


@pytest.fixture
def cluster_file(folder, monkeypatch):
    config, mark = yaml.safe_load((ROOT / "cluster.yaml").read_text()), secrets.token_hex(8)
    config["cluster_name"] += mark
    config["provider"] |= {"head_ip": HOSTS[0], "worker_ips": HOSTS[1:]}
    config["auth"]["ssh_user"] = getpass.getuser()
    config["min_workers"] = config["max_workers"] = len(HOSTS) - 1
    del config["file_mounts"]["~/edgepad"]
    config["setup_commands"] = [line for line in config["setup_commands"] if "venv" not in line]
    for key in ("head_start_ray_commands", "worker_start_ray_commands"):
        config[key] = [f"export EDGEPAD_TEST={mark}; {here(line)}" for line in config[key] if "ray stop" not in line]
    (folder / "cluster.yaml").write_text(text := yaml.safe_dump(config))
    assert "stop" not in text
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    yield f"night-{mark}"
    for host in HOSTS:
        python_on(host, END_MARKED.format(mark=mark))
    subprocess.run(["ssh", HOSTS[0], "rm", "-rf", f"night-{mark}", f"night-{mark}.log"])


def test_every_host_joins_and_the_manuals_steps_bring_the_results_back(cluster_file):
    manual = (ROOT / "docs" / "clusters.md").read_text()
    steps = re.search(r"^ray get-auth-token.*?(?=^```)", manual, re.DOTALL | re.MULTILINE)[0]
    steps = here(steps).replace("1000000", "2000").replace("night", cluster_file).replace("ray up", "ray up --yes")
    *starting, running, fetching = steps.splitlines()
    subprocess.run(["bash", "-ec", "\n".join(starting)], check=True)
    wait_until(lambda: python_on(HOSTS[0], NODES).endswith(f"{len(HOSTS)}\n"), 600)
    subprocess.run(["bash", "-ec", running], check=True)
    wait_until(lambda: "complete" in python_on(HOSTS[0], f"print(open('{cluster_file}.log').read())"), 600)
    subprocess.run(["bash", "-ec", fetching], check=True)
    undisturbed = edgepad.run("loaded", "undisturbed", drops=2000, placement="inline")
    assert edgepad.Results(f"runs/{cluster_file}").table().equals(undisturbed.table())
