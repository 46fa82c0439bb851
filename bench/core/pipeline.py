"""Solves and scores attempts on threads, while the calling thread alone writes the store.

work ─▶ generators ─▶ bounded queue ─▶ graders
             └──────▶ journal ◀──────────┘
"""

import os
import queue
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from bench.core.attempts import AttemptRunner, Work
from bench.core.journal import Journal
from bench.core.model import Model
from bench.core.records import Outcome
from bench.core.store import Store

_QUEUED_FOR_GRADING = 512
# A server or a GPU should not idle because grading is behind for a while.
_QUEUED_BEHIND_A_COSTLY_MODEL = 8192
_TICK_SECONDS = 0.1


@dataclass
class Pipeline:
    store: Store
    total: int
    """How many attempts the work holds."""
    model: Model | None
    """None when there is nothing to generate."""
    model_name: str
    grading_threads: Mapping[str, int]
    """By benchmark: how many threads may be in its scorer at once."""
    scrub: Callable[[str], str]
    on_progress: Callable[[Counter[Outcome]], None]
    stop: threading.Event = field(default_factory=threading.Event)
    """Set it to end the run early. What has arrived by then is stored."""

    def __post_init__(self) -> None:
        self._generators = min(self.total, self.model.concurrency if self.model else 1)
        self._journal = Journal(self.store, self.total, self._generators, self.stop)
        self._attempts = AttemptRunner(
            self._journal, self.model, self.model_name, self.scrub, self.stop.is_set
        )
        is_costly = self.model and self.model.costly
        room = _QUEUED_BEHIND_A_COSTLY_MODEL if is_costly else _QUEUED_FOR_GRADING
        self._to_grade: queue.Queue[Work] = queue.Queue(room)
        self._scorer_slots = {
            name: threading.Semaphore(n) for name, n in self.grading_threads.items()
        }
        self._work_lock = threading.Lock()
        self._fault: BaseException | None = None

    def run(self, work: Iterable[Work]) -> None:
        """Return when each attempt has an outcome, or `stop` is set."""
        take = partial(next, iter(work), None)
        loops = [partial(self._generate_all, take)] * self._generators
        loops += [partial(self._grade_all)] * min(self.total, max(self.grading_threads.values()))
        for loop in loops:
            # Daemons, because a call that hangs must not hold up an interrupt.
            threading.Thread(target=self._stop_on_fault, args=[loop], daemon=True).start()
        try:
            while not (self._journal.is_complete or self.stop.is_set()):
                self._journal.flush(within=_TICK_SECONDS)
                self.on_progress(self._journal.outcomes)
        finally:
            self._journal.close()
        if self._fault:
            raise self._fault

    def _stop_on_fault(self, loop: Callable[[], None]) -> None:
        _wake_without_preempting()
        try:
            loop()
        except BaseException as fault:
            if not self.stop.is_set():
                self._fault = fault
                self.stop.set()

    def _generate_all(self, take: Callable[[], Work | None]) -> None:
        while not self.stop.is_set():
            with self._work_lock:
                work = take()
            if work is None:
                return
            if work.is_left_out:
                work.state = None
                self._journal.skip()
            else:
                work.state = work.state or self._attempts.solve(work)
            if not work.state:
                work.on_done()
            while work.state and not self.stop.is_set():
                try:
                    self._to_grade.put(work, timeout=_TICK_SECONDS)
                    break
                except queue.Full:
                    continue

    def _grade_all(self) -> None:
        while not self.stop.is_set():
            try:
                work = self._to_grade.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                continue
            with self._scorer_slots[work.key.benchmark]:
                self._attempts.score(work)
            work.on_done()


def _wake_without_preempting() -> None:
    """A thread that wakes mostly finds the interpreter taken, so it should not stop a sandbox."""
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
