"""A warm pool of sandboxes, each taking one job after another over its own stream."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Disconnected, Job, Verdict
from bench.sandbox.guest import wire
from bench.sandbox.providers.backend import Backend
from bench.sandbox.providers.boot import boot

log = logging.getLogger(__name__)
T = TypeVar("T")

# A second job waits in the stream, so that a sandbox never idles while its verdict travels.
_JOBS_PER_SANDBOX = 2
# Two quick jobs are over before a busy host sends more. Slow ones must stay free to go anywhere.
_QUICK_JOBS_PER_SANDBOX = 16
_QUICK_SECONDS = 0.02
_QUICKEST_SECONDS = 0.001
# Beyond these, jobs gather and go in one write: Docker's cost is for each write that it relays.
_JOBS_IN_HAND = 8
# They must fit the stream's buffer, since the thread that is to read next may have to send them.
_GATHERED_BYTES = 32 << 10
# With more sandboxes than this, the host cannot keep up with quick jobs anyway.
_DEEP_QUEUES = 8
_LOSSES_TO_BLAME = 3
_DROPS_TO_GIVE_UP = 10
_OUTCOMES = {"passed": Outcome.CORRECT, "failed": Outcome.WRONG, "timeout": Outcome.TIMEOUT}


class _NotStarted(Exception):
    """The sandbox ended before it came to this job."""


def _in_background(function: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class _Worker:
    """One sandbox. Its verdicts come back in the order in which the jobs were sent."""

    def __init__(self, backend: Backend, place: Json) -> None:
        self.ended = False
        self.was_quick = False
        """Whether its latest verdict was quick to come, once the host had begun to wait for it."""
        self._channel = backend.open()
        self._sending = threading.Lock()
        self._gathered: list[bytes] = []
        self._sent = self._received = 0
        self._previous = threading.Event()
        self._previous.set()
        try:
            boot(self._channel, place)
        except Disconnected:
            self.close()
            raise
        except (EOFError, TimeoutError):
            reason = self._channel.complaints().strip().rpartition("\n")[2] or "it gave no reason"
            self.close()
            raise BenchError(
                f"The sandbox did not start: {reason}. It needs `python3`, 3.8 or later, with "
                "ctypes. Check sandbox_config.image, or run `bench doctor`."
            ) from None

    def run(self, job: Job) -> Json:
        message = wire.pack({"kind": job.kind, "budget": job.budget, **vars(job)})
        answered = threading.Event()
        with self._sending:
            previous, self._previous = self._previous, answered
            self._gathered.append(message)
            is_short_of_work = self._sent - self._received < _JOBS_IN_HAND
            if is_short_of_work or sum(map(len, self._gathered)) > _GATHERED_BYTES:
                self._send_gathered()
        previous.wait()
        try:
            if self.ended:
                raise _NotStarted
            if self._sent == self._received:  # No later job came to take this one along.
                with self._sending:
                    self._send_gathered()
            return self._receive(60 + 30 * job.budget)
        except (EOFError, TimeoutError):
            self.close()
            raise
        finally:
            answered.set()

    def _send_gathered(self) -> None:
        messages, self._gathered = self._gathered, []
        self._sent += len(messages)
        with contextlib.suppress(OSError):  # Reading will show that the sandbox has ended.
            self._channel.send(b"".join(messages))

    def _receive(self, seconds: float) -> Json:
        in_hand = self._sent - self._received
        if self.was_quick and in_hand > _JOBS_PER_SANDBOX and not self._channel.has_unread:
            # Waking for each verdict costs the host far more than taking several at once.
            time.sleep(in_hand * _QUICKEST_SECONDS)
        began = time.monotonic()
        answer = self._channel.receive(seconds)
        self._received += 1
        self.was_quick = time.monotonic() - began < _QUICK_SECONDS
        if answer["retiring"]:
            self.close()
        return answer

    def close(self) -> None:
        self.ended = True
        self._channel.close()


class _Lane:
    """A place in the pool, filled again whenever its sandbox ends."""

    def __init__(self, start: Callable[[], _Worker]) -> None:
        self.load = 0
        self.capacity = _JOBS_PER_SANDBOX
        self._start = start
        self._lock = threading.Lock()
        self._worker = _in_background(start)

    def worker(self) -> _Worker:
        with self._lock:
            if self._worker.result().ended:
                self._worker = _in_background(self._start)
            return self._worker.result()

    def run(self, job: Job) -> Json:
        worker = self.worker()
        answer = worker.run(job)
        deeper = min(self.capacity + 1, _QUICK_JOBS_PER_SANDBOX)
        self.capacity = deeper if worker.was_quick else _JOBS_PER_SANDBOX
        return answer

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._worker.result(timeout=1).close()


class Pool:
    """Starts in the background, so that it warms up while the caller does other things."""

    def __init__(self, make_backend: Callable[[], Backend], size: int | None = None) -> None:
        self._closed = False
        self._changed = threading.Condition()
        self._started = _in_background(lambda: self._start(make_backend(), size))

    def _start(self, backend: Backend, size: int | None) -> tuple[Backend, list[_Lane]]:
        lanes = size or backend.cores

        def start_worker(lane: int) -> _Worker:
            for _ in range(_DROPS_TO_GIVE_UP):
                if self._closed:
                    raise BenchError("The sandbox pool is closed.")
                with contextlib.suppress(Disconnected):
                    return _Worker(backend, {"lane": lane, "lanes": lanes})
            raise BenchError("The connection to Docker keeps dropping. Check the network.")

        return backend, [_Lane(partial(start_worker, lane)) for lane in range(lanes)]

    @property
    def concurrency(self) -> int:
        lanes = len(self._started.result()[1])
        return max(lanes * _JOBS_PER_SANDBOX, min(lanes, _DEEP_QUEUES) * _QUICK_JOBS_PER_SANDBOX)

    def describe(self) -> Json:
        backend, lanes = self._started.result()
        lanes[0].worker()
        return {**backend.describe(), "workers": len(lanes)}

    def run(self, job: Job) -> Verdict:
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
            except _NotStarted:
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
        if self._closed:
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
        raise BenchError(
            f"The sandbox lacks {explanation}, which the benchmark needs. "
            "Name an image that has it in sandbox_config.image."
        )
    if status == "broken":
        raise AttemptError(explanation)
    known = ("behaviour", "details", "output", "tests", "score")
    return Verdict(_OUTCOMES[status], explanation, **{k: answer[k] for k in known if k in answer})
