"""Pairs the files that a container has changed with what its image holds."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack

from bench.sandbox.environments import diffs
from bench.sandbox.environments.container_files import ADDED, REMOVED, ContainerFiles
from bench.sandbox.environments.containers import Containers
from bench.sandbox.environments.diffs import Change
from bench.sandbox.guest.files import FILE, Entry

_MOST_READ = 20  # Each takes the engine a while.
_MOST_REMEMBERED = 200


class Originals:
    """Remembers what it has read, since the attempts at a problem change the same few files."""

    def __init__(self, containers: Containers) -> None:
        self._containers = containers
        self._lock = threading.Lock()
        self._known: dict[tuple[str, str], bytes | None] = {}

    def changes(self, image_id: str, entries: list[Entry], how: Mapping[str, int]) -> list[Change]:
        """`entries` are the container's files now, and `how` is the engine's list of changes."""
        now = {entry.path: entry.content for entry in entries if entry.kind == FILE}
        old = [path for path in now if how.get(path) != ADDED and diffs.is_work(path)]
        before = self._read(image_id, sorted(old, key=diffs.is_installed)[:_MOST_READ])
        removed = [Change(path, b"", None, False) for path, kind in how.items() if kind == REMOVED]
        return removed + [
            Change(path, None, after)
            if how.get(path) == ADDED
            else Change(path, before.get(path) or b"", after, before.get(path) is not None)
            for path, after in now.items()
        ]

    def _read(self, image_id: str, paths: list[str]) -> dict[str, bytes | None]:
        with self._lock:
            found = {p: self._known[image_id, p] for p in paths if (image_id, p) in self._known}
        if missing := [path for path in paths if path not in found]:
            with ExitStack() as cleanup:
                container = self._containers.create_idle(image_id, cleanup)
                files = ContainerFiles(self._containers.api, container)
                found |= {path: _content(files, path) for path in missing}
        with self._lock:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            self._known.update(((image_id, path), content) for path, content in found.items())
        return found


def _content(files: ContainerFiles, path: str) -> bytes | None:
    found = files.find(path)
    if not (found and found.is_file and found.size <= diffs.LARGEST_FILE_BYTES):
        return None
    return files.content(path)
