"""The WritableEnvironment protocol, for a container on an engine that this process talks to."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

from bench.core.environment import ExecResult
from bench.sandbox.environments.base import LocalEnvironment
from bench.sandbox.environments.containers import failing_the_attempt
from bench.sandbox.environments.protocols import Pipe, Tree
from bench.sandbox.environments.writable import ContainerBox, WritableBox
from bench.sandbox.guest.files import FILE, Entry
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers.attached import AttachedStream

_KEPT_OUTPUT_BYTES = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalWritableEnvironment(LocalEnvironment):
    own_image: Callable[[], Image]
    """Gives bench's own, which has Python."""

    @property
    def _container(self) -> ContainerBox:
        assert isinstance(self._box, ContainerBox)
        return self._box

    @property
    def _agents(self) -> WritableBox:
        assert isinstance(self._box, WritableBox), "not once the tests have been brought in"
        return self._box

    def merge(self, path: str, entries: list[Entry]) -> None:
        folder = self._absolute(path)
        with self._shared.lock:
            self._shared.is_new = False
            self._agents.merge(folder, entries)
        files = {folder.rstrip("/") + e.path: e.content for e in entries if e.kind == FILE}
        self._shared.given.update(files)

    def read_tree(
        self, path: str, most_bytes: int, service: str | None = None, exclude: Sequence[str] = ()
    ) -> Tree:
        with self._shared.lock:
            return self._container.read_tree(self._absolute(path), most_bytes, service, exclude)

    def exec_in(self, service: str, command: str, user: str | None, timeout: float) -> ExecResult:
        box, output, deadline = self._container, b"", time.monotonic() + timeout
        api = box.containers.api
        with failing_the_attempt(api, f"run a command in the service {service}"):
            made = api.exec_create(box.id_of(service), ["sh", "-c", command], user=user or "")
            stream = AttachedStream(api.exec_start(made["Id"], socket=True))
            with closing(stream), suppress(EOFError):
                while time.monotonic() < deadline:
                    output = (output + stream.read())[-_KEPT_OUTPUT_BYTES:]
            status = api.exec_inspect(made["Id"])["ExitCode"]
        text = output.decode(errors="replace") + stream.complaints()
        return ExecResult(137, text, "time") if status is None else ExecResult(status, text)

    def failed_services(self) -> list[str]:
        api, services = self._container.containers.api, self._container.container.services
        with failing_the_attempt(api, "look at the task's services"):
            states = {name: api.inspect_container(one)["State"] for name, one in services.items()}
        return [name for name, state in states.items() if state["ExitCode"]]

    def spawn(self, command: list[str]) -> Pipe:
        box = self._container
        pipe = box.containers.execute(box.container.id, command, box.own_user, box.workdir)
        self._cleanup.callback(pipe.close)
        return pipe

    def open_tunnel(self) -> Pipe:
        box = self._container
        return box.containers.tunnel(box.container, self.own_image(), self._cleanup)

    def interrupt(self) -> None:
        self._agents.interrupt()

    def is_idle(self) -> bool:
        with self._shared.lock:
            return self._agents.is_idle()

    def for_tests(self, user: str | None, *, in_copy: bool) -> "LocalWritableEnvironment":
        cleanup = ExitStack()
        self._cleanup.callback(cleanup.close)
        with self._shared.lock:
            box = self._agents.for_tests(user, cleanup, in_copy=in_copy)
        return replace(self, _box=box, _cleanup=cleanup, _is_isolated=in_copy)

    def set_user(self, user: str | None) -> None:
        with self._shared.lock:
            self._agents.set_user(user)

    def set_network(self, *, is_open: bool) -> None:
        box = self._container
        api, name = box.containers.api, box.container.id
        old, new = ("none", "bridge") if is_open else ("bridge", "none")
        shell = box.container.first_shell
        with self._shared.lock, failing_the_attempt(api, "change the container's network"):
            if old in api.inspect_container(name)["NetworkSettings"]["Networks"]:
                were_unchanged = shell.mounts_are_unchanged()
                api.disconnect_container_from_network(name, old)
                api.connect_container_to_network(name, new)
                if were_unchanged:  # The engine has rewritten /etc/hosts.
                    shell.accept_mounts()
