"""Does slow work once for a whole run, however many threads ask for its result."""

import copy
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Generic, TypeVar

from bench.core.sandbox import Disconnected
from bench.sandbox.gate import stopped

T = TypeVar("T")


class Memo(Generic[T]):
    """Remembers failures too, except a lost connection.

    The work has a thread of its own, so that neither Ctrl-C nor `close` has to wait for it.
    """

    def __init__(self) -> None:
        self._results: dict[Hashable, Future[T]] = {}
        self._changed = threading.Condition()
        self._closed = False

    def get(self, key: Hashable, work: Callable[[], T]) -> T:
        with self._changed:
            if self._closed:
                raise stopped()
            if key not in self._results:
                self._results[key] = Future()
                threading.Thread(target=self._do, args=[key, work], daemon=True).start()
            result = self._results[key]
            self._changed.wait_for(lambda: result.done() or self._closed)
            if self._closed:
                raise stopped()
        if error := result.exception():
            raise copy.copy(error) from error  # Each caller adds its own traceback and notes.
        return result.result()

    def _do(self, key: Hashable, work: Callable[[], T]) -> None:
        result = self._results[key]
        try:
            result.set_result(work())
        except BaseException as error:
            with self._changed:
                result.set_exception(error)
                if isinstance(error, Disconnected):
                    del self._results[key]
        with self._changed:
            self._changed.notify_all()

    def results(self) -> list[T]:
        """Of the work that has succeeded so far."""
        with self._changed:
            started = self._results.values()
            return [one.result() for one in started if one.done() and not one.exception()]

    def close(self) -> list[T]:
        """Make every `get` raise, and return the results so far."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            return self.results()
