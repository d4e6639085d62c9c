import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_ray():
    """One real Ray, started as the product starts it. Runs in this process find it, and leave it running."""
    from edgepad.actors.runtime.ray_session import ray_session

    with ray_session(None, cpus=4):
        yield


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared_ray" in item.fixturenames:
            item.add_marker(pytest.mark.ray)
