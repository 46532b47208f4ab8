import contextlib
import gc
import os

import hypothesis
import pytest

from tests.harness import Service

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Tests that start processes go first, so that the quick ones fill the gaps at the end."""
    slow = ["reliability", "history", "dashboard", "service", "clients"]
    order = {folder: rank for rank, folder in enumerate(slow)}
    items.sort(key=lambda item: order.get(item.path.parent.name, len(slow)))


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real service for all tests that only need streams of their own."""
    with contextlib.closing(Service(tmp_path_factory.mktemp("service"))) as running:
        yield running
    assert "Traceback" not in running.log, running.log


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts services with the given flags, and stops them after the test."""
    with contextlib.ExitStack() as running:

        def start(*flags, **options):
            started = Service(tmp_path_factory.mktemp("service"), *flags, **options)
            return running.enter_context(contextlib.closing(started))

        yield start
