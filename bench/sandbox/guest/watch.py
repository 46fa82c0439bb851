"""One running candidate as the examiner sees it: its streams, its limits and its end."""

from __future__ import annotations

import os
import resource
import select
import signal
import time
from typing import NamedTuple, NoReturn, Protocol

from . import processes, values, wire
from .control import Control, give_up

MAX_OUTPUT_BYTES = 4096
UNREADABLE = "the program sent an unreadable answer"

_TICK_SECONDS = 0.05
_SHORTEST_TICK_SECONDS = 0.005
_CHUNK_BYTES = 1 << 16


class Ended(BaseException):
    """The candidate can answer no more. Not an Exception, so that tests do not catch it."""

    def __init__(self, status: str, explanation: str) -> None:
        super().__init__(explanation)
        self.status = status
        self.explanation = explanation


class Surroundings(NamedTuple):
    """What is the same for every candidate of a sandbox."""

    control: Control
    memory_bytes: int
    jobs: int
    """The stream from the controller. If it closes, nobody is waiting for a verdict."""


class Spawn(Protocol):
    def __call__(self, afresh: bool = False) -> Candidate:
        """Start a job's next candidate. `afresh` first wipes what its earlier ones wrote."""


def idle_limit(cpu_seconds: float) -> float:
    """How long a candidate may sleep or block. Waiting for a core does not count."""
    return 4 + 2 * cpu_seconds


def wall_limit(cpu_seconds: float) -> float:
    """The backstop for everything that the other limits miss."""
    return 30 + 30 * cpu_seconds


