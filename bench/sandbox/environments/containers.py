"""Starts containers with a writable root, and checks how the engine has confined them."""

import contextlib
import logging
import posixpath
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from docker.types import Ulimit

from bench.core.environment import SHARE_OF_MACHINE, EnvironmentSpec
from bench.core.errors import AttemptError
from bench.core.records import Json
from bench.sandbox import engine
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import Client
from bench.sandbox.engine_errors import reason_of
from bench.sandbox.environments import multiplexer
from bench.sandbox.environments.commands import source_of
from bench.sandbox.environments.shell import Shell, Unresponsive, shell_command
from bench.sandbox.gate import Gate
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers import cgroups
from bench.sandbox.providers.attached import AttachedStream
from bench.sandbox.providers.backend import Channel
from bench.sandbox.providers.docker import confinement, linux_engine, shared_mount_error
from bench.sandbox.providers.launcher import ENGINE_ERRORS, HOST_NAME, Launcher

log = logging.getLogger(__name__)

# Docker's own, less MKNOD and NET_RAW. Root needs them for its files, its users and low ports, and
# sshd and package managers for the rest. Nothing reaches the host.
CAPABILITIES = [
    *("CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID", "NET_BIND_SERVICE"),
    *("SYS_CHROOT", "AUDIT_WRITE", "SETFCAP", "SETPCAP"),
]

_PRIVATE_FOLDERS = ("/logs", "/tests")
_ENTRY_POINT_SECONDS = 20
_TUNNEL = EnvironmentSpec(memory="64m", processes=256)


class Container(NamedTuple):
    id: str
    first_shell: Shell
    shell_is_main_process: bool = True
    """Whether the container ends with that shell. Otherwise it runs a program of its own."""
    services: Mapping[str, str] = MappingProxyType({})
    """The containers of its Compose project's other services, by name."""


