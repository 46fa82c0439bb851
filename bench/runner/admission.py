"""Hands out the attempts of a benchmark whose images do not all fit on the disk at once.

Each problem's image is pulled shortly before it is needed, and is held from its reference's trial
until its last review. So it is pulled only once, and the disk budget sets how far ahead this runs.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress

from bench.core.attempts import Work
from bench.core.errors import BenchError
from bench.core.store import Problem
from bench.runner.backlog import Backlog
from bench.runner.references import ReferenceCheck
from bench.runner.threads import as_they_finish
from bench.store.writer import RunWriter

_PULLS_BESIDE_TRIALS = 2


def admitted(backlog: Backlog, check: ReferenceCheck, run: RunWriter) -> Iterator[Work]:
    plan, context = backlog.plan, backlog.plan.parts.context
    environments = context.resources.environments()

    def get_ready(problem: Problem) -> tuple[Problem, ExitStack, str]:
        spec = context.spec_for(problem.sample)
        with ExitStack() as hold:
            hold.enter_context(environments.holding(spec))
            with suppress(BenchError):  # Its attempts will say why.
                environments.check(spec)
            cause = check.try_late(problem)
            return problem, hold.pop_all(), cause

    problems = list(filter(backlog.has_work, plan.problems))
    threads = environments.capacity() + _PULLS_BESIDE_TRIALS
    with closing(as_they_finish(get_ready, problems, threads)) as ready:
        for problem, hold, cause in ready:
            attempts = list(backlog.work_on(problem, run))
            if cause:
                plan.left_out[problem.key] = cause
            on_done = _Countdown(len(attempts), hold.close)
            for work in attempts:
                work.is_left_out, work.on_done = bool(cause), on_done
                yield work


class _Countdown:
    def __init__(self, calls: int, at_last: Callable[[], None]) -> None:
        self._left = calls
        self._at_last = at_last
        self._lock = threading.Lock()

    def __call__(self) -> None:
        with self._lock:
            self._left -= 1
            if not self._left:
                self._at_last()