class Candidate:
    def __init__(self, surroundings: Surroundings, cpu_seconds: float) -> None:
        self._output = bytearray()
        self.ended: Ended | None = None
        self._control, self._memory_bytes, self._jobs = surroundings
        self._cpu_limit = self._allowance = cpu_seconds
        self._idle_left = idle_limit(cpu_seconds)
        self._received = bytearray()
        self._exit_status: int | None = None
        their_requests, self._requests = os.pipe()
        self._answers, their_answers = os.pipe()
        self._printed, their_output = os.pipe()
        # The examiner's own standard input is /dev/null.
        self._pid = self._control.spawn(
            0, their_output, their_output, their_requests, their_answers
        )
        for fd in (their_requests, their_answers, their_output):
            os.close(fd)
        os.set_blocking(self._requests, False)
        self._events = select.poll()
        self._events.register(self._answers, select.POLLIN)
        self._events.register(self._printed, select.POLLIN)
        self._set_tick(_TICK_SECONDS)

    def allow(self, seconds: float, with_descendants: bool = False, may_idle: bool = True) -> None:
        """Start the time limits afresh, with `seconds` of CPU from now."""
        self._allowance = seconds
        self._cpu_limit = self.cpu_used(with_descendants) + seconds
        self._idle_left = idle_limit(seconds) if may_idle else seconds

    def lower_memory_limit(self, most_bytes: int) -> None:
        self._memory_bytes = min(self._memory_bytes, most_bytes)
        hard = resource.prlimit(self._pid, resource.RLIMIT_DATA)[1]
        resource.prlimit(self._pid, resource.RLIMIT_DATA, (self._memory_bytes, hard))

    def extend(self, seconds: float) -> None:
        """Add CPU time for work that is not the program's."""
        self._cpu_limit += seconds

    def check_cpu(self, with_descendants: bool = False) -> None:
        """Between ticks, a candidate can go a little over its limit. Call this before a verdict."""
        self._check_cpu(self.cpu_used(with_descendants))

    def cpu_used(self, with_descendants: bool = False) -> float:
        if with_descendants:
            return processes.usage(self._pid).cpu_seconds
        return processes.own_cpu_seconds(self._pid)

    def ask(self, request: bytes) -> str:
        """Send a request and return the text of the answer."""
        if self.ended:
            raise self.ended
        self._send(wire.frame(request))
        return self.receive()

    def receive(self) -> str:
        try:
            while (answer := wire.take_message(self._received)) is None:
                self._wait()
        except UnicodeError:
            self.end("failed", UNREADABLE)
        return answer

    def until_exit(self, request: bytes) -> int:
        """Send a request that makes the candidate the program itself. Returns its wait status."""
        self._send(wire.frame(request))
        self._events = select.poll()
        self._events.register(self._control, select.POLLIN)  # Its server tells when it has ended.
        try:
            while not self._events.poll(self._tick_seconds * 1000):
                self._tick(has_spoken=False)
        except Ended:
            if self._exit_status is None:
                raise
            return self._exit_status
        return self._control.sweep()

    def take_last_output(self) -> None:
        """Reports that are sent in a row can be read before what was printed between them."""
        if self._printed in dict(self._events.poll(0)):
            self._read_output()

    def printed(self) -> str:
        return self._output.decode(errors="replace")

    def end(self, status: str, explanation: str) -> NoReturn:
        self.ended = self.ended or Ended(status, explanation)
        raise self.ended

    def close(self) -> None:
        self._control.sweep()
        for fd in (self._requests, self._answers, self._printed):
            os.close(fd)

    def _send(self, request: bytes) -> None:
        sent = 0
        while sent < len(request):
            try:
                sent += os.write(self._requests, memoryview(request)[sent:] if sent else request)
            except BlockingIOError:
                self._events.register(self._requests, select.POLLOUT)
                self._wait()
                self._events.unregister(self._requests)
            except BrokenPipeError:
                self._died()

    def _wait(self) -> None:
        has_hung_up = False
        ready = self._events.poll(self._tick_seconds * 1000)
        for fd, _ in ready:
            if fd == self._answers:
                chunk = os.read(fd, _CHUNK_BYTES)
                has_hung_up = not chunk
                self._received += chunk
                if len(self._received) > values.MAX_MESSAGE_BYTES + _CHUNK_BYTES:
                    self.end("failed", "the program sent more data than a result may hold")
            elif fd == self._printed:
                self._read_output()
        if has_hung_up:
            self._died()
        if time.monotonic() >= self._next_tick:
            self._tick(has_spoken=any(fd == self._answers for fd, _ in ready))

    def _read_output(self) -> None:
        chunk = os.read(self._printed, _CHUNK_BYTES)
        self._output += chunk[: MAX_OUTPUT_BYTES - len(self._output)]
        if not chunk:
            self._events.unregister(self._printed)

    def _tick(self, has_spoken: bool) -> None:
        usage = processes.usage(self._pid)
        used = max(usage.cpu_seconds, self.cpu_used())  # /proc rounds down.
        if _has_closed(self._jobs):
            self._control.sweep()
            give_up()
        self._check_cpu(used)
        if processes.holds_more_than(self._memory_bytes, usage):
            self.end("failed", f"the program used more than {self._memory_bytes >> 20} MB")
        if not usage.alive and self._answers not in dict(self._events.poll(0)):
            self._died()
        if not usage.busy and not has_spoken:
            self._idle_left -= self._tick_seconds
            if self._idle_left < 0:
                self.end("timeout", "the program slept or waited for too long")
        # The last tick falls on the limit, so that an endless loop costs no more than it must.
        self._set_tick(min(max(self._cpu_limit - used, _SHORTEST_TICK_SECONDS), _TICK_SECONDS))

    def _set_tick(self, seconds: float) -> None:
        self._tick_seconds = seconds
        self._next_tick = time.monotonic() + seconds

    def _check_cpu(self, used: float) -> None:
        if used > self._cpu_limit:
            self.end("timeout", f"the program used more than {self._allowance:g} s of CPU")

    def _died(self) -> NoReturn:
        self._exit_status = self._control.sweep()
        self.end("failed", f"the program {describe_exit(self._exit_status)} before it answered")


def _has_closed(stream: int) -> bool:
    events = select.poll()
    events.register(stream, select.POLLRDHUP)
    return bool(events.poll(0))


def describe_exit(wait_status: int) -> str:
    if os.WIFEXITED(wait_status):
        return f"exited with code {os.WEXITSTATUS(wait_status)}"
    number = os.WTERMSIG(wait_status)
    return f"was ended by signal {number} ({signal.strsignal(number)})"