class Containers:
    def __init__(self, base_url: str | None, gate: Gate) -> None:
        self.api = engine.connect(base_url)
        with engine.explained("Docker does not answer"):
            machine = linux_engine(self.api)
        self.launcher = Launcher(self.api)
        self.owner = self.launcher.owner
        self.missing_limits: frozenset[str] = frozenset()
        self.memory_share: int = machine["MemTotal"] * 3 // 4
        self.is_slow_to_diff = machine.get("Driver") == "fuse-overlayfs"
        self.cores: int = machine["NCPU"]
        self.is_stopping = gate.is_closed
        self._gate = gate
        self._lock = threading.Lock()
        self._has_checked_mounts = False

    @contextlib.contextmanager
    def creating(self, action: str) -> Iterator[None]:
        """Whatever is made inside this with the owner's label goes with the run."""
        with self._gate.creating(), failing_the_attempt(self.api, action):
            self.launcher.start_janitor()
            yield

    def start(
        self, spec: EnvironmentSpec, image: Image, binds: list[str], cleanup: ExitStack
    ) -> Container:
        # The image's own entry point may start the services that its task is about.
        options = {"entrypoint": None, "command": shell_command(spec.processes)}
        # With no network the engine gives the container's own name no address.
        host = {
            "binds": binds,
            "extra_hosts": None if has_network(spec) else {HOST_NAME: "127.0.0.1"},
        }
        try:
            name, channel = self._start(spec, image.id, host, options, cleanup)
            self._check_mounts(name, image)
            container = self.with_first_shell(name, channel, spec, image, cleanup)
            limits = self._limits(spec)
            self.check_limits(container, limits["mem_limit"], limits["pids_limit"], spec.cpus)
            return container
        except AttemptError:
            if not self.api.is_remote:  # A remote one is waited for.
                with engine.explained("Docker does not answer"):
                    self.api.ping()
            raise

    def _check_mounts(self, container: str, image: Image) -> None:
        """A host folder or a named volume that the engine adds is the same for all attempts."""
        if self._has_checked_mounts:
            return
        with failing_the_attempt(self.api, "inspect the task's container"):
            mounts = self.api.inspect_container(container)["Mounts"] or ()
        own = {posixpath.normpath(f"/{volume.lstrip('/')}") for volume in image.volumes}
        for mount in mounts:
            path = posixpath.normpath(mount["Destination"])
            if mount["RW"] and mount["Type"] != "tmpfs" and path not in own:
                raise shared_mount_error(path)
        self._has_checked_mounts = True

    def check_limits(self, container: Container, memory: int, processes: int, cpus: float) -> None:
        """Note each limit that the container was to have, and lacks. Zero or less is no limit."""
        asked = {
            cgroups.MEMORY: memory,
            cgroups.PROCESSES: processes,
            cgroups.CPU: cpus if cpus < self.cores else 0,
        }
        texts = container.first_shell.read_cgroup(cgroups.FILES)
        missing = cgroups.missing(texts, {name: most for name, most in asked.items() if most > 0})
        with self._lock:
            if not self.missing_limits.issuperset(missing):
                self.missing_limits = self.missing_limits.union(missing)
                log.warning("%s", cgroups.note_on_containers(self.missing_limits))

    def with_first_shell(
        self,
        name: str,
        channel: Channel | None,
        spec: EnvironmentSpec,
        image: Image,
        cleanup: ExitStack,
    ) -> Container:
        """`channel` is attached to a container whose command is the shell."""
        if channel:
            patience = _ENTRY_POINT_SECONDS if image.has_entrypoint else None
            try:
                return Container(name, Shell(channel, start_seconds=patience))
            except Unresponsive:
                if not image.has_entrypoint:
                    raise
            # The entry point keeps running, and must not be held up by what it prints.
            threading.Thread(target=_drain, args=[channel], daemon=True).start()
        user = first_user(spec) or image.user
        connect = partial(self.execute, name, shell_command(spec.processes), user)
        shell = Shell(connect(), reopen=connect)
        cleanup.callback(shell.close)
        return Container(name, shell, shell_is_main_process=False)

    def execute(
        self, container: str, command: list[str], user: str, workdir: str | None = None
    ) -> Channel:
        with failing_the_attempt(self.api, "start a process in the task's container"):
            execution = self.api.exec_create(
                container, command, stdin=True, user=user, workdir=workdir
            )
            return AttachedStream(self.api.exec_start(execution["Id"], socket=True))

    def copy(
        self, original: Container, spec: EnvironmentSpec, image: Image, cleanup: ExitStack
    ) -> Container:
        """It shares only the network and volumes, so that a server left running still answers."""
        host: Json = {"network_mode": f"container:{original.id}"}
        if not any(volume.startswith(_PRIVATE_FOLDERS) for volume in image.volumes):
            host["volumes_from"] = [original.id]  # A commit leaves out what is in volumes.
        with self.creating("copy the task's container"):
            committed: str = self.api.commit(original.id)["Id"]
        cleanup.callback(self._remove_image, committed)
        program, *arguments = shell_command(spec.processes)
        options = {"entrypoint": [program], "command": arguments, "hostname": None}
        name, channel = self._start(spec, committed, host, options, cleanup)
        shell = Shell(channel)
        shell.skip_pids_of(original.first_shell)
        return Container(name, shell)

    def tunnel(self, beside: Container, image: Image, cleanup: ExitStack) -> Channel:
        """It has a container of its own, since a task's image need not have Python."""
        host = confinement(_TUNNEL) | {"network_mode": f"container:{beside.id}"}
        options = {"command": ["-S", "-c", source_of(multiplexer)], "hostname": None}
        with self.creating("start the relay"):
            return self._run_attached(image.id, host, options, cleanup)[1]

    def create_idle(self, image_id: str, cleanup: ExitStack, **host: object) -> str:
        """A container that is never started, through which files are read or written."""
        with self.creating("create a container"):
            name = self.launcher.create(image_id, {"network_mode": "none", **host})
        cleanup.callback(self.launcher.remove, name)
        return name

    def _start(
        self, spec: EnvironmentSpec, image_id: str, host: Json, options: Json, cleanup: ExitStack
    ) -> tuple[str, Channel]:
        options = {
            "user": first_user(spec),
            "working_dir": spec.workdir,
            "environment": dict(spec.variables),
            **options,
        }
        with self.creating("start the task's container"):
            return self._run_attached(image_id, self._limits(spec) | host, options, cleanup)

    def _run_attached(
        self, image_id: str, host: Json, options: Json, cleanup: ExitStack
    ) -> tuple[str, Channel]:
        name, channel = self.launcher.start(image_id, host, **options)
        cleanup.callback(self.launcher.remove, name)
        cleanup.callback(channel.close)
        return name, channel

    def memory_for(self, spec: EnvironmentSpec) -> int:
        return self.memory_share if spec.memory_bytes == SHARE_OF_MACHINE else spec.memory_bytes

    def cores_for(self, cpus: float) -> float:
        return min(cpus, self.cores)

    def _limits(self, spec: EnvironmentSpec) -> Json:
        size = spec.largest_file_bytes
        return confinement(spec) | {
            "network_mode": "bridge" if has_network(spec) else "none",
            "read_only": False,
            "tmpfs": None,
            "cap_add": CAPABILITIES,
            "mem_limit": self.memory_for(spec),
            "memswap_limit": self.memory_for(spec),
            "nano_cpus": int(self.cores_for(spec.cpus) * 1e9),
            "ulimits": [Ulimit(name="fsize", soft=size, hard=size)],
        }

    def _remove_image(self, image: str) -> None:
        with contextlib.suppress(*ENGINE_ERRORS):
            self.api.remove_image(image, force=True)

    def close(self) -> None:
        """The gate must be closed first."""
        self.launcher.close()


def first_user(spec: EnvironmentSpec) -> str | None:
    """In a container that began as another user, root would have none of its capabilities."""
    return "0" if spec.switches_user else spec.user


def has_network(spec: EnvironmentSpec) -> bool:
    return spec.network_enabled and not spec.refuses_network


def _drain(channel: Channel) -> None:
    with contextlib.suppress(EOFError):
        while True:
            channel.read()


@contextlib.contextmanager
def failing_the_attempt(api: Client, action: str) -> Iterator[None]:
    try:
        with outages.noticing_drops(api):
            yield
    except ENGINE_ERRORS as error:
        raise AttemptError(f"Docker could not {action}: {reason_of(error)}") from error
