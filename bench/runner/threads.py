"""Runs a function over many items at once, and hands the results to the calling thread."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def as_they_finish(
    function: Callable[[T], R], items: Sequence[T], threads: int
) -> Generator[R, None, None]:
    """Items begin in order. Closing it, or an exception, drops those that have not begun."""
    waiting, finished = deque(items), queue.SimpleQueue[Future[R]]()

    def work() -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            result: Future[R] = Future()
            try:
                result.set_result(function(item))
            except BaseException as error:
                result.set_exception(error)
            finished.put(result)

    try:
        for _ in range(min(threads, len(items))):
            # Daemons, unlike an executor's, so that a long item cannot hold up an interrupt.
            threading.Thread(target=work, daemon=True).start()
        for _ in items:
            yield finished.get().result()
    finally:
        waiting.clear()
