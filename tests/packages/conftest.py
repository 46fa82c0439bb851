import os

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend
from bench.sandbox.images import host_python, obtain
from tests.support.command import Bench
from tests.support.index import Index


class _Unforked(Bench):
    """Each command gets the variables that the test has set."""

    def __call__(self, *args, env=None, **options):
        return super().__call__(*args, env=env or {}, **options)


@pytest.fixture
def bench(tmp_path):
    return _Unforked(tmp_path)


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """An empty cache folder, but for the assembled root, which takes long to make."""
    roots, cache = host_python.stage().folder.parents[1], tmp_path / "the cache"
    cache.mkdir()
    (cache / "roots").symlink_to(roots)
    monkeypatch.setenv("BENCH_CACHE_DIR", str(cache))
    return cache


@pytest.fixture
def index(own_cache, monkeypatch):
    """The only index there is, and downloads are allowed."""
    started = Index()
    for name in [name for name in os.environ if name.startswith(("PIP_", "UV_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("UV_NO_CONFIG", "1")
    monkeypatch.setenv("PIP_INDEX_URL", started.url)
    monkeypatch.setenv("PIP_RETRIES", "0")
    monkeypatch.setenv("BENCH_OFFLINE", "0")
    yield started
    started.stop()


@pytest.fixture
def name():
    """For a package, so that no earlier test has built the same image."""
    return f"tiny{os.urandom(4).hex()}"


@pytest.fixture
def engine(docker_api, name):
    """It has the default image, so that none is pulled. Images that hold `name` are removed."""
    choose_backend(SandboxSpec(offline=True, sandbox_type="docker"), EnvironmentSpec()).close()
    yield docker_api
    for image in obtain.environments(docker_api):
        if name in image.record["environment"]["packages"]:
            docker_api.remove_image(image.name, force=True)


@pytest.fixture
def kind(sandbox_type, request):
    if sandbox_type == "docker":
        request.getfixturevalue("engine")
    return sandbox_type
