import gc
import logging
import os
import signal

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

# Before NumPy is imported. The cores are busy with other tests, and a library's idle threads spin.
for library in ("OPENBLAS", "OMP", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

# Workers take files in this order, and the rest after them. While the first file compiles most kernels, the next ones
# need none or others. Then come the long ones, so that none is left for the end.
FIRST = (
    "algorithms/test_conformance.py",
    "support/",
    "tables/",
    "algorithms/bound/thorough/test_thorough_proof.py",
    "network/",
    "actors/runtime/",
    "actors/episodes/",
    "api/test_first_minutes.py",
    "released/",
    "actors/placements/",
    "experiments/studies/",
    "api/",
    "algorithms/plugins/",
    "experiments/",
)


@pytest.fixture(scope="session", autouse=True)
def _no_helper_for_compiling():
    """No core is spare, and it is ended in mid-kernel. A command in a process of its own still starts one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("edgepad.experiments.execution.compiling._LEAST_MEMORY_BYTES", float("inf"))
        yield


@pytest.fixture(scope="session", autouse=True)
def _coarse_pictures():
    """No test looks at pixels. Each figure is still laid out, and drawn as PNG and PDF."""
    from edgepad.experiments.reports import style

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(style._RC, "savefig.dpi", 50)
        yield


@pytest.fixture(scope="session")
def _shared_cluster():
    from loopback_cluster import LoopbackCluster

    with LoopbackCluster(head_cpus=2) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def shared_ray(_shared_cluster):
    """One real Ray, which this process has joined as a user's might. Runs find it, and leave it running.

    The process leaves it after each file, or the short runs of later ones would start workers there too.
    """
    import ray
    from ray._private import authentication_test_utils, ray_constants

    with pytest.MonkeyPatch.context() as patch:
        for name, value in _shared_cluster.credentials.items():
            patch.setenv(name, value)
        patch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", False)
        authentication_test_utils.reset_auth_token_state()
        handler = signal.getsignal(signal.SIGTERM)
        ray.init(address=_shared_cluster.address, logging_level=logging.CRITICAL, log_to_driver=False)
        signal.signal(signal.SIGTERM, handler)
    yield
    ray.shutdown()


def _turn(item):
    return next((turn for turn, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}")), len(FIRST))


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    items.sort(key=_turn)
    for item in items:
        if "shared_ray" in item.fixturenames:
            item.add_marker(pytest.mark.ray)


def pytest_collection_finish():
    """The collector would otherwise go through all the imported libraries again and again, most of all under Numba."""
    gc.freeze()
    gc.set_threshold(50_000)
