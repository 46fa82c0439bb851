"""Caps the open sandboxes, and lets a run end without one being created behind its back."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from bench.core.errors import AttemptError

_LONGEST_WAIT_SECONDS = 30


def stopped() -> AttemptError:
    return AttemptError("The run was stopped.")


class Gate:
    def __init__(self, places: int | None) -> None:
        self._free = places or inf
        self._changed = threading.Condition()
        self._inside = 0
        self._closed = False

    def is_closed(self) -> bool:
        return self._closed

    @contextmanager
    def place(self) -> Iterator[None]:
        """Held for as long as an attempt has a sandbox."""
        with self._changed:
            self._changed.wait_for(lambda: self._free or self._closed)
            if self._closed:
                raise stopped()
            self._free -= 1
        try:
            yield
        finally:
            with self._changed:
                self._free += 1
                self._changed.notify_all()

    @contextmanager
    def creating(self) -> Iterator[None]:
        with self._changed:
            if self._closed:
                raise stopped()
            self._inside += 1
        try:
            yield
        finally:
            with self._changed:
                self._inside -= 1
                self._changed.notify_all()

    def close(self) -> None:
        """Return once nothing is being created, and nothing can be."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._inside, _LONGEST_WAIT_SECONDS)
