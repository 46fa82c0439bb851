"""The Environment protocol, once for both kinds of sandbox."""

import codecs
import posixpath
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from bench.core.environment import EnvironmentSpec, ExecResult
from bench.core.errors import AttemptError
from bench.core.records import Json
from bench.sandbox.environments import commands, diffs
from bench.sandbox.environments.shell import Shell
from bench.sandbox.environments.uploads import read_source
from bench.sandbox.guest.files import Entry

MOST_DOWNLOAD_BYTES = 64 << 20


class Box(Protocol):
    """What differs between a scratch shell and a container. Paths are absolute and normalised."""

    workdir: str
    variables: Mapping[str, str]
    """Those of the spec that the shell does not have already."""

    def shell(self, user: str | None) -> Shell:
        """None is the environment's own user."""

    def write(self, path: str, entries: list[Entry]) -> None: ...

    def read(self, path: str, most_bytes: int) -> bytes: ...

    def isolated(self, user: str | None) -> "Box": ...

    def snapshot(self) -> bytes: ...

    def changes(self) -> list[diffs.Change]: ...

    def restore(self, snapshot: bytes) -> None: ...


@dataclass
class _Shared:
    """Between an environment and what `isolated` makes of it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    closing: threading.Lock = field(default_factory=threading.Lock)
    is_new: bool = True
    given: dict[str, bytes] = field(default_factory=dict)
    """The files that were put there for the attempt, by path."""


@dataclass(frozen=True, eq=False)
class LocalEnvironment:
    """Calls take turns, except `close`, which ends the one under way."""

    description: Json
    _spec: EnvironmentSpec
    _box: Box
    _cleanup: ExitStack
    _is_isolated: bool = False
    _shared: _Shared = field(default_factory=_Shared)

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
        folder = posixpath.join(self._box.workdir, cwd) if cwd else self._box.workdir
        variables = {**self._box.variables, **(variables or {})}
        script = commands.script(command, variables, folder, needs_folder=bool(cwd))
        data = stdin.encode(errors="replace") if isinstance(stdin, str) else stdin
        prepared = commands.Command(
            script, timeout, commands.escaped(data, self._spec.memory_bytes)
        )
        decoder, shown = codecs.getincrementaldecoder("utf-8")("replace"), 0

        def show(chunk: bytes, is_last: bool = False) -> None:
            nonlocal shown
            shown += len(chunk)
            if on_output and (text := decoder.decode(chunk, is_last)):
                on_output(text)

        with self._shared.lock:
            self._shared.is_new = False
            shell = self._box.shell(user)
            try:
                finished = shell.run(prepared, show)
            finally:
                if self._is_isolated:
                    shell.kill_others()
        show(finished.output[shown:], is_last=True)
        output = finished.output.decode(errors="replace")
        return ExecResult(finished.status, output, finished.killed_for)

    def upload(self, path: str, source: str | bytes | Path) -> None:
        self.write(path, read_source(source))

    def write(self, path: str, entries: list[Entry]) -> None:
        """The second half of `upload`, for a source that was read on another machine."""
        target = self._absolute(path)
        if target == "/":
            raise AttemptError("An upload cannot replace the root folder. Name a path below it.")
        with self._shared.lock:
            self._shared.is_new = False
            self._box.write(target, entries)

    def download(self, path: str) -> bytes:
        with self._shared.lock:
            return self._box.read(self._absolute(path), MOST_DOWNLOAD_BYTES)

    def _absolute(self, path: str) -> str:
        if not path or "\0" in path:
            raise AttemptError(f"{path!r} is not a path. Name a file or a folder.")
        return "/" + posixpath.normpath(posixpath.join(self._box.workdir, path)).lstrip("/")

    def isolated(self, user: str | None = None) -> "LocalEnvironment":
        with self._shared.lock:
            return replace(self, _box=self._box.isolated(user), _is_isolated=True)

    def snapshot(self) -> bytes:
        with self._shared.lock:
            return self._box.snapshot()

    def diff(self) -> str:
        given = dict(self._shared.given)
        for path, content in self._spec.files.items():
            data = content.encode(errors="replace") if isinstance(content, str) else content
            given.setdefault(self._absolute(path), data)
        with self._shared.lock:
            changes = {change.path: change for change in self._box.changes()}
        for path, content in given.items():
            after = changes[path].after if path in changes else None
            changes[path] = diffs.Change(path, content, after)
        return diffs.unified(changes.values())

    def restore(self, snapshot: bytes) -> None:
        with self._shared.lock:
            if not self._shared.is_new:  # A file that the attempt deleted could otherwise be back.
                raise AttemptError(
                    "A snapshot can be restored only in a new environment. "
                    "Restore it before any command or upload: it holds the spec's files too."
                )
            self._shared.is_new = False
            self._box.restore(snapshot)

    def close(self) -> None:
        with self._shared.closing:
            self._cleanup.close()
