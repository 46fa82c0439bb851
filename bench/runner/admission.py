"""Hands out the attempts of a benchmark whose images do not all fit on the disk at once.

Each problem's image is pulled shortly before it is needed, and is held from its reference's trial
until its last review. So it is pulled only once, and the disk budget sets how far ahead this runs.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial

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
            waiting = list(range(len(attempts)))
            for work in attempts:
                work.is_left_out = bool(cause)
                work.on_done = partial(_count_down, waiting, hold)
                yield work


def _count_down(waiting: list[int], hold: ExitStack) -> None:
    if waiting.pop() == 0:
        hold.close()
