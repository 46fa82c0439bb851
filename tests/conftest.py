import os
import signal
from importlib.util import find_spec
from pathlib import Path

import pytest

from bench import run_task
from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend, open_pool
from tests.support.agents import steps, stored_attempts
from tests.support.command import Bench, left_by
from tests.support.endpoint import Endpoint

SHARED = Path(__file__).parents[2] / "shared"

os.environ["BENCH_OFFLINE"] = "1"
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
for variable in ("OPENAI_API_KEY", "OPENAI_BASE_URL", "BENCH_MODEL", "BENCH_DEBUG"):
    os.environ.pop(variable, None)
for variable in ("ANTHROPIC_API_KEY", "ANTHROPIC_BASE_URL"):
    os.environ.pop(variable, None)
for variable in ("MODELSCOPE_API_BASE", "MODELSCOPE_JUDGE_LLM", "MODELSCOPE_SDK_TOKEN"):
    os.environ.pop(variable, None)
# A shell's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)


def unavailable(reason):
    """Skip, except in CI, where everything must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require(module, extra):
    if not find_spec(module):
        unavailable(f"needs the extra `{extra}`")


@pytest.fixture(scope="session")
def local_extra():
    require("transformers", "local")


@pytest.fixture(scope="session")
def ray_extra():
    require("ray", "ray")


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        unavailable("needs the public data in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def docker_api():
    from bench.sandbox import engine

    try:
        api = engine.connect()
    except BenchError as error:
        unavailable(str(error))
    yield api
    api.close()


def require_image(docker_api, name):
    from bench.sandbox.images import obtain, recipes

    if not obtain.current(docker_api, recipes.named(name)):
        unavailable(f"needs `bench images build {name}`")


@pytest.fixture(scope="session")
def compose():
    from bench.sandbox.compose import command

    try:
        command.find()
    except BenchError as error:
        unavailable(str(error))


@pytest.fixture
def tasks(tmp_path):
    return tmp_path / "tasks"


@pytest.fixture
def run_tasks(docker_api, serve, tasks, tmp_path):
    """Runs the folder `tasks`, with a model that gives these replies, and returns the attempts."""

    def run(*replies, args=None, **settings):
        if replies:
            run.endpoint = serve(steps(*replies))
            settings |= {"model": "scripted", "api_url": run.endpoint.url}
        settings |= {"datasets": [tasks], "work_dir": tmp_path / "out"}
        settings.setdefault("skip_reference_check", True)
        before = left_by(os.getpid())
        run.result = run_task({"dataset_args": {"tasks": args or {}}, **settings})
        assert left_by(os.getpid()) <= before
        return stored_attempts(run.result)

    return run


@pytest.fixture(scope="session")
def bubblewrap():
    from bench.sandbox.providers.bubblewrap import BubblewrapBackend

    try:
        BubblewrapBackend(EnvironmentSpec())
    except BenchError as error:
        unavailable(str(error))


@pytest.fixture(scope="session", params=["docker", "bubblewrap"])
def sandbox_type(request):
    request.getfixturevalue("docker_api" if request.param == "docker" else "bubblewrap")
    return request.param


@pytest.fixture(scope="session")
def with_pandas(sandbox_type):
    """The `sandbox_config` of an environment with pandas, which can then be used offline."""
    config = {"packages": ["pandas"]}
    # Only the packages are downloaded: the image that they go on is made offline first.
    for offline, spec in ((True, EnvironmentSpec()), (False, EnvironmentSpec(**config))):
        try:
            choose_backend(SandboxSpec(offline=offline, sandbox_type=sandbox_type), spec).close()
        except BenchError as error:
            unavailable(str(error))
    return config


@pytest.fixture(scope="session")
def sandbox(sandbox_type):
    """A pool of one, so that each job follows the last in the same sandbox."""
    pool = open_pool(
        SandboxSpec(offline=True, sandbox_type=sandbox_type, workers=1), EnvironmentSpec()
    )
    yield pool
    pool.close()


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture
def serve():
    """`serve(script)` starts an endpoint that lasts until the test ends."""
    started = []

    def start(script):
        started.append(Endpoint(script))
        return started[-1]

    yield start
    for endpoint in started:
        endpoint.stop()
