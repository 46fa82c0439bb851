"""Containers made from a task's own image, with a writable root, for one attempt each."""

import contextlib
import io
import tarfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import docker
import docker.errors
from docker.types import Ulimit

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError
from bench.sandbox import engine
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import Client
from bench.sandbox.gate import Gate
from bench.sandbox.images.dockerfiles import task_files
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers.backend import Channel
from bench.sandbox.providers.docker import AttachedStream, attach, confinement, create
from bench.sandbox.shell import Shell, shell_command

# What root needs to own its files, change user and serve on low ports. Nothing reaches the host.
_CAPABILITIES = [
    *("CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID", "NET_BIND_SERVICE")
]
_PRIVATE_FOLDERS = ("/logs", "/tests")


@dataclass(frozen=True)
class ContainerSpec:
    image: Image
    limits: EnvironmentSpec
    cpus: float = 1
    largest_file_bytes: int = 10 << 30
    agent_user: str | None = None
    verifier_user: str | None = None
    """For either user, None is the image's own."""
    workdir: str | None = None
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_one_user(self) -> bool:
        return self.agent_user == self.verifier_user


class TaskContainers:
    """Starts a run's task containers, and sees that none outlives it."""

    def __init__(self, api: Client, places: int | None = None) -> None:
        self.api = api
        self.gate = Gate(places)
        with engine.explained("Docker does not answer"):
            self._cores: int = api.info()["NCPU"]
        self._owner = engine.new_owner()
        self._janitor = engine.Janitor(api, self._owner)

    @contextlib.contextmanager
    def open(self, spec: ContainerSpec) -> Iterator["TaskContainer"]:
        with self.gate.place, self.started(spec, spec.image.id, {}) as container:
            if spec.has_one_user:
                yield container
                return
            with container.shell_as(spec.agent_user, {}) as container.shell:
                yield container

    @contextlib.contextmanager
    def started(
        self, spec: ContainerSpec, image_id: str, host: Mapping[str, object], **options: Any
    ) -> Iterator["TaskContainer"]:
        size = spec.largest_file_bytes
        own = {
            "read_only": False,
            "tmpfs": None,
            "cap_add": _CAPABILITIES,
            "mem_limit": spec.limits.memory_bytes,
            "memswap_limit": spec.limits.memory_bytes,
            "nano_cpus": int(min(spec.cpus, self._cores) * 1e9),
            "ulimits": [Ulimit(name="fsize", soft=size, hard=size)],
        }
        options = {
            "entrypoint": None,  # The image's own may start the services that its task is about.
            "command": shell_command(spec.limits.processes),
            # In a container that began as another user, root would have none of its capabilities.
            "user": spec.agent_user if spec.has_one_user else "0",
            "working_dir": spec.workdir,
            "environment": dict(spec.environment),
            **options,
        }
        with contextlib.ExitStack() as cleanup:
            with self.gate.creating(), _failing_the_attempt(self.api, "start the task's container"):
                host = {**confinement(spec.limits), **own, **host}
                name = create(self.api, image_id, self._owner, host, **options)
                cleanup.callback(self._remove, name)
                channel = attach(self.api, name, {})
                cleanup.callback(channel.close)
                self.api.start(name)
            yield TaskContainer(self, spec, name, Shell(channel))

    def _remove(self, container: str) -> None:
        with contextlib.suppress(docker.errors.DockerException, OSError):
            engine.remove_container(self.api, container)

    def close(self) -> None:
        self.gate.close()
        with contextlib.suppress(docker.errors.DockerException, OSError):
            engine.remove_containers(self.api, self._owner)
            self._janitor.dismiss()
        self.api.close()


