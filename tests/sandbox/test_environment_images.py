"""Which image an environment gets, and when it is made."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.sandbox.images import dockerfiles, obtain
from tests.support.command import wait_until
from tests.support.environments import WRITABLE, built_from, local, output, write_folder


@pytest.fixture
def environments(docker_api):
    with local() as opened:
        yield opened


@pytest.fixture
def held_builds(monkeypatch):
    """Builds wait for `finish`, and then give bench's own image."""
    builds = SimpleNamespace(begun=[], finish=threading.Event())

    def run(build, api, on_container):
        builds.begun.append(build.source.context.name)
        builds.finish.wait(60)
        return obtain.ensure(api, None, offline=True)

    monkeypatch.setattr(dockerfiles.Build, "run", run)
    yield builds
    builds.finish.set()


def test_a_dockerfile_is_built_once_for_all_threads(environments, docker_api, tmp_path, caplog):
    seed = os.urandom(8).hex()
    text = b"\xef\xbb\xbfARG BASE=python:3.11-slim\r\nFROM ${BASE}\r\nCOPY seed /seed\r\n"
    folders = [write_folder(tmp_path / n, {"Dockerfile": text, "seed": seed}) for n in "aabb"]
    specs = [EnvironmentSpec(writable=True, dockerfile=f / "Dockerfile") for f in folders]
    with ThreadPoolExecutor(4) as threads:
        [image] = {described["image"] for described in threads.map(environments.check, specs)}
    with closing(environments.open(specs[0])) as box:
        assert output(box, "cat /seed") == seed
    docker_api.remove_image(image)
    assert caplog.text.count("Building the image") == 1
    if not obtain.find(docker_api, "python:3.11-slim"):
        own = environments.check(WRITABLE)["image"]
        note = f"python:3.11-slim could not be had, so tasks were built on {own}."
        assert environments.notes() == [note]


def test_which_image_is_used(environments, tmp_path, held_builds):
    held_builds.finish.set()
    own = environments.check(WRITABLE)
    spec = built_from(tmp_path / "task", "RUN true ready-made")
    assert environments.check(replace(spec, prebuilt_image=own["image"])) == own
    absent = replace(WRITABLE, prebuilt_image="bench-test-absent:1")
    assert environments.check(replace(absent, image=own["image"])) == own
    with pytest.raises(BenchError, match="bench-test-absent:1 is not on this machine"):
        environments.check(absent)
    assert not held_builds.begun
    environments.check(replace(spec, prebuilt_image="bench-test-absent:1"))
    assert held_builds.begun == ["task"]


@pytest.mark.parametrize(
    ("steps", "told", "builds"),
    [
        ("RUN echo oh no; false", "(?s)did not build.*\noh no", 1),
        ("FROM bench-test-absent:1", "bench-test-absent:1 is not on this machine", 0),
        ("ADD http://127.0.0.1:1/a /", "downloads with ADD", 0),
        ("ADD \\\n# why\n  http://127.0.0.1:1/a /", "downloads with ADD", 0),
        ("ARG FROM=http://127.0.0.1:1\nADD $FROM/a /", "downloads with ADD", 0),
    ],
)
def test_a_failure_is_remembered_for_that_spec_alone(
    environments, tmp_path, caplog, steps, told, builds
):
    spec = built_from(tmp_path, steps)
    with pytest.raises(AttemptError, match=told):
        environments.open(spec)
    with pytest.raises(BenchError, match=told):
        environments.check(replace(spec, files={"a": ""}))
    assert caplog.text.count("Building the image") == builds
    assert environments.check(WRITABLE)["type"] == "docker"


def test_closing_ends_a_build(environments, docker_api, tmp_path):
    mark = os.urandom(8).hex()

    def steps(**which):
        return [found for found in docker_api.containers(**which) if mark in found["Command"]]

    environments.prefetch(built_from(tmp_path, f"RUN sleep 30; echo {mark}"))
    wait_until(steps)
    environments.close()
    assert wait_until(lambda: not steps(all=True), 10)


def test_three_are_built_at_once_and_hold_up_nothing(environments, tmp_path, held_builds):
    specs = [built_from(tmp_path / str(n), f"RUN true held {n}") for n in range(6)]
    for spec in specs[:4]:
        environments.prefetch(spec)
    wait_until(lambda: len(held_builds.begun) == 2)
    with ThreadPoolExecutor(2) as threads:
        opening = [threads.submit(environments.open, spec) for spec in specs[4:]]
        wait_until(lambda: len(held_builds.begun) == 3)
        with closing(environments.open(WRITABLE)) as box:
            assert output(box, "echo meanwhile") == "meanwhile\n"
        environments.close()
        assert [str(future.exception(10)) for future in opening] == ["The run was stopped."] * 2
    assert len(held_builds.begun) == 3
    assert max(held_builds.begun) in "45"
