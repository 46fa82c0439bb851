"""The part of a cluster's environments that runs on a node, inside its actor."""

import io
import queue
import tarfile
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from bench.core.environment import EnvironmentSpec, ExecResult
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected
from bench.core.specs import SandboxSpec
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


class NodeEnvironments:
    """The driver names each environment, and each command that streams, by a key."""

    def __init__(self, provider: SandboxSpec) -> None:
        self.local = LocalEnvironments(provider)
        self._open: dict[str, LocalEnvironment] = {}
        self._streams: dict[str, queue.SimpleQueue[str | ExecResult | Exception]] = {}

    def build(self, spec: EnvironmentSpec, folder: bytes, name: Path) -> Path:
        """Make the image, and return the path by which `local` remembers it or its failure.

        `name` is the end of the Dockerfile's path on the driver, for messages.
        """
        with tempfile.TemporaryDirectory(prefix="bench-task-") as scratch:
            dockerfile = scratch / name
            with tarfile.open(fileobj=io.BytesIO(folder)) as tar:
                tar.extraction_filter = lambda entry, _: entry  # As the driver packed it.
                tar.extractall(dockerfile.parent)
            try:
                self.local.check(replace(spec, dockerfile=dockerfile))
            except BenchError as error:
                if isinstance(error.__cause__, Disconnected):  # That is not remembered.
                    raise error.__cause__ from None
        return dockerfile

    def open(self, key: str, spec: EnvironmentSpec) -> tuple[Json, list[str]]:
        """Returns the environment's description, and the notes so far."""
        self._open[key] = self.local.open(spec)
        return self._open[key].description, self.local.notes()

    def use(self, key: str, function: Callable[[LocalEnvironment], T]) -> T | FileNotFoundError:
        try:
            return function(self._environment(key))
        except FileNotFoundError as error:  # Raised, it would reach the driver as an AttemptError.
            return error

    def isolate(self, key: str, new_key: str, user: str | None) -> None:
        self._open[new_key] = self._environment(key).isolated(user)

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
        if environment := self._open.get(key):
            return environment
        raise AttemptError("The attempt's container has been closed.")

    def close(self) -> None:
        self.local.close()
