"""Ends calls that outlast their timeout, however the server spends the time.

A client's timeout is for each read, so a server that drips its headers would never meet it.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from bench.core.records import Json

_TICK_SECONDS = 0.05


class Sockets:
    """Those of one HTTP client, which reports them through httpcore's `trace` extension."""

    def __init__(self) -> None:
        self._open: list[socket.socket] = []

    def trace(self, event: str, details: Json) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            still_open = [known for known in self._open if known.fileno() >= 0]
            self._open = [*still_open, details["return_value"].get_extra_info("socket")]

    def cut(self) -> None:
        for known in self._open:
            with suppress(OSError):
                # Not the TLS socket's own method, which would discard state that a read is using.
                socket.socket.shutdown(known, socket.SHUT_RDWR)


@dataclass(eq=False)
class _Call:
    deadline: float
    cut: Callable[[], None]
    is_late: bool = False


class Deadlines:
    """Its clock stands still while this process is held up, since no reply can be read then."""

    def __init__(self) -> None:
        self._clock = 0.0
        self._calls: set[_Call] = set()
        self._lock = threading.Lock()
        self._is_watching = False

    @contextmanager
    def within(self, seconds: float, cut: Callable[[], None]) -> Iterator[None]:
        """After `seconds`, call `cut`, which must end the block, and raise TimeoutError."""
        call = _Call(self._clock + seconds, cut)
        with self._lock:
            self._calls.add(call)
            if not self._is_watching:
                threading.Thread(target=self._watch, name="deadlines", daemon=True).start()
                self._is_watching = True
        try:
            yield
        except Exception:
            if not call.is_late:
                raise
        finally:
            with self._lock:
                self._calls.remove(call)
        if call.is_late:
            raise TimeoutError

    def _watch(self) -> None:
        while True:
            began = time.monotonic()
            time.sleep(_TICK_SECONDS)
            with self._lock:
                # By the clock of the tick before, so that a call gets a tick after a hold-up.
                for call in self._calls:
                    if call.deadline <= self._clock:
                        call.is_late = True
                        call.cut()
                self._clock += min(time.monotonic() - began, 2 * _TICK_SECONDS)
                if not self._calls:
                    self._is_watching = False
                    return
