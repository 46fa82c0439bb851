"""The examiner's fork servers, by the libraries that they have imported.

A job's server has no library that the job does not name, so earlier jobs decide only its speed.
"""

from __future__ import annotations

import re
import signal
from typing import Any, Iterator

from .control import Control, kill

_IMPORT = re.compile(r"^(?:import +([^#;\n]+)|from +([\w.]+) +import +(\([^)]*|[^#;\n]+))", re.M)
_MODULE = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
# Code that touches these may be preparing for an import, which must then come after it.
_PREPARES_IMPORTS = re.compile(r"environ|putenv|sys\.(?:path|modules|meta_path)|__import__")
_SLOW_IN_THE_STANDARD_LIBRARY = {"asyncio", "unittest"}
_MOST_LIBRARIES = 32
_MOST_NEEDLESS = 2000
_PROCESSES_FOR_EACH_SERVER = 16


class _Server:
    def __init__(self, control: Control, parent: _Server | None = None) -> None:
        self.control = control
        self.parent = parent
        self.libraries: set[str] = set()
        self.milliseconds = self.own_bytes = 0
        self.needless: set[str] = set()
        """What it has loaded along the way, or cannot load for its forks."""

    def could_gain(self, library: str) -> bool:
        """To find out by trying costs two forks of a large process."""
        if library in self.needless or any(
            f"{held}.".startswith(f"{library}.") for held in self.libraries
        ):
            return False
        return self.parent is None or self.parent.could_gain(library)


class Servers:
    def __init__(self, first: Control, settings: dict[str, Any]) -> None:
        self._first = _Server(first)
        self._others: list[_Server] = []  # The one that was used last comes last.
        self._quick = set(settings["standard_library"]) - _SLOW_IN_THE_STANDARD_LIBRARY
        self._most = max(settings["processes"] // _PROCESSES_FOR_EACH_SERVER, 1)
        self._most_bytes = settings["memory_bytes"] // 2
        self.changes = 0
        """How often one was started or tried."""

    @property
    def pids(self) -> list[int]:
        return [server.control.pid for server in (self._first, *self._others)]

    def wake(self) -> None:
        """A program may have stopped one that was not in use."""
        if self._others:
            for pid in self.pids:
                kill(pid, signal.SIGCONT)

    def having(self, libraries: list[str]) -> Control:
        if not libraries:
            return self._first.control
        fitting = [server for server in self._others if server.libraries.issubset(libraries)]
        server = max(fitting, key=lambda server: server.milliseconds, default=self._first)
        for library in libraries:
            if library not in server.libraries and server.could_gain(library):
                server = self._extended(server, library)
        self._note_use(server)
        return server.control

    def libraries_in(self, sources: list[str], local: set[str]) -> list[str]:
        """What the sources, in the order in which they run, import at their top level."""
        found: dict[str, None] = {}
        for source in sources:
            if "import" not in source or not any(map(self._is_slow, _imported(source))):
                continue
            early, *late = _PREPARES_IMPORTS.split(source, maxsplit=1)
            for name in _imported(early):
                parts = name.split(".")
                if parts[0] not in self._quick and parts[0] not in local and len(name) < 200:
                    found.update((".".join(parts[: n + 1]), None) for n in range(len(parts)))
            if late and any(map(self._is_slow, _imported(late[0]))):
                break
        # In one order for all jobs, so that they share the servers for their first libraries.
        return sorted(found, key=lambda name: (name.count("."), name))[:_MOST_LIBRARIES]

    def _is_slow(self, name: str) -> bool:
        return name.partition(".")[0] not in self._quick

    def _extended(self, parent: _Server, library: str) -> _Server:
        self.changes += 1
        extension = parent.control.extend(library)
        if not extension:
            if len(parent.needless) > _MOST_NEEDLESS:
                parent.needless.clear()
            parent.needless.add(library)
            return parent
        server = _Server(extension[0], parent)
        server.libraries = {*parent.libraries, library}
        server.milliseconds, server.own_bytes = parent.milliseconds + extension[1], extension[2]
        self._others.append(server)
        self._note_use(server)
        while len(self._others) > 1 and self._are_too_many():
            oldest = next(other for other in self._others if other is not server)
            self._others.remove(oldest)
            oldest.control.close()
        return server

    def _note_use(self, server: _Server | None) -> None:
        """Its ancestors count as used later still, since more jobs can start from them."""
        while server:
            if server in self._others:
                self._others.remove(server)
                self._others.append(server)
            server = server.parent

    def _are_too_many(self) -> bool:
        held: set[_Server] = set()
        for alive in self._others:
            server: _Server | None = alive
            while server:  # What an ancestor loaded is held for as long as a descendant lives.
                held.add(server)
                server = server.parent
        memory = sum(server.own_bytes for server in held)
        return len(self._others) > self._most or memory > self._most_bytes


def _imported(source: str) -> Iterator[str]:
    """With each name of a `from` statement, since it may be a module."""
    for plain, package, names in _IMPORT.findall(source):
        for item in (plain or names).lstrip("(").split(","):
            name = ".".join(filter(None, [package, *item.replace("*", "").split()[:1]]))
            if _MODULE.fullmatch(name):
                yield name
