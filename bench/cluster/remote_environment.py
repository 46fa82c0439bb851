"""An attempt's environment on a node, as the driver uses it."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Any

from bench.cluster.session import Held
from bench.core.environment import ExecResult
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected
from bench.sandbox.environments.protocols import Pipe, Tree
from bench.sandbox.environments.uploads import read_source
from bench.sandbox.guest.files import Entry


@dataclass(frozen=True)
class RemoteEnvironment:
    description: Json
    _node: Held
    _key: str
    _all_keys: list[str]
    """Its own, and those of what was made of it."""
    _place: ExitStack

    def exec(
        self,
        command: str,
        *,
        stdin: str | bytes = "",
        variables: Mapping[str, str] | None = None,
        cwd: str | None = None,
        user: str | None = None,
        timeout: float = 600,
        on_output: Callable[[str], object] | None = None,
    ) -> ExecResult:
        options = {
            "stdin": stdin,
            "cwd": cwd,
            "user": user,
            "timeout": timeout,
            "variables": dict(variables or {}),
        }
        if on_output:
            return self._stream(command, options, on_output)
        result: ExecResult = self._use(methodcaller("exec", command, **options))
        return result

    def _stream(
        self, command: str, options: Json, on_output: Callable[[str], object]
    ) -> ExecResult:
        stream = new_key()
        self._node.call(methodcaller("start_command", self._key, stream, command, options))
        result: ExecResult | None = None
        while result is None:
            text, result = self._node.call(methodcaller("next_output", stream))
            try:
                if text:
                    on_output(text)
            except Exception:
                self._node.call(methodcaller("abandon", stream))
                raise
        return result

    def upload(self, path: str, source: str | bytes | Path) -> None:
        self.write(path, read_source(source))

    def download(self, path: str) -> bytes:
        content: bytes = self._use(methodcaller("download", path))
        return content

    def isolated(self, user: str | None = None) -> "RemoteEnvironment":
        return replace(self, _key=self._hold(methodcaller("isolated", user)))

    def snapshot(self) -> bytes:
        snapshot: bytes = self._use(methodcaller("snapshot"))
        return snapshot

    def diff(self) -> str:
        diff: str = self._use(methodcaller("diff"))
        return diff

    def restore(self, snapshot: bytes) -> None:
        self._use(methodcaller("restore", snapshot))

    def close(self) -> None:
        with self._place, suppress(AttemptError, BenchError):  # What the attempt found stands.
            self._node.call(methodcaller("remove", self._all_keys))

    # The rest is for a writable one.

    def write(self, path: str, entries: list[Entry]) -> None:
        self._use(methodcaller("write", path, entries))

    def merge(self, path: str, entries: list[Entry]) -> None:
        self._use(methodcaller("merge", path, entries))

    def read_tree(
        self, path: str, most_bytes: int, service: str | None = None, exclude: Sequence[str] = ()
    ) -> Tree:
        tree: Tree = self._use(methodcaller("read_tree", path, most_bytes, service, exclude))
        return tree

    def exec_in(self, service: str, command: str, user: str | None, timeout: float) -> ExecResult:
        result: ExecResult = self._use(methodcaller("exec_in", service, command, user, timeout))
        return result

    def failed_services(self) -> list[str]:
        return list(self._use(methodcaller("failed_services")))

    def spawn(self, command: list[str]) -> Pipe:
        return _RemotePipe(self._node, self._hold(methodcaller("spawn", command)))

    def open_tunnel(self) -> Pipe:
        return _RemotePipe(self._node, self._hold(methodcaller("open_tunnel")))

    def interrupt(self) -> None:
        self._use(methodcaller("interrupt"))

    def is_idle(self) -> bool:
        return bool(self._use(methodcaller("is_idle")))

    def for_tests(self, user: str | None, *, in_copy: bool) -> "RemoteEnvironment":
        key = self._hold(methodcaller("for_tests", user, in_copy=in_copy))
        return replace(self, _key=key, _all_keys=[key], _place=ExitStack())

    def set_user(self, user: str | None) -> None:
        self._use(methodcaller("set_user", user))

    def set_network(self, *, is_open: bool) -> None:
        self._use(methodcaller("set_network", is_open=is_open))

    def _hold(self, make: Callable[[Any], object]) -> str:
        """Keep what `make` makes of it on the node, under the key that is returned."""
        key = new_key()
        self._all_keys.append(key)
        self._node.call(methodcaller("hold", self._key, key, make))
        return key

    def _use(self, function: Callable[[Any], object]) -> Any:
        result = self._node.call(methodcaller("use", self._key, function))
        if isinstance(result, FileNotFoundError):
            raise result
        return result


@dataclass(frozen=True)
class _RemotePipe:
    _node: Held
    _key: str

    def send(self, data: bytes, /) -> None:
        try:
            self._node.call(methodcaller("use", self._key, methodcaller("send", data)))
        except (AttemptError, BenchError) as error:
            raise BrokenPipeError from error

    def read(self) -> bytes:
        try:
            data: bytes = self._node.call(methodcaller("use", self._key, methodcaller("read")))
        except Disconnected:
            raise
        except (AttemptError, BenchError) as error:  # Any other error of the node's arrives so.
            raise EOFError from error
        return data

    def complaints(self) -> str:
        return str(self._node.call(methodcaller("use", self._key, methodcaller("complaints"))))

    def close(self) -> None:
        with suppress(AttemptError, BenchError):
            self._node.call(methodcaller("remove", [self._key]))


def new_key() -> str:
    return os.urandom(8).hex()
