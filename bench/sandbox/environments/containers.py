"""Starts containers with a writable root, and sees that none outlives the run."""

import contextlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

import docker.errors
from docker.types import Ulimit

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError
from bench.core.records import Json
from bench.sandbox import engine
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import Client
from bench.sandbox.environments.shell import Shell, shell_command
from bench.sandbox.gate import Gate
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers.docker import attach, confinement, create, linux_engine

# What root needs to own its files, change user and serve on low ports. Nothing reaches the host.
_CAPABILITIES = [
    *("CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID", "NET_BIND_SERVICE")
]
_PRIVATE_FOLDERS = ("/logs", "/tests")
_ENGINE_ERRORS = (docker.errors.DockerException, OSError)


class Container(NamedTuple):
    id: str
    first_shell: Shell
    """The container ends with it."""


class Containers:
    def __init__(self, base_url: str | None, gate: Gate) -> None:
        self.api = engine.connect(base_url)
        with engine.explained("Docker does not answer"):
            self._cores: int = linux_engine(self.api)["NCPU"]
        self._gate = gate
        self._owner = engine.new_owner()
        self._lock = threading.Lock()
        self._janitor: engine.Janitor | None = None

    def start(self, spec: EnvironmentSpec, image: Image, cleanup: ExitStack) -> Container:
        # The image's own entry point may start the services that its task is about.
        options = {"entrypoint": None, "command": shell_command(spec.processes)}
        try:
            return self._start(spec, image.id, {}, options, cleanup)
        except AttemptError:
            if not self.api.is_remote:  # A remote one is waited for.
                with engine.explained("Docker does not answer"):
                    self.api.ping()
            raise

    def copy(
        self, original: Container, spec: EnvironmentSpec, image: Image, cleanup: ExitStack
    ) -> Container:
        """It shares only the network and volumes, so that a server left running still answers."""
        host: Json = {"network_mode": f"container:{original.id}"}
        if not any(volume.startswith(_PRIVATE_FOLDERS) for volume in image.volumes):
            host["volumes_from"] = [original.id]  # A commit leaves out what is in volumes.
        with self._gate.creating(), failing_the_attempt(self.api, "copy the task's container"):
            committed: str = self.api.commit(original.id)["Id"]
        cleanup.callback(self._remove_image, committed)
        program, *arguments = shell_command(spec.processes)
        options = {"entrypoint": [program], "command": arguments, "hostname": None}
        return self._start(spec, committed, host, options, cleanup)

    def _start(
        self, spec: EnvironmentSpec, image_id: str, host: Json, options: Json, cleanup: ExitStack
    ) -> Container:
        options = {
            # In a container that began as another user, root would have none of its capabilities.
            "user": "0" if spec.switches_user else spec.user,
            "working_dir": spec.workdir,
            "environment": dict(spec.variables),
            **options,
        }
        with self._gate.creating(), failing_the_attempt(self.api, "start the task's container"):
            with self._lock:
                self._janitor = self._janitor or engine.Janitor(self.api, self._owner)
            name = create(self.api, image_id, self._owner, self._limits(spec) | host, **options)
            cleanup.callback(self._remove, name)
            channel = attach(self.api, name, {})
            cleanup.callback(channel.close)
            self.api.start(name)
        return Container(name, Shell(channel))

    def _limits(self, spec: EnvironmentSpec) -> Json:
        size = spec.largest_file_bytes
        has_network = spec.network_enabled and not spec.refuses_network
        return confinement(spec) | {
            "network_mode": "bridge" if has_network else "none",
            "read_only": False,
            "tmpfs": None,
            "cap_add": _CAPABILITIES,
            "mem_limit": spec.memory_bytes,
            "memswap_limit": spec.memory_bytes,
            "nano_cpus": int(min(spec.cpus, self._cores) * 1e9),
            "ulimits": [Ulimit(name="fsize", soft=size, hard=size)],
        }

    def _remove(self, container: str) -> None:
        with contextlib.suppress(*_ENGINE_ERRORS):
            engine.remove_container(self.api, container)

    def _remove_image(self, image: str) -> None:
        with contextlib.suppress(*_ENGINE_ERRORS):
            self.api.remove_image(image, force=True)

    def close(self) -> None:
        """The gate must be closed first."""
        if self._janitor:
            with contextlib.suppress(*_ENGINE_ERRORS):
                engine.remove_containers(self.api, self._owner)
                self._janitor.dismiss()
        self.api.close()


@contextlib.contextmanager
def failing_the_attempt(api: Client, action: str) -> Iterator[None]:
    try:
        with outages.noticing_drops(api):
            yield
    except _ENGINE_ERRORS as error:
        reason = getattr(error, "explanation", None) or error
        raise AttemptError(f"Docker could not {action}: {reason}") from error
