"""Wipes what an attempt wrote, and notices what cannot be wiped."""

from __future__ import annotations

import contextlib
import os
import stat

from .control import ISOLATED

_IPC_TABLES = ("/proc/sysvipc/shm", "/proc/sysvipc/sem", "/proc/sysvipc/msg")


class Hygiene:
    """Made while the sandbox is clean, so that it knows what clean looks like."""

    def __init__(self, scratch: list[str], servers: list[int]) -> None:
        folders = [folder for folder in scratch if os.path.isdir(folder)]
        # Held open: where the root is a FUSE file system, each path costs a trip to its daemon.
        self._folders = {folder: os.open(folder, os.O_RDONLY) for folder in folders}
        # Only a folder's owner can give it a mode, attributes or times of their choosing.
        self._own_folders = [f for f in folders if os.stat(f).st_uid == os.getuid()]
        self._lasting = os.getppid(), os.getpid()
        self._tables: list[int] = []
        self.watch(servers)

    def watch(self, servers: list[int]) -> None:
        """Call it, between attempts, when the fork servers have changed."""
        for table in self._tables:
            os.close(table)
        self._pids = (*self._lasting, *servers)
        # A process may change the limits of any other of the same user, and children inherit them.
        tables = [
            *(_IPC_TABLES if ISOLATED else ()),
            *(f"/proc/{pid}/limits" for pid in self._pids),
        ]
        self._tables = [os.open(path, os.O_RDONLY) for path in tables if os.path.exists(path)]
        self._clean = self._state()

    def restore(self) -> bool:
        """Empty the scratch folders. False means that the sandbox must not be used again."""
        try:
            for folder, opened in self._folders.items():
                if os.listdir(opened):
                    empty(folder)
            for folder in self._own_folders:
                os.utime(folder)
            return self._state() == self._clean
        except (OSError, RecursionError):
            return False

    def _state(self) -> list[object]:
        state: list[object] = [os.pread(table, 4096, 0) for table in self._tables]
        for folder in self._own_folders:
            found = os.stat(folder)
            state += [found.st_ino, found.st_mode]
            with contextlib.suppress(OSError):
                state.append(os.listxattr(folder))
        for pid in self._pids:
            state += [os.getpriority(os.PRIO_PROCESS, pid), os.sched_getaffinity(pid)]
            state.append(os.sched_getscheduler(pid))
        return state


def empty(folder: str) -> None:
    for name in os.listdir(folder):
        path = os.path.join(folder, name)
        if stat.S_ISDIR(os.lstat(path).st_mode):
            os.chmod(path, 0o700)
            empty(path)
            os.rmdir(path)
        else:
            os.unlink(path)
