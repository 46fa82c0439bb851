"""A warm pool of sandboxes, each taking one job after another over its own stream."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Disconnected, Job, Verdict
from bench.core.specs import SandboxSpec
from bench.sandbox import forks
from bench.sandbox.pool.worker import JOBS_PER_SANDBOX, NotStarted, Worker
from bench.sandbox.providers.backend import Backend, StartAgain

log = logging.getLogger(__name__)
T = TypeVar("T")

# Two quick jobs are over before a busy host sends more. Slow ones must stay free to go anywhere.
_QUICK_JOBS_PER_SANDBOX = 16
# With more sandboxes than this, the host cannot keep up with quick jobs anyway.
_DEEP_QUEUES = 8
# A sandbox that ends may have been killed from outside, even several times during a slow program.
_ENDINGS_TO_BLAME, _HANGS_TO_BLAME = 8, 3
_STARTS_TO_TRY, _SECONDS_TO_TRY = 4, 10
_DROPS_TO_GIVE_UP = 10
_OUTCOMES = {"passed": Outcome.CORRECT, "failed": Outcome.WRONG, "timeout": Outcome.TIMEOUT}


class Lacking(BenchError):
    """The sandbox works, but lacks a package or a command that this job needs."""


def is_lack(error: BenchError) -> bool:
    """A cluster raises its own error from that of the node."""
    return isinstance(error, Lacking) or isinstance(error.__cause__, Lacking)


def threads_for(sandboxes: int) -> int:
    """How many it takes to keep them busy."""
    return max(sandboxes * JOBS_PER_SANDBOX, min(sandboxes, _DEEP_QUEUES) * _QUICK_JOBS_PER_SANDBOX)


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
        """One that does not start raises, and is started anew for the next job."""
        with self._lock:
            if self._has_failed or self._worker.result().ended:
                self._worker = _start_in_background(self._start)
            return self._worker.result()

    @property
    def _has_failed(self) -> bool:
        return self._worker.done() and self._worker.exception() is not None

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

    def __init__(self, make_backend: Callable[[], Backend], provider: SandboxSpec) -> None:
        self._maker = os.getpid()
        self._closed = False
        self._changed = threading.Condition()
        self._make_backend = make_backend
        self._provider = provider
        self._started = _start_in_background(self._start)

    def _start(self) -> tuple[Backend, list[_Lane]]:
        backend = self._make_backend()
        lanes = self._provider.workers or backend.cores
        settings = {"lanes": lanes, "longest_job": self._provider.longest_job}
        places = ({**settings, "lane": lane} for lane in range(lanes))
        return backend, [_Lane(partial(self._start_worker, backend, place)) for place in places]

    def _start_worker(self, backend: Backend, place: Json) -> Worker:
        failures, deadline = 0, time.monotonic() + _SECONDS_TO_TRY
        for _ in range(_DROPS_TO_GIVE_UP):
            if self._closed:
                raise BenchError("The sandbox pool is closed.")
            try:
                return Worker(backend, place)
            except (Disconnected, StartAgain):
                continue
            except BenchError:  # It may have been killed while it started.
                if (failures := failures + 1) == _STARTS_TO_TRY or time.monotonic() > deadline:
                    raise
        raise BenchError("The connection to Docker keeps dropping. Check the network.")

    def _running(self) -> tuple[Backend, list[_Lane]]:
        if os.getpid() != self._maker:  # They would take each other's verdicts from one stream.
            raise BenchError(
                f"This sandbox pool belongs to process {self._maker}, and cannot be used after a "
                "fork. Use a Grader, which starts sandboxes in each process."
            )
        started = self._started
        # Offline nothing is pulled or built, so it costs little to see if the image has come since.
        if self._provider.offline and started.done() and started.exception():
            with self._changed:
                if self._started is started and not self._closed:
                    self._started = _start_in_background(self._start)
        return self._started.result()

    @property
    def concurrency(self) -> int:
        return threads_for(len(self._running()[1]))

    def describe(self) -> Json:
        backend, lanes = self._running()
        description = {**backend.describe(), "workers": len(lanes)}
        if missing := lanes[0].worker().missing_limits:
            description["missing_limits"] = ", ".join(missing)
        return description

    def run(self, job: Job) -> Verdict:
        lanes = self._running()[1]
        if self._closed:
            raise BenchError("The sandbox pool is closed.")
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
        losses = hangs = drops = 0
        while losses < _ENDINGS_TO_BLAME and hangs < _HANGS_TO_BLAME:
            try:
                return verdict_of(lane.run(job))
            except NotStarted:
                continue
            except Disconnected as drop:
                if (drops := drops + 1) == _DROPS_TO_GIVE_UP:
                    raise
                log.info("%s The attempt is graded again.", drop)
            except (EOFError, TimeoutError) as loss:
                losses += 1
                hangs += isinstance(loss, TimeoutError)
                log.info("A sandbox ended or hung during an attempt, which gets a new one.")
        return blame_for(losses)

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


def blame_for(losses: int) -> Verdict:
    """One loss may be an accident. An `error` after several would let a program dodge its score."""
    return Verdict(Outcome.WRONG, f"the program took down its sandbox {losses} times in a row")


def verdict_of(answer: Json) -> Verdict:
    """From what the guest answered."""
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
