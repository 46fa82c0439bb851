"""The examiner's line to the supervisor. It carries descriptors and numbers, never a job's text."""

from __future__ import annotations

import _socket as socket  # `socket` would add half a megabyte to every fork.
import os
import signal
import struct
import time

# False under --no-sandbox, where the other processes in sight are the user's own.
ISOLATED = os.getpid() == 1

SPAWN = b"s"
REAP = b"r"
STATUS = b"w"
EXIT_FOR_A_FRESH_EXAMINER = 75
TIMER_SIGNALS = (signal.SIGPROF, signal.SIGALRM)

DESCRIPTORS = 5
"""How many a candidate has: the three standard streams, its requests and its answers."""

_DESCRIPTOR_LIST = struct.Struct(f"{DESCRIPTORS}i")
_DESCRIPTORS_SPACE = socket.CMSG_SPACE(_DESCRIPTOR_LIST.size)
_SWEEP_SECONDS = 10


class Control:
    def __init__(self, line: socket.socket) -> None:
        self._line = line
        self._candidate: int | None = None

    def spawn(self, *fds: int) -> int:
        """Have a candidate forked with `fds` as its descriptors 0, 1, 2 and on. Return its pid."""
        self._line.send(SPAWN)
        send_descriptors(self._line, *fds)
        self._candidate = self._answer(SPAWN)
        return self._candidate

    def sweep(self) -> int:
        """Kill the candidate and all that it started, and return its wait status."""
        if self._candidate is None:
            return 0
        candidate, self._candidate = self._candidate, None
        if not ISOLATED:
            _kill(candidate)
            _kill(-candidate)
            return self._answer(STATUS)
        # -1 is every process but the caller and process 1, at once: no fork bomb can outrun it.
        _kill(-1)
        status = self._answer(STATUS)
        deadline = time.monotonic() + _SWEEP_SECONDS
        while _kill(-1):
            if time.monotonic() > deadline:
                os._exit(1)
            time.sleep(0.001)
            self._line.send(REAP)
            self._answer(REAP)
        return status

    def _answer(self, kind: bytes) -> int:
        answer = self._line.recv(32)
        if answer[:1] != kind:  # Out of step, every later verdict would be about another process.
            os._exit(1)
        return int(answer[1:])


def _kill(target: int) -> bool:
    """Whether there was anything to kill."""
    try:
        os.kill(target, signal.SIGKILL)
    except ProcessLookupError:
        return False
    return True


def reserve_descriptors() -> None:
    """For the supervisor: whatever it opens from now on is numbered above a candidate's own."""
    while (fd := os.open(os.devnull, os.O_RDONLY)) < DESCRIPTORS:
        pass
    os.close(fd)


def send_descriptors(line: socket.socket, *fds: int) -> None:
    line.sendmsg([b"."], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, _DESCRIPTOR_LIST.pack(*fds))])


def take_descriptors(line: socket.socket) -> None:
    """For a candidate that has just been forked: trade the supervisor's descriptors for its own."""
    os.closerange(0, DESCRIPTORS)  # The kernel gives each that arrives the lowest free number.
    while True:
        try:
            line.recvmsg(1, _DESCRIPTORS_SPACE)
            return line.close()
        except BlockingIOError:  # The line has a timeout, and the machine is busy.
            continue
