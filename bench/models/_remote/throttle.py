"""Eases off when a server says that it is busy, and speeds up again as calls succeed."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Throttle:
    def __init__(self, most: int) -> None:
        self._most = most
        self._allowed = float(most)
        self._running = 0
        self._resume_at = 0.0
        self._closed = False
        self._changed = threading.Condition()

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._changed:
            while not self._closed:
                pause = self._resume_at - time.monotonic()
                if pause <= 0 and self._running < int(self._allowed):
                    break
                self._changed.wait(pause if pause > 0 else None)
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def ease_off(self, seconds: float) -> None:
        """Hold back every call for `seconds`, then allow half as many at once."""
        with self._changed:
            now = time.monotonic()
            if now >= self._resume_at:  # Refusals from one burst count once.
                self._allowed = max(self._allowed / 2, 1.0)
            self._resume_at = max(self._resume_at, now + seconds)

    def succeeded(self) -> None:
        with self._changed:
            self._allowed = min(self._allowed + 0.25, self._most)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
