import logging
import signal

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_ray():
    """One real Ray, which this process has joined as a user's might. Runs find it, and leave it running."""
    import ray
    from loopback_cluster import LoopbackCluster
    from ray._private import authentication_test_utils, ray_constants

    with LoopbackCluster(head_cpus=4) as cluster:
        with pytest.MonkeyPatch.context() as patch:
            for name, value in cluster.credentials.items():
                patch.setenv(name, value)
            patch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", False)
            authentication_test_utils.reset_auth_token_state()
            handler = signal.getsignal(signal.SIGTERM)
            ray.init(address=cluster.address, logging_level=logging.CRITICAL, log_to_driver=False)
            signal.signal(signal.SIGTERM, handler)
        yield
        ray.shutdown()


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared_ray" in item.fixturenames:
            item.add_marker(pytest.mark.ray)
