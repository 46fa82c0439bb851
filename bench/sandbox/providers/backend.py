"""What the pool needs from Docker, bubblewrap or the host."""

import contextlib
import json
import selectors
import socket
import time
from collections.abc import Callable
from math import inf
from typing import Protocol

from bench.core.environment import EnvironmentSpec
from bench.core.records import Json
from bench.sandbox.guest import wire

NOBODY = 65534
SPARE_USERS = range(20_000, 60_000)
"""For sandboxes that each need a user of their own. A rootless engine has only 65,536."""
SCRATCH = ["/tmp", "/dev/shm", "/dev/mqueue"]
SCRATCH_BYTES = 256 << 20
SHARED_MEMORY_BYTES = 64 << 20

ENVIRONMENT = {
    "HOME": "/tmp",
    "USER": "nobody",
    "LANG": "C.UTF-8",
    "PYTHONUTF8": "1",
    "PYTHONHASHSEED": "0",
    "PYTHONNOUSERSITE": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
    # Idle threads of a maths library spin, and their CPU time would count against the attempt.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}

_POLL_SECONDS = 1.0


def guest_settings(spec: EnvironmentSpec) -> Json:
    return {
        "isolated": True,
        "scratch": SCRATCH,
        "memory_bytes": spec.memory_bytes,
        "processes": spec.processes,
    }


class StartAgain(Exception):
    """A new sandbox is not confined well enough, and its back end now knows how to mend that."""


class Channel:
    """The stream to one supervisor. When it closes, for whatever reason, the sandbox ends."""

    def __init__(self, stream: socket.socket, settings: Json) -> None:
        self.settings = settings
        self.check: Callable[[Json], list[str]] = lambda report: []
        """Takes the guest's first message, and names the limits that the sandbox lacks.

        Raises StartAgain or BenchError if the sandbox must not be used.
        """
        self._stream = stream
        self._stream.settimeout(_POLL_SECONDS)
        self._received = bytearray()

    @property
    def has_unread(self) -> bool:
        """Whether an earlier `receive` took in more than its own message."""
        return bool(self._received)

    def fileno(self) -> int:
        return self._stream.fileno()

    def poll_every(self, seconds: float) -> None:
        """Set how long `read` waits."""
        with contextlib.suppress(OSError):  # Reading will show that the sandbox has ended.
            self._stream.settimeout(seconds)

    def send(self, data: bytes, seconds: float = inf) -> None:
        """Raises TimeoutError if it is not taken in time, and OSError if the sandbox has ended."""
        unsent, deadline = memoryview(data), time.monotonic() + seconds
        while unsent:
            if time.monotonic() > deadline:
                raise TimeoutError
            try:
                unsent = unsent[self._stream.send(unsent) :]
            except TimeoutError:
                if self._has_ended():  # Docker then closes only its side, and reads no more.
                    raise BrokenPipeError from None

    def _has_ended(self) -> bool:
        with contextlib.suppress(TimeoutError, ValueError), selectors.DefaultSelector() as events:
            events.register(self._stream, selectors.EVENT_READ)
            return bool(events.select(0)) and not self._stream.recv(1, socket.MSG_PEEK)
        return False

    def receive(self, seconds: float) -> Json:
        """The next message. Raises EOFError if the sandbox ended, and TimeoutError if it hangs."""
        deadline = time.monotonic() + seconds
        while (text := wire.take_message(self._received)) is None:
            chunk = self.read()
            if not chunk and time.monotonic() > deadline:
                raise TimeoutError
            self._received += chunk
        message: Json = json.loads(text)
        return message

    def read(self) -> bytes:
        """What has arrived, or nothing after a short wait. Raises EOFError if the sandbox ended."""
        try:
            chunk = self._stream.recv(1 << 16)
        except TimeoutError:
            return b""
        except OSError as error:
            raise EOFError from error
        if not chunk:
            raise EOFError
        return self._unwrap(chunk)

    def _unwrap(self, chunk: bytes) -> bytes:
        """The supervisor's standard output within what the stream delivered."""
        return chunk

    def complaints(self) -> str:
        """What the sandbox wrote to standard error."""
        return ""

    def last_complaint(self) -> str:
        return self.complaints().strip().rpartition("\n")[2]

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.shutdown(socket.SHUT_RDWR)
        self._stream.close()


class Backend(Protocol):
    @property
    def cores(self) -> int: ...

    def describe(self) -> Json: ...

    def open(self) -> Channel:
        """Start one sandbox, whose Python waits for `boot_message`."""

    def close(self) -> None:
        """Make sure that nothing it started is left."""
