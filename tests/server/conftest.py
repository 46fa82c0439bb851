import pytest

from tests.support.service import Service


@pytest.fixture(scope="session")
def service(docker_api):
    with Service("--sandbox-type", "docker", "--max-body", "4m", "--max-batch", 100) as started:
        yield started


@pytest.fixture
def small_service(bubblewrap):
    """`small_service(*options)` has one sandbox, and is for a `with` block."""
    return lambda *options, **settings: Service(
        "--sandbox-type", "bubblewrap", "--sandbox-workers", 1, *options, **settings
    )
