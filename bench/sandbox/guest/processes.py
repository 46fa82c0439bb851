"""What the kernel says about the processes in this sandbox."""

from __future__ import annotations

import os
import time
from typing import NamedTuple

from .control import ISOLATED, others

_TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
_PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")


class Usage(NamedTuple):
    cpu_seconds: float
    memory_bytes: int
    """A page that several processes share counts for each."""
    pids: list[int]
    busy: bool
    alive: bool


def own_cpu_seconds(pid: int) -> float:
    """CPU time of one process, without its children: one system call, where `usage` reads /proc."""
    try:
        return time.clock_gettime((~pid << 3) | 2)  # What clock_getcpuclockid(3) returns.
    except OSError:
        return 0.0


def usage(candidate: int) -> Usage:
    """What the candidate and its descendants have used. To be called by the examiner."""
    ticks = memory_pages = 0
    busy = alive = False
    pids = []
    for pid in others():
        fields = _stat(pid)
        # With no sandbox, the candidate's are those of its session.
        if fields and (ISOLATED or candidate in (pid, int(fields[3]))):
            pids.append(pid)
            ticks += sum(map(int, fields[11:15]))
            memory_pages += int(fields[21])
            threaded = int(fields[17]) > 1  # The state is the first thread's alone.
            busy = busy or fields[0] in b"RD" or (threaded and _has_running_thread(pid))
            alive = alive or (pid == candidate and (fields[0] != b"Z" or threaded))
    return Usage(ticks / _TICKS_PER_SECOND, memory_pages * _PAGE_BYTES, pids, busy, alive)


def holds_more_than(limit: int, usage: Usage) -> bool:
    """With each page counted once. Shares grow while processes end, so one sum is no proof."""
    if usage.memory_bytes <= limit:
        return False
    return all(sum(map(_share_of_memory, usage.pids)) > limit for _ in range(3))


def _share_of_memory(pid: int) -> int:
    """Its proportional set size or, if it hides that, all that it has in memory."""
    try:
        with open(f"/proc/{pid}/smaps_rollup", "rb", buffering=0) as file:
            return int(file.read().partition(b"\nPss:")[2].split()[0]) << 10
    except (OSError, IndexError):
        fields = _stat(pid)
        return int(fields[21]) * _PAGE_BYTES if fields else 0


def _has_running_thread(pid: int) -> bool:
    try:
        threads = os.listdir(f"/proc/{pid}/task")
    except OSError:
        return False
    return any(_stat(f"{pid}/task/{thread}")[:1] == [b"R"] for thread in threads)


def _stat(process: int | str) -> list[bytes]:
    """The fields of /proc/PID/stat from the state on; empty if the process is gone."""
    try:
        with open(f"/proc/{process}/stat", "rb", buffering=0) as file:
            return file.read().rpartition(b")")[2].split()
    except OSError:
        return []
