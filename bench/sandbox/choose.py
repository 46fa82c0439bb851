"""Opens a pool on the back end that was asked for, or the best that this machine has."""

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError, InputError
from bench.core.sandbox import Disconnected, Sandbox
from bench.core.specs import SandboxSpec
from bench.sandbox.images import recipes
from bench.sandbox.pool import Pool
from bench.sandbox.providers.backend import Backend
from bench.sandbox.providers.local import HostBackend

if TYPE_CHECKING:
    from bench.sandbox.images.maker import ImageMaker

log = logging.getLogger(__name__)


def open_pool(provider: SandboxSpec, spec: EnvironmentSpec) -> Sandbox:
    if (url := provider.base_url or "").strip().lower().startswith(("http://", "https://")):
        from bench.sandbox.servers.finding import pool_on_server

        if pool := pool_on_server(url, provider, spec):
            return pool
    if not provider.no_sandbox and provider.sandbox_type != "bubblewrap":
        # In the background it would take turns with other imports, and start containers late.
        import_module("bench.sandbox.providers.docker")

    def start() -> Backend:
        try:
            return choose_backend(provider, spec)
        except Disconnected as drop:  # A pool starts only once, so this would hit every attempt.
            raise BenchError(f"The sandbox image is not ready. {drop} Check the network.") from drop

    return Pool(start, provider)


def choose_backend(
    provider: SandboxSpec, spec: EnvironmentSpec, images: "Callable[[], ImageMaker] | None" = None
) -> Backend:
    """`images` is for back ends that share their images. It is called only if Docker is used."""
    if provider.no_sandbox:
        if recipes.behind(spec.image):  # The host's own tools then take the image's place.
            spec = replace(spec, image=None)
        _check_without_docker("--no-sandbox", spec)
        log.warning("--no-sandbox: the model's code runs on this machine, with your files.")
        return HostBackend(spec, offline=provider.offline)
    if provider.sandbox_type == "bubblewrap":
        return _bubblewrap(spec, provider)

    from bench.sandbox.engine.connection import NoEngine, connect
    from bench.sandbox.images.maker import ImageMaker
    from bench.sandbox.providers.docker import DockerBackend

    base_url = provider.base_url
    try:
        api = connect(base_url)
    except NoEngine as no_engine:
        if provider.sandbox_type == "docker" or base_url:
            raise
        try:
            fallback = _bubblewrap(replace(spec, packages=(), python=None), provider)
        except BenchError as error:
            raise BenchError(f"There is no sandbox to run code in. {no_engine} {error}") from error
        reason = f" {no_engine}" if os.environ.get("DOCKER_HOST") else ""
        log.warning("Docker does not answer, so code runs under bubblewrap.%s", reason)
        return _bubblewrap(spec, provider) if spec.installs else fallback
    try:
        maker = images() if images else ImageMaker(provider.offline, pins=provider.pins)
        return DockerBackend(api, spec, maker)
    except BaseException:
        api.close()
        raise


def _bubblewrap(spec: EnvironmentSpec, provider: SandboxSpec) -> Backend:
    _check_without_docker("bubblewrap", spec)
    from bench.sandbox.providers.bubblewrap import BubblewrapBackend

    return BubblewrapBackend(spec, offline=provider.offline, pins=provider.pins)


def _check_without_docker(way: str, spec: EnvironmentSpec) -> None:
    if sys.platform != "linux":
        raise BenchError(f"{way} works only on Linux. On this system, running code needs Docker.")
    if spec.image and recipes.behind(spec.image):
        raise InputError(f"The image {spec.image} needs Docker, and cannot be used with {way}.")
    for key in ("image", "runtime"):
        if getattr(spec, key):
            raise InputError(f"sandbox_config.{key} needs Docker, and cannot be used with {way}.")
