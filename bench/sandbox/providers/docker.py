"""Sandboxes as Docker containers."""

import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import docker
import docker.errors
from docker.types import LogConfig

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.core.records import Json
from bench.sandbox import engine
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import Client, place
from bench.sandbox.engine.relays import plain_socket
from bench.sandbox.images.maker import ImageMaker
from bench.sandbox.providers import backend
from bench.sandbox.providers.backend import Channel
from bench.sandbox.providers.boot import PYTHON_ARGUMENTS
from bench.sandbox.providers.local import usable_cores

HOST_NAME = "sandbox"

_FRAME_HEADER_BYTES = 8
_STDOUT = 1
_OWN_PROCESSES = 4  # The supervisor, the examiner, its fork for the tests, and a fork server.
_OWN_MEMORY_BYTES = 256 << 20


class AttachedStream(Channel):
    """Docker sends standard output and error over one socket, in frames."""

    def __init__(
        self, attached: Any, settings: Json, at_end: Callable[[], None] | None = None
    ) -> None:
        """`at_end` is called if the stream ends from the other side, and may raise instead."""
        stream = getattr(attached, "_sock", attached)
        if at_end:
            outages.keep_alive(stream)
        super().__init__(plain_socket(stream), settings)
        self._at_end = at_end
        self._attached = attached  # The socket lives only as long as this does.
        self._frames = bytearray()
        self._stderr = b""

    def read(self) -> bytes:
        try:
            return super().read()
        except EOFError:
            at_end, self._at_end = self._at_end, None
            if at_end:
                at_end()
            raise

    def _unwrap(self, chunk: bytes) -> bytes:
        self._frames += chunk
        stdout = b""
        while len(self._frames) >= _FRAME_HEADER_BYTES:
            end = _FRAME_HEADER_BYTES + int.from_bytes(self._frames[4:_FRAME_HEADER_BYTES])
            if len(self._frames) < end:
                break
            if self._frames[0] == _STDOUT:
                stdout += self._frames[_FRAME_HEADER_BYTES:end]
            else:
                self._stderr = (self._stderr + self._frames[_FRAME_HEADER_BYTES:end])[-4096:]
            del self._frames[:end]
        return stdout

    def complaints(self) -> str:
        return self._stderr.decode(errors="replace")

    def close(self) -> None:
        self._at_end = None
        super().close()
        with contextlib.suppress(OSError, ValueError, AttributeError):
            self._attached._response.close()


def confinement(spec: EnvironmentSpec) -> Json:
    """What a container may do and use, as the arguments of `create_host_config`."""
    scratch_bytes = backend.SCRATCH_BYTES + backend.SHARED_MEMORY_BYTES
    preloaded_bytes = spec.memory_bytes // 2  # What the guest keeps of imported libraries.
    memory = spec.memory_bytes + scratch_bytes + preloaded_bytes + _OWN_MEMORY_BYTES
    return {
        "auto_remove": True,
        "network_mode": "bridge" if spec.network_enabled else "none",
        "read_only": True,
        "tmpfs": {"/tmp": f"rw,exec,nosuid,nodev,mode=1777,size={backend.SCRATCH_BYTES}"},
        "shm_size": backend.SHARED_MEMORY_BYTES,
        "ipc_mode": "private",
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "mem_limit": memory,
        "memswap_limit": memory,
        "pids_limit": spec.processes + _OWN_PROCESSES,
        "log_config": LogConfig(type=LogConfig.types.NONE),
        "init": False,
        "runtime": spec.runtime,
    }


def create(api: docker.APIClient, image_id: str, owner: str, host: Json, **options: Any) -> str:
    """Create a container whose Python waits for `boot_message`. `options` replace the defaults."""
    defaults: Json = {
        "entrypoint": ["python3"],
        "command": PYTHON_ARGUMENTS,
        "user": f"{backend.NOBODY}:{backend.NOBODY}",
        "working_dir": "/",
        "hostname": HOST_NAME,
        "environment": backend.ENVIRONMENT,
        "use_config_proxy": False,  # Proxy URLs from ~/.docker may hold passwords.
        "healthcheck": {"test": ["NONE"]},
        "stdin_open": True,  # Attached, this also means: close it when the client goes.
        "labels": {engine.OWNER_LABEL: owner},
        "host_config": api.create_host_config(**host),
    }
    outages.wait_for_engine(api)
    container: str = api.create_container(image_id, **defaults | options)["Id"]
    return container


def attach(api: docker.APIClient, container: str, settings: Json) -> Channel:
    streams = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
    at_end = partial(outages.check_ending, api, container) if outages.is_remote(api) else None
    return AttachedStream(api.attach_socket(container, streams), settings, at_end)


def linux_engine(api: Client) -> Json:
    info: Json = api.info()
    if info.get("OSType", "linux") != "linux":
        raise BenchError(
            f"Docker on {place(api)} runs {info['OSType']} containers. Switch it to Linux ones."
        )
    return info


class DockerBackend:
    def __init__(self, api: Client, spec: EnvironmentSpec, images: ImageMaker) -> None:
        self._api = api
        self._spec = spec
        with engine.explained("The sandbox image is not ready"):
            self._engine_cores: int = linux_engine(api)["NCPU"]
        self._image = images.for_sandbox(api, spec)
        self._owner = engine.new_owner()
        self._lock = threading.Lock()
        self._janitor: engine.Janitor | None = None

    @property
    def cores(self) -> int:
        cores = self._engine_cores
        return cores if self._api.is_remote else min(cores, usable_cores())

    def describe(self) -> Json:
        return self._image.describe()

    def open(self) -> Channel:
        with self._lock:
            self._janitor = self._janitor or engine.Janitor(self._api, self._owner)
        failure = f"Docker could not start a container from {self._image.name}"
        with engine.explained(failure), outages.noticing_drops(self._api):
            container = self._create()
            channel = attach(self._api, container, backend.guest_settings(self._spec))
            try:
                self._api.start(container)
            except OSError as error:
                channel.close()
                if "python3" not in str(getattr(error, "explanation", "")):
                    raise
                raise BenchError(
                    f"The image {self._image.name} has no `python3`, which the sandbox needs. "
                    "Add Python 3.8 or later to it, or name another in sandbox_config.image."
                ) from error
        return channel

    def _create(self) -> str:
        host = confinement(self._spec)
        # A volume that the image declares would be writable, and would outlive an attempt.
        host["tmpfs"] = dict.fromkeys(self._image.volumes, "ro") | host["tmpfs"]
        # The container still gets a network namespace of its own, but no /etc/hosts.
        is_bare = not (self._spec.network_enabled or self._spec.needs_localhost)
        return create(self._api, self._image.id, self._owner, host, network_disabled=is_bare)

    def close(self) -> None:
        if self._janitor:
            with contextlib.suppress(docker.errors.DockerException, OSError):
                engine.remove_containers(self._api, self._owner)
                self._janitor.dismiss()
        self._api.close()
