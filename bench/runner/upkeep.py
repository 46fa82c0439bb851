"""Looks after the machine: what works on it, and which images and environments it has."""

import os
import platform
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import docker.errors

from bench.core import locks
from bench.core.config import offline_by_environment
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.records import Json, Outcome
from bench.core.sandbox import PythonTests
from bench.core.secrets import bare_url
from bench.core.specs import SandboxSpec
from bench.core.version import __version__
from bench.models._vendors import ANTHROPIC, OPENAI
from bench.paths import cache_dir, size_of
from bench.runner import sandboxes
from bench.sandbox import engine
from bench.sandbox.choose import choose_backend, open_pool
from bench.sandbox.compose import command as compose
from bench.sandbox.engine import logins
from bench.sandbox.engine.connection import NoEngine
from bench.sandbox.images import buildkit, obtain, recipes
from bench.sandbox.images.packages import as_folder, cache

SANDBOX_TYPES = ("docker", "bubblewrap")

_LOW_DISK_BYTES = 1 << 30


class Finding(NamedTuple):
    name: str
    ok: bool
    detail: str


def examine() -> Iterator[Finding]:
    versions = f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}"
    yield Finding("bench", True, f"{__version__}, on {versions}, {platform.system()}")
    yield from map(_sandbox, SANDBOX_TYPES)
    yield _compose()
    yield _buildkit()
    yield _registry_logins()
    yield _folder("cache", cache_dir(), "BENCH_CACHE_DIR")
    yield _folder("this folder", Path.cwd(), "--work-dir")
    yield Finding("settings", True, _environment())


def _sandbox(kind: str) -> Finding:
    def outcome(sign: str) -> Outcome:
        program = f"import numpy\ndef add(a, b): return a {sign} b"
        job = PythonTests(program=program, tests="assert add(2, 3) == 5", names=("add",))
        return pool.run(job).outcome

    provider = SandboxSpec(sandbox_type=kind, workers=1, offline=offline_by_environment())
    with closing(open_pool(provider, EnvironmentSpec())) as pool:
        try:
            if (outcome("+"), outcome("-")) != (Outcome.CORRECT, Outcome.WRONG):
                return Finding(kind, False, "It starts, but grades a trial program wrongly.")
            found = pool.describe()
            details = [f"image {found['image']}", *sandboxes.notes_on_limits([found])]
            return Finding(kind, True, ". ".join(details))
        except (BenchError, AttemptError) as error:
            return Finding(kind, False, str(error))


def _compose() -> Finding:
    try:
        return Finding("compose", True, " ".join(compose.find()))
    except InputError as error:
        return Finding("compose", False, f"A task with several services cannot run. {error}")


def _buildkit() -> Finding:
    if command := buildkit.command():
        return Finding("buildkit", True, " ".join(command))
    cause = "A task's Dockerfile that uses BuildKit, as `RUN --mount` does, cannot be built."
    return Finding("buildkit", False, f"{cause} {buildkit.HOW_TO_INSTALL}")


def _registry_logins() -> Finding:
    try:
        faults = list(logins.broken_helpers())
    except (docker.errors.DockerException, ValueError, TypeError, AttributeError):
        faults = ["Docker's config.json cannot be read. Mend it, or move it away."]
    if faults:
        return Finding("logins", False, " ".join([*faults, "Private images cannot be pulled."]))
    return Finding("logins", True, "No credential helper in Docker's config is broken.")


def _folder(name: str, folder: Path, setting: str) -> Finding:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"{folder} cannot be written to: {error.strerror}."
        return Finding(name, False, f"{cause} Set {setting} to another folder.")
    if locks.are_missing(folder, "lockf") or locks.are_missing(folder, "flock"):
        return Finding(name, False, locks.explain(folder, setting))
    free = shutil.disk_usage(folder).free
    return Finding(name, free >= _LOW_DISK_BYTES, f"{folder}, {free / 2**30:.1f} GB free")


def _environment() -> str:
    def address(variable: str) -> str:
        return f"{variable} is {bare_url(url) if (url := os.environ.get(variable)) else 'unset'}"

    def key(variable: str) -> str:
        return f"{variable} is {'set' if os.environ.get(variable) else 'unset'}"

    return ", ".join(
        [
            f"BENCH_MODEL is {os.environ.get('BENCH_MODEL') or 'unset'}",
            *(f"{address(v.url_variable)}, {key(v.key_variable)}" for v in (OPENAI, ANTHROPIC)),
            address("DOCKER_HOST"),
            f"downloads are {'off' if offline_by_environment() else 'on'}",
        ]
    )


def build_environment(provider: SandboxSpec, spec: EnvironmentSpec, *, registry: bool) -> str:
    """Build it as a run would, and return the name of its image, or its folder."""
    recipe = recipes.behind(spec.image)
    if recipe and not (registry or provider.no_sandbox or provider.sandbox_type == "bubblewrap"):
        with engine.connect() as api, engine.explained("The image could not be built"):
            if not obtain.current(api, recipe):
                obtain.build(api, recipe, offline=provider.offline, registry=False)
    with closing(choose_backend(provider, spec)) as backend:
        found = backend.describe()
    if found["type"] == "docker":
        return str(found["image"])
    return str(cache.root() / as_folder.key_for(spec, found["type"]))


def images_and_environments() -> tuple[list[Json], list[Json]]:
    """A row for each of bench's own images, and one for each environment that is built."""
    environments = [
        _row(str(folder.home), folder.record, size_of(folder.prefix)) for folder in cache.every()
    ]
    try:
        api = engine.connect()
    except NoEngine:
        if not environments:
            raise
        return [], environments
    with api, engine.explained("The images could not be listed"):
        held = {recipe.name: obtain.current(api, recipe) for recipe in recipes.every()}
        in_docker = [_row(i.name, i.record or {}, i.size) for i in obtain.environments(api)]
    images = [
        {"name": name, "image": image and image.name, "bytes": image and image.size}
        for name, image in held.items()
    ]
    return images, in_docker + environments


def _row(name: str, record: Json, size: int) -> Json:
    return {
        **record["environment"],
        "name": name,
        "sandbox": record["sandbox"],
        "asked": record["asked"],
        "bytes": size,
    }
