"""The examiner's line to a fork server. It carries descriptors, numbers and names of libraries."""

from __future__ import annotations

import _socket as socket  # `socket` would add half a megabyte to every fork.
import os
import signal
import struct
import time
from typing import NoReturn

# False under --no-sandbox, where the other processes in sight are the user's own.
ISOLATED = os.getpid() == 1

SPAWN, STATUS, REAP, EXTEND, STARTED, LOADED = b"s", b"w", b"r", b"e", b"p", b"l"
ANY_CHILD = 0x40000000  # __WALL: also one that was cloned to end without a signal.
EXIT_WITHOUT_A_VERDICT = 75

DESCRIPTORS = 5
"""How many a candidate has: the three standard streams, its requests and its answers."""

OWN_PIDS = {1}
"""In the examiner: the processes that belong to no attempt."""

_DESCRIPTORS_SPACE = socket.CMSG_SPACE(DESCRIPTORS * struct.calcsize("i"))
_ONE_SECOND = struct.pack("ll", 1, 0)  # A struct timeval.
_ANSWER_SECONDS = 30
_IMPORT_SECONDS = 60
_SWEEP_SECONDS = 2


class UnderWay:
    """The ids of the current job and candidate, or 0, in memory that the supervisor shares."""

    def __init__(self) -> None:
        import mmap

        self._ids = memoryview(mmap.mmap(-1, 16)).cast("q")

    @property
    def job(self) -> int:
        return self._ids[0]

    @job.setter
    def job(self, number: int) -> None:
        self._ids[0] = number

    @property
    def candidate(self) -> int:
        return self._ids[1]

    @candidate.setter
    def candidate(self, pid: int) -> None:
        self._ids[1] = pid


class Control:
    def __init__(self, line: socket.socket, pid: int, under_way: UnderWay) -> None:
        self.pid = pid
        self.under_way = under_way
        self.is_lost = False
        """Whether something of an attempt may be left. The sandbox must then not be used again."""
        self._line = line
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, _ONE_SECOND)
        OWN_PIDS.add(pid)

    def fileno(self) -> int:
        return self._line.fileno()

    def spawn(self, *fds: int) -> int:
        """Have a candidate forked with `fds` as its descriptors 0, 1, 2 and on. Return its pid."""
        answer = self._ask(SPAWN, *fds)
        if not answer:
            give_up()
        self.under_way.candidate = answer[0]
        return answer[0]

    def sweep(self) -> int:
        """Kill the candidate and all that it started, and return its wait status."""
        candidate = self.under_way.candidate
        if not candidate:
            return 0
        kill(candidate)
        if not ISOLATED:
            kill(-candidate)
        self.under_way.candidate = 0
        status, is_alone = self._answer(STATUS) or (signal.SIGKILL, False)
        deadline = time.monotonic() + _SWEEP_SECONDS
        while not (is_alone or self.is_lost):
            _kill_strays()
            time.sleep(0.001)
            is_alone = (self._ask(REAP) or [False])[0]
            self.is_lost |= not is_alone and time.monotonic() > deadline
        return status

    def extend(self, library: str) -> tuple[Control, int, int] | None:
        """A server that has `library` too, with the milliseconds and bytes that this took."""
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        if not self._ask(EXTEND + library.encode(), theirs.fileno()):
            give_up()
        theirs.close()
        started = ours.recv(32)
        if not started:
            ours.close()
            return None
        server = Control(ours, int(started[1:]), self.under_way)
        if cost := server._answer(LOADED, _IMPORT_SECONDS):
            return server, cost[0], cost[1]
        server.close()
        _kill_strays()
        return None

    def close(self) -> None:
        """Return once the server is gone, or it would be taken for a process of an attempt."""
        self._line.close()
        kill(self.pid)
        while ISOLATED and kill(self.pid):
            time.sleep(0.001)
        OWN_PIDS.remove(self.pid)

    def _ask(self, request: bytes, *fds: int) -> list[int] | None:
        try:
            self._line.send(request)
            if fds:
                send_descriptors(self._line, *fds)
        except OSError:
            self.is_lost = True
        return self._answer(request[:1])

    def _answer(self, kind: bytes, seconds: int = _ANSWER_SECONDS) -> list[int] | None:
        if self.is_lost:
            return None
        answer = b""
        for _ in range(seconds):
            try:
                answer = self._line.recv(64)
            except BlockingIOError:  # The machine is busy, or a program has stopped the server.
                kill(self.pid, signal.SIGCONT)
                continue
            except OSError:
                pass
            break
        # Out of step, every later verdict would be about another process.
        self.is_lost = answer[:1] != kind
        return None if self.is_lost else [*map(int, answer[1:].split())]


def give_up() -> NoReturn:
    """End the sandbox and blame no program. The controller runs the job again in a new one."""
    os._exit(EXIT_WITHOUT_A_VERDICT)


def struck_down(status: int) -> dict[str, str]:
    """The verdict when the process that holds the tests ends, or is stopped, with this status."""
    if os.WIFSIGNALED(status) and os.WTERMSIG(status) in (signal.SIGPROF, signal.SIGALRM):
        return {"status": "timeout", "explanation": "the tests ran out of time"}
    return {"status": "failed", "explanation": "the program brought down its tests"}


def kill(target: int, number: int = signal.SIGKILL) -> bool:
    """Whether there was anything to signal."""
    try:
        os.kill(target, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def others() -> list[int]:
    """Every process in sight but bench's own."""
    pids = (int(name) for name in os.listdir("/proc") if name.isdigit())
    return [pid for pid in pids if pid not in OWN_PIDS]


def _kill_strays() -> None:
    if ISOLATED:
        for pid in others():
            kill(pid)


def reap() -> bool:
    """Collect this process's children that have ended, and return whether none is left."""
    try:
        while os.waitpid(-1, os.WNOHANG | ANY_CHILD)[0]:
            pass
    except ChildProcessError:
        return True
    return False


def reserve_descriptors() -> None:
    """For the supervisor: whatever it opens from now on is numbered above a candidate's own."""
    while (fd := os.open(os.devnull, os.O_RDONLY)) < DESCRIPTORS:
        pass
    os.close(fd)


def send_descriptors(line: socket.socket, *fds: int) -> None:
    packed = struct.pack(f"{len(fds)}i", *fds)
    line.sendmsg([b"."], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, packed)])


def take_descriptors(line: socket.socket) -> None:
    """For a candidate that has just been forked: trade the server's descriptors for its own."""
    os.closerange(0, DESCRIPTORS)  # The kernel gives each that arrives the lowest free number.
    line.recvmsg(1, _DESCRIPTORS_SPACE)
    line.close()


def take_line(line: socket.socket) -> socket.socket:
    """For a server that has just been forked: trade its parent's line for its own."""
    (fd,) = struct.unpack("i", line.recvmsg(1, _DESCRIPTORS_SPACE)[1][0][2])
    line.close()
    return socket.socket(fileno=fd)
