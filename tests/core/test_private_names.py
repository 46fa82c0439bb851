"""The few private names of other libraries that we use exist, and those libraries are capped.

Before raising a cap, run these tests with the new release.
"""

import ast
import inspect
import re
import socket
import sys
import tomllib
from pathlib import Path

import pytest
import requests
from packaging.requirements import Requirement

from bench.adapters.backends.opencompass import TOOL
from bench.core.environment import EnvironmentSpec
from bench.sandbox.engine.connection import Client
from bench.sandbox.guest.session import _steers_a_runner
from tests.conftest import unavailable
from tests.support.environments import local

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("library", ["docker", "opencompass", "pytest", "ray"])
def test_the_library_is_capped(library):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = [*project["dependencies"], *project["optional-dependencies"]["ray"]]
    requirements = map(Requirement, [*listed, *TOOL.packages.values()])
    [requirement] = [one for one in requirements if one.name == library]
    assert "<" in {bound.operator for bound in requirement.specifier}


def test_no_other_private_module_is_imported():
    found = set()
    for path in (ROOT / "bench").rglob("*.py"):
        for line in path.read_text().splitlines():
            if line.lstrip().startswith(("from ", "import ")) and "._" in line.split(" import ")[0]:
                found.add(line.split()[1].partition(".")[0])
    assert found - {"bench"} == {"ray"}


def test_dockers_client_takes_its_version_from_the_attribute_that_we_set():
    with Client("unix:///nowhere", None, None) as api:
        api._version = "1.99"
        assert api.api_version == "1.99"


def test_dockers_stream_has_its_socket_and_response(docker_api):
    with local() as environments:
        image = environments.check(EnvironmentSpec())["image"]
    container = docker_api.create_container(image, "true", stdin_open=True, network_disabled=True)
    try:
        with docker_api.attach_socket(container, {"stdin": 1, "stream": 1}) as attached:
            assert isinstance(getattr(attached, "_sock", attached), socket.socket)
            assert isinstance(attached._response, requests.Response)
    finally:
        docker_api.remove_container(container, force=True)


def test_pytest_keeps_its_code_in_the_package_that_the_guard_watches():
    assert pytest.main.__module__.startswith("_pytest.")
    assert _steers_a_runner("anything", pytest.fixture(lambda: None))


@pytest.mark.slow
def test_ray_has_what_keeps_a_private_cluster_quiet(ray_extra):
    from ray._private import node, ray_constants, services, worker

    assert isinstance(ray_constants.ENABLE_RAY_CLUSTER, bool)
    assert "ENABLE_RAY_CLUSTER" in inspect.getsource(services)
    assert "self.start_api_server(" in inspect.getsource(node.Node.start_head_processes)
    assert list(inspect.signature(worker.print_to_stdstream).parameters)[1:] == ["ignore_prefix"]


@pytest.mark.slow
def test_opencompass_has_the_methods_that_the_driver_overrides():
    source = Path(sys.prefix, "opencompass", "opencompass", "models", "openai_api.py")
    if not source.exists():
        unavailable("needs the tools that `make extras` installs")

    def private_methods(path, *classes):
        return {
            method.name: [argument.arg for argument in method.args.args]
            for node in ast.parse(path.read_text()).body
            if getattr(node, "name", None) in classes
            for method in node.body
            if isinstance(method, ast.FunctionDef) and re.match("_[a-z]", method.name)
        }

    ours = private_methods(ROOT / "bench/adapters/backends/drivers/opencompass.py", "BenchEndpoint")
    assert ours
    assert ours.items() <= private_methods(source, "OpenAI", "OpenAISDK").items()
