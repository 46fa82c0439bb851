"""Building and pulling when Docker's config names a credential helper."""

import base64
import json
import os

import pytest

from bench.core.environment import EnvironmentSpec
from bench.sandbox import engine
from bench.sandbox.engine import logins
from bench.sandbox.images import buildkit, dockerfiles, obtain
from bench.sandbox.images.maker import ImageMaker
from tests.conftest import unavailable
from tests.support.registry import Registry


@pytest.fixture
def registry(docker_api):
    started = Registry()
    yield started
    started.stop(docker_api)


@pytest.fixture
def configured(docker_api, tmp_path, monkeypatch):
    """Connects with this config.json, and with a helper `test` that runs this script."""

    def connect(config, script="exit 1"):
        (tmp_path / "config.json").write_text(json.dumps(config))
        (tmp_path / "docker-credential-test").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "docker-credential-test").chmod(0o755)
        monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
        return engine.connect()

    return connect


@pytest.mark.slow
@pytest.mark.parametrize("line", ["COPY file /", "COPY --chmod=600 file /"])
def test_a_build_needs_no_helper(configured, tmp_path, line):
    if "--chmod" in line and not buildkit.command():
        unavailable("needs buildx")
    (task := tmp_path / "task").mkdir()
    (task / "Dockerfile").write_text(f"FROM bench-python\n{line}\n")
    (task / "file").write_bytes(os.urandom(8))
    with configured({"credsStore": "gone", "credHelpers": {"registry.invalid": "test"}}) as api:
        source = dockerfiles.Source(task / "Dockerfile", task)
        image = ImageMaker(offline=True).built(api, EnvironmentSpec(), source)
        assert obtain.find(api, image.name)
        api.remove_image(image.name)


@pytest.mark.parametrize(("helper", "fault"), [("gone", "is not on PATH"), ("test", "fails for")])
def test_a_pull_goes_on_without_a_broken_helper(configured, registry, helper, fault):
    with configured({"credsStore": helper}) as api:
        assert obtain.pull(api, registry.add("public", 8), offline=False)
        with pytest.raises(obtain.Unavailable, match=f"credential-{helper}, which {fault}"):
            obtain.pull(api, f"{registry.host}/private", offline=False)


def test_a_pull_sends_the_login_also_after_a_build(configured, registry):
    sent = []
    answer = json.dumps({"Username": "me", "Secret": "dummy-123"})
    with configured({"credHelpers": {registry.host: "test"}}, f"echo '{answer}'") as api:
        api.hooks["response"].append(lambda got, **_: sent.append(got.request.headers))
        logins.withhold(api)
        obtain.pull(api, registry.add("private", 8), offline=False)
    assert (
        json.loads(base64.urlsafe_b64decode(sent[0]["X-Registry-Auth"]))["Password"] == "dummy-123"
    )
