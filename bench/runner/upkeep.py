"""Looks after the machine: what works on it, and what killed runs left on it."""

import os
import platform
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from bench.core.config import offline_by_environment
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Outcome
from bench.core.sandbox import PythonTests
from bench.core.secrets import bare_url
from bench.core.specs import SandboxSpec
from bench.core.version import __version__
from bench.models._vendors import ANTHROPIC, OPENAI
from bench.paths import cache_dir
from bench.sandbox import engine
from bench.sandbox.choose import choose_backend, open_pool
from bench.sandbox.engine.connection import NoEngine
from bench.sandbox.images import obtain, pulled, recipes
from bench.sandbox.images.packages import as_folder, cache

SANDBOX_TYPES = ("docker", "bubblewrap")

_LOW_DISK_BYTES = 1 << 30
_ABANDONED_AFTER_SECONDS = 3600


class Finding(NamedTuple):
    name: str
    ok: bool
    detail: str


def examine() -> Iterator[Finding]:
    versions = f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}"
    yield Finding("bench", True, f"{__version__}, on {versions}, {platform.system()}")
    yield from map(_sandbox, SANDBOX_TYPES)
    yield _folder("cache", cache_dir())
    yield _folder("this folder", Path.cwd())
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
            return Finding(kind, True, f"image {pool.describe()['image']}")
        except (BenchError, AttemptError) as error:
            return Finding(kind, False, str(error))


def _folder(name: str, folder: Path) -> Finding:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return Finding(name, False, f"{folder} cannot be written to: {error.strerror}.")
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
        _row(str(folder.home), folder.record, folder.size()) for folder in cache.every()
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


def clean(*, images: bool = False) -> Iterator[str]:
    """Remove leftovers, with `images` those pulled under the disk budget, and name each."""
    try:
        api = engine.connect()
    except NoEngine as error:
        yield f"Containers were not looked for. {error}"
    else:
        with closing(api), engine.explained("A container could not be removed"):
            for container in engine.abandoned_containers(api):
                engine.remove_container(api, container)
                yield f"Removed the container {container[:12]}."
            for network in engine.abandoned_networks(api):
                api.remove_network(network)
                yield f"Removed the network {network}."
            for volume in engine.abandoned_volumes(api):
                api.remove_volume(volume)
                yield f"Removed the volume {volume}."
            for image in pulled.pulled_images(api) if images else ():
                if pulled.remove(api, image):
                    yield f"Removed the image {image.name or image.id}."
    for draft in sorted(_drafts(cache_dir())):
        # A draft does not say who is writing it, so a recent one may still be in use.
        if draft.exists() and time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
            shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
            yield f"Removed {draft}."
    for folder in cache.clean():
        yield f"Removed {folder}."


def _drafts(folder: Path) -> Iterator[Path]:
    yield from folder.glob("*/partial-*")
    yield from folder.glob("datasets/**/.*.part")
