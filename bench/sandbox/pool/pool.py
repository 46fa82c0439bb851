"""A warm pool of sandboxes, each taking one job after another over its own stream."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Disconnected, Job, Verdict
from bench.sandbox import forks
from bench.sandbox.pool.worker import JOBS_PER_SANDBOX, NotStarted, Worker
from bench.sandbox.providers.backend import Backend

log = logging.getLogger(__name__)
T = TypeVar("T")

# Two quick jobs are over before a busy host sends more. Slow ones must stay free to go anywhere.
_QUICK_JOBS_PER_SANDBOX = 16
# With more sandboxes than this, the host cannot keep up with quick jobs anyway.
_DEEP_QUEUES = 8
_LOSSES_TO_BLAME = 3
_DROPS_TO_GIVE_UP = 10
_OUTCOMES = {"passed": Outcome.CORRECT, "failed": Outcome.WRONG, "timeout": Outcome.TIMEOUT}


class Lacking(BenchError):
    """The sandbox works, but lacks a package or a command that this job needs."""


def _start_in_background(function: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()

    def run() -> None:
        try:
            with forks.postponed():
                future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class _Lane:
    """A place in the pool, filled again whenever its sandbox ends."""

    def __init__(self, start: Callable[[], Worker]) -> None:
        self.load = 0
        self.capacity = JOBS_PER_SANDBOX
        self._start = start
        self._lock = threading.Lock()
        self._worker = _start_in_background(start)

    def worker(self) -> Worker:
        with self._lock:
            if self._worker.result().ended:
                self._worker = _start_in_background(self._start)
            return self._worker.result()

    def run(self, job: Job) -> Json:
        worker = self.worker()
        answer = worker.run(job)
        deeper = min(self.capacity + 1, _QUICK_JOBS_PER_SANDBOX)
        self.capacity = deeper if worker.was_quick else JOBS_PER_SANDBOX
        return answer

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._worker.result(timeout=1).close()


class Pool:
    """Starts in the background, so that it warms up while the caller does other things."""

    def __init__(self, make_backend: Callable[[], Backend], size: int | None = None) -> None:
        self._maker = os.getpid()
        self._closed = False
        self._changed = threading.Condition()
        self._started = _start_in_background(lambda: self._start(make_backend(), size))

    def _start(self, backend: Backend, size: int | None) -> tuple[Backend, list[_Lane]]:
        lanes = size or backend.cores

        def start_worker(lane: int) -> Worker:
            for _ in range(_DROPS_TO_GIVE_UP):
                if self._closed:
                    raise BenchError("The sandbox pool is closed.")
                with contextlib.suppress(Disconnected):
                    return Worker(backend, {"lane": lane, "lanes": lanes})
            raise BenchError("The connection to Docker keeps dropping. Check the network.")

        return backend, [_Lane(partial(start_worker, lane)) for lane in range(lanes)]

    def _check_process(self) -> None:
        """Two processes on one stream would take each other's verdicts."""
        if os.getpid() != self._maker:
            raise BenchError(
                f"This sandbox pool belongs to process {self._maker}, and cannot be used after a "
                "fork. Use a Grader, which starts sandboxes in each process."
            )

    @property
    def concurrency(self) -> int:
        self._check_process()
        lanes = len(self._started.result()[1])
        return max(lanes * JOBS_PER_SANDBOX, min(lanes, _DEEP_QUEUES) * _QUICK_JOBS_PER_SANDBOX)

    def describe(self) -> Json:
        self._check_process()
        backend, lanes = self._started.result()
        lanes[0].worker()
        return {**backend.describe(), "workers": len(lanes)}

    def run(self, job: Job) -> Verdict:
        self._check_process()
        if self._closed:
            raise BenchError("The sandbox pool is closed.")
        lanes = self._started.result()[1]
        with self._changed:
            while not (with_room := [lane for lane in lanes if lane.load < lane.capacity]):
                self._changed.wait()
            lane = min(with_room, key=lambda lane: lane.load)
            lane.load += 1
        try:
            return self._run_in(lane, job)
        finally:
            with self._changed:
                lane.load -= 1
                self._changed.notify(lane.capacity - lane.load)

    def _run_in(self, lane: _Lane, job: Job) -> Verdict:
        losses = drops = 0
        while losses < _LOSSES_TO_BLAME:
            try:
                return _verdict(lane.run(job))
            except NotStarted:
                continue
            except Disconnected as drop:
                if (drops := drops + 1) == _DROPS_TO_GIVE_UP:
                    raise
                log.info("%s The attempt is graded again.", drop)
            except (EOFError, TimeoutError):
                losses += 1
                log.info("A sandbox ended or hung during an attempt, which gets a new one.")
        # One loss may be an accident. An `error` after several would let a program dodge its score.
        return Verdict(Outcome.WRONG, f"the program took down its sandbox {losses} times in a row")

    def close(self) -> None:
        if self._closed or os.getpid() != self._maker:
            return
        self._closed = True
        try:
            backend, lanes = self._started.result(timeout=0)
        except Exception:
            return  # It started nothing, and now never will.
        for lane in lanes:
            lane.close()
        backend.close()


def _verdict(answer: Json) -> Verdict:
    status, explanation = answer["status"], answer.get("explanation", "")
    if status == "missing":
        fix = "Name an image that has it in sandbox_config.image."
        if "the Python package" in explanation:
            fix = "Add it to sandbox_config.packages, by the name that pip installs it by."
        raise Lacking(f"The sandbox lacks {explanation}, which the benchmark needs. {fix}")
    if status == "broken":
        raise AttemptError(explanation)
    known = ("behaviour", "details", "output", "tests", "score")
    return Verdict(_OUTCOMES[status], explanation, **{k: answer[k] for k in known if k in answer})