class TaskContainer:
    def __init__(self, run: TaskContainers, spec: ContainerSpec, name: str, shell: Shell) -> None:
        self.name = name
        self.shell = shell
        self._run = run
        self._api = run.api
        self._spec = spec

    def replace(self, folders: Mapping[str, Path | None]) -> None:
        """Put copies of host folders, or for None an empty one, in place of whatever is there.

        The engine does it, so that it depends on no program in the container.
        """
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w") as tar:
            for target, source in folders.items():
                _add_folder(tar, target.strip("/"), source)
        with _failing_the_attempt(self._api, "copy files into the task's container"):
            self._api.put_archive(self.name, "/", archive.getvalue())

    @contextlib.contextmanager
    def shell_as(self, user: str | None, environment: Mapping[str, str]) -> Iterator[Shell]:
        """Another shell, as `user` or else as the image's own."""
        connect = partial(self._connect, user, environment)
        with contextlib.closing(Shell(connect(), reopen=connect)) as shell:
            yield shell

    def _connect(self, user: str | None, environment: Mapping[str, str]) -> Channel:
        with _failing_the_attempt(self._api, "start a shell in the task's container"):
            described = self._api.inspect_image(self._spec.image.id)  # type: ignore[no-untyped-call]
            execution = self._api.exec_create(
                self.name,
                shell_command(self._spec.limits.processes),
                stdin=True,
                user=user or described["Config"].get("User") or "0",
                environment=dict(environment),
            )
            return AttachedStream(self._api.exec_start(execution["Id"], socket=True), {})

    @contextlib.contextmanager
    def for_verifier(
        self, environment: Mapping[str, str]
    ) -> Iterator[tuple["TaskContainer", Shell]]:
        """These files, and the verifier's shell, where no process of the agent can reach them.

        That is this container if nothing was left running. Otherwise it is a copy that shares only
        the network, so that a server which was left running still answers.
        """
        user = self._spec.verifier_user
        if not self._spec.has_one_user:
            self.shell.close()
        with self.shell_as(user, environment) as shell:
            if shell.is_alone():
                yield self, shell
                return
        with self._copy() as copy, copy.shell_as(user, environment) as shell:
            yield copy, shell

    @contextlib.contextmanager
    def _copy(self) -> Iterator["TaskContainer"]:
        host: dict[str, object] = {"network_mode": f"container:{self.name}"}
        if not any(volume.startswith(_PRIVATE_FOLDERS) for volume in self._spec.image.volumes):
            host["volumes_from"] = [self.name]  # A commit leaves out what is in volumes.
        with (
            self._run.gate.creating(),
            _failing_the_attempt(self._api, "copy the task's container"),
        ):
            image: str = self._api.commit(self.name)["Id"]
        program, *arguments = shell_command(self._spec.limits.processes)
        options = {"entrypoint": [program], "command": arguments, "hostname": None}
        try:
            with self._run.started(self._spec, image, host, **options) as copy:
                yield copy
        finally:
            with contextlib.suppress(docker.errors.DockerException, OSError):
                self._api.remove_image(image, force=True)


def _add_folder(tar: tarfile.TarFile, target: str, source: Path | None) -> None:
    def add(name: str, kind: bytes, mode: int, content: bytes = b"", link: str = "") -> None:
        entry = tarfile.TarInfo(name)
        entry.type, entry.mode, entry.size, entry.linkname = kind, mode, len(content), link
        tar.addfile(entry, io.BytesIO(content))

    # Unpacking a folder removes a link of that name, and unpacking a file removes a whole folder.
    for parent in reversed(Path(target).parents[:-1]):
        add(parent.as_posix(), tarfile.DIRTYPE, 0o755)
    add(target, tarfile.REGTYPE, 0o644)
    add(target, tarfile.DIRTYPE, 0o755 if source else 0o777)
    for path in task_files(source) if source else ():
        name = f"{target}/{path.relative_to(source or '').as_posix()}"
        if path.is_symlink():
            add(name, tarfile.SYMTYPE, 0o777, link=str(path.readlink()))
        elif path.is_dir():
            add(name, tarfile.DIRTYPE, 0o755)
        elif path.suffix == ".sh":  # As saved on Windows, bash could not read it.
            script = path.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
            add(name, tarfile.REGTYPE, 0o755, script)
        elif path.is_file():
            mode = 0o755 if path.stat().st_mode & 0o100 else 0o644
            add(name, tarfile.REGTYPE, mode, path.read_bytes())


@contextlib.contextmanager
def _failing_the_attempt(api: Client, action: str) -> Iterator[None]:
    try:
        with outages.noticing_drops(api):
            yield
    except (docker.errors.DockerException, OSError) as error:
        reason = getattr(error, "explanation", None) or error
        raise AttemptError(f"Docker could not {action}: {reason}") from error
