"""The part of a cluster's environments that runs on a node, inside its actor."""

import io
import queue
import tarfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from bench.core.environment import EnvironmentSpec, ExecResult
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected
from bench.core.specs import SandboxSpec
from bench.paths import temporary_folder
from bench.sandbox.environments import LocalEnvironments
from bench.sandbox.environments.base import LocalEnvironment
from bench.sandbox.folders import build_files

T = TypeVar("T")


def pack_folder(folder: Path) -> bytes:
    """For `NodeEnvironments.build`, since machines share no disk."""
    archive, folder = io.BytesIO(), folder.resolve()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for path in (folder, *build_files(folder)):
            tar.add(path, path.relative_to(folder), recursive=False)
    return archive.getvalue()


def moved_to(folder: Path, spec: EnvironmentSpec) -> EnvironmentSpec:
    """With its Dockerfile and its Compose project in `folder`."""
    return replace(
        spec,
        dockerfile=spec.dockerfile and folder / spec.dockerfile.name,
        compose=spec.compose and replace(spec.compose, folder=folder),
    )


class NodeEnvironments:
    """The driver names each environment, pipe and command that streams by a key."""

    def __init__(self, provider: SandboxSpec) -> None:
        self.local = LocalEnvironments(provider)
        self._open: dict[str, Any] = {}
        self._kept_folders = ExitStack()
        self._streams: dict[str, queue.SimpleQueue[str | ExecResult | Exception]] = {}

    def build(self, spec: EnvironmentSpec, folder: bytes, name: Path) -> Path:
        """Make the images, and return the path by which `local` remembers them or their failure.

        `name` is the end of the folder's path on the driver, for messages.
        """
        with ExitStack() as cleanup:
            # A Compose project mounts copies of its files for each attempt.
            holder = self._kept_folders if spec.compose else cleanup
            path = holder.enter_context(temporary_folder()) / name
            with tarfile.open(fileobj=io.BytesIO(folder)) as tar:
                tar.extraction_filter = lambda entry, _: entry  # As the driver packed it.
                tar.extractall(path)
            try:
                self.local.check(moved_to(path, spec))
            except BenchError as error:
                if isinstance(error.__cause__, Disconnected):  # That is not remembered.
                    raise error.__cause__ from None
        return path

    def open(self, key: str, spec: EnvironmentSpec) -> tuple[Json, list[str]]:
        """Returns the environment's description, and the notes so far."""
        self._open[key] = self.local.open(spec)
        return self._open[key].description, self.local.notes()

    def hold_image(self, key: str, spec: EnvironmentSpec) -> None:
        """Until `remove`."""
        self._open[key] = ExitStack()
        self._open[key].enter_context(self.local.holding(spec))

    def use(self, key: str, function: Callable[[LocalEnvironment], T]) -> T | FileNotFoundError:
        try:
            return function(self._environment(key))
        except FileNotFoundError as error:  # Raised, it would reach the driver as an AttemptError.
            return error

    def hold(self, key: str, new_key: str, make: Callable[[LocalEnvironment], object]) -> None:
        self._open[new_key] = make(self._environment(key))

    def start_command(self, key: str, stream: str, command: str, options: dict[str, Any]) -> None:
        environment = self._environment(key)
        events = self._streams[stream] = queue.SimpleQueue()

        def forward(text: str) -> None:
            if stream not in self._streams:
                raise AttemptError("Nobody reads the command's output any more.")
            events.put(text)

        def run() -> None:
            try:
                events.put(environment.exec(command, on_output=forward, **options))
            except Exception as error:
                events.put(error)

        threading.Thread(target=run, daemon=True).start()

    def next_output(self, stream: str) -> tuple[str, ExecResult | None]:
        """Waits for more output, and gives the result with the last of it."""
        events, texts = self._streams[stream], []
        event = events.get()
        with suppress(queue.Empty):
            while isinstance(event, str):
                texts.append(event)
                event = events.get_nowait()
        if isinstance(event, str):
            return "".join(texts), None
        del self._streams[stream]
        if isinstance(event, Exception):
            raise event
        return "".join(texts), event

    def abandon(self, stream: str) -> None:
        """The command is killed when it next prints."""
        self._streams.pop(stream, None)

    def remove(self, keys: list[str]) -> None:
        for key in keys:
            if environment := self._open.pop(key, None):
                environment.close()

    def _environment(self, key: str) -> LocalEnvironment:
        environment: LocalEnvironment | None = self._open.get(key)
        if environment:
            return environment
        raise AttemptError("The attempt's container has been closed.")

    def close(self) -> None:
        self.local.close()
        self._kept_folders.close()
