"""The queue between requests and the threads that grade."""

import asyncio
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from starlette.requests import ClientDisconnect, Request

from bench.core.records import Outcome
from bench.server.bodies import busy

_TEXT_THREADS = 8
_RESULTS_KEPT = 4096
_LARGEST_KEPT_BYTES = 8 << 10


class Result(NamedTuple):
    outcome: Outcome
    body: bytes


class Work(NamedTuple):
    do: Callable[[], Result]
    key: bytes | None = None
    """Work with the same key is done once, while it is under way or recent."""
    needs_sandbox: bool = True


@dataclass(eq=False)
class _Batch:
    """One request's work. Its future is settled once, which spares the event loop many wakings."""

    done: "asyncio.Future[None]"
    results: dict[int, Result] = field(default_factory=dict)
    left: int = 0

    def finish(self, failure: Exception | None) -> None:
        def settle() -> None:
            if self.done.done():
                return
            if failure:
                self.done.set_exception(failure)
            else:
                self.done.set_result(None)

        with suppress(RuntimeError):  # The loop has ended.
            self.done.get_loop().call_soon_threadsafe(settle)


@dataclass(eq=False)
class _Task:
    work: Work | None
    """None once a thread has taken it, or nobody waits for it."""
    waiting: dict[_Batch, list[int]] = field(default_factory=dict)
    """With its places in each batch."""


class WorkQueue:
    def __init__(self, threads: int, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        """The items of requests that are yet to be answered."""
        self.reused = 0
        # Two sets, so that answers in text and programs do not wait for each other.
        self._threads = {
            True: ThreadPoolExecutor(threads),
            False: ThreadPoolExecutor(_TEXT_THREADS),
        }
        self._lock = threading.Lock()
        self._under_way: dict[bytes, _Task] = {}
        self._recent: OrderedDict[bytes, Result] = OrderedDict()

    async def run(self, request: Request, work: Sequence[Work]) -> list[Result]:
        """In order. If the client hangs up, what has not begun is dropped."""
        if self.size + len(work) > self.capacity:
            raise busy(f"The queue is full, with {self.size:,} items of {self.capacity:,}.")
        batch = _Batch(asyncio.get_running_loop().create_future())
        with self._lock:
            tasks = [self._add(one, batch, place) for place, one in enumerate(work)]
            must_wait = batch.left > 0
        if must_wait:
            self.size += len(work)
            hung_up = asyncio.ensure_future(request.receive())  # The body has been read.
            hung_up.add_done_callback(lambda _: batch.done.cancel())
            try:
                await batch.done
            except BaseException:
                self._abandon(batch, tasks)
                if hung_up.done():
                    raise ClientDisconnect from None
                raise
            finally:
                hung_up.cancel()
                self.size -= len(work)
        return [batch.results[place] for place in range(len(work))]

    def _add(self, work: Work, batch: _Batch, place: int) -> _Task | None:
        if work.key and (result := self._recent.get(work.key)):
            self._recent.move_to_end(work.key)
            self.reused += 1
            batch.results[place] = result
            return None
        if work.key and (task := self._under_way.get(work.key)):
            self.reused += 1
        else:
            task = _Task(work)
            if work.key:
                self._under_way[work.key] = task
            self._threads[work.needs_sandbox].submit(self._carry_out, task)
        task.waiting.setdefault(batch, []).append(place)
        batch.left += 1
        return task

    def _abandon(self, batch: _Batch, tasks: list[_Task | None]) -> None:
        with self._lock:
            for task in filter(None, tasks):
                task.waiting.pop(batch, None)
                if task.work and not task.waiting:
                    self._under_way.pop(task.work.key or b"", None)
                    task.work = None

    def _carry_out(self, task: _Task) -> None:
        with self._lock:
            work, task.work = task.work, None
        if not work:
            return
        result = failure = None
        try:
            result = work.do()
        except Exception as error:
            failure = error
        with self._lock:
            self._under_way.pop(work.key or b"", None)
            if work.key and result:
                self._remember(work.key, result)
            for batch, places in task.waiting.items():
                if result:
                    batch.results.update(dict.fromkeys(places, result))
                    batch.left -= len(places)
                if failure or not batch.left:
                    batch.finish(failure)

    def _remember(self, key: bytes, result: Result) -> None:
        if result.outcome is not Outcome.ERROR and len(result.body) <= _LARGEST_KEPT_BYTES:
            self._recent[key] = result
            if len(self._recent) > _RESULTS_KEPT:
                self._recent.popitem(last=False)

    def close(self) -> None:
        for threads in self._threads.values():
            threads.shutdown(wait=False, cancel_futures=True)
