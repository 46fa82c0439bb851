"""Leaves out the problems that cannot be graded here, before any call is paid for."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bench.core.environment_scorer import FreshEnvironmentScorer
from bench.core.errors import BenchError, InputError
from bench.core.records import Outcome
from bench.core.store import Problem, ProblemKey, Reply, Review
from bench.paths import temporary_folder
from bench.report.progress import show_progress
from bench.report.text import counted
from bench.runner import readiness, sandboxes
from bench.runner.backlog import Backlog
from bench.runner.config import TaskConfig
from bench.runner.problems import Plan
from bench.runner.reference_trials import Trial, Trials, is_to_be_tried
from bench.runner.threads import as_they_finish
from bench.sandbox.providers.local import usable_cores
from bench.scorers.programs import ProgramScorer
from bench.store import reference_cache

log = logging.getLogger(__name__)

_FAILURES_TO_BLAME_THE_SET_UP = 10
_ENVIRONMENTS_AT_LEAST = 4
# Trials that serve as the run's attempts wait in memory, with their files, until it has a folder.
_MOST_BYTES_HELD = 256 << 20


def announcement(plan: Plan, config: TaskConfig) -> list[str]:
    """What a dry run says of the check that it does not make."""
    count = sum(is_to_be_tried(plan.parts, problem.sample) for problem in plan.kept)
    if config.skip_reference_check or not count:
        return []
    problems = counted(count, "problem")
    return [
        f"A run first tries the reference solution of {problems}, and leaves out any that fail."
    ]


class _Finding(NamedTuple):
    problem: Problem
    outcome: Outcome
    """`error` if nothing was learnt."""
    cause: str = ""
    """Why the problem is to be left out, if it is."""
    trial: Trial | None = None
    """None if none was made."""
    cache_key: str | None = None


class ReferenceCheck:
    """Gets one benchmark ready: call `prepare`, and then `run`."""

    def __init__(
        self, backlog: Backlog, config: TaskConfig, scrub: Callable[[str], str], *, uses_cache: bool
    ) -> None:
        self._uses_cache = uses_cache
        self.plan = backlog.plan
        self.replies: list[Reply] = []
        self.reviews: list[Review] = []
        """With `replies`: the trials that need not be made again as attempts."""
        self._backlog = backlog
        self._parts = backlog.plan.parts
        self._config = config
        self._trials = Trials(self._parts, backlog.settings, scrub)
        self._causes: dict[ProblemKey, str] = {}
        self._to_try: list[Problem] = []
        self._to_try_late: set[ProblemKey] = set()
        self._lacks_packages = False
        self._bytes_held = 0

    def prepare(self) -> None:
        parts, solves = self._parts, bool(self._backlog.to_generate)
        lacking = readiness.prepare(parts, self.plan.kept, solves=solves, can_spare=self._can_spare)
        self._causes.update(lacking)
        self._lacks_packages = bool(lacking)
        self._blame_the_set_up(is_final=True)
        if self._config.skip_reference_check:
            return
        plain = []
        for problem in (problem for problem in self.plan.kept if problem.key not in lacking):
            if not is_to_be_tried(parts, problem.sample):
                plain.append(problem.sample)
            elif self._backlog.is_unsettled(problem):
                self._to_try.append(problem)
        if isinstance(parts.scorer, ProgramScorer):
            readiness.check_a_reference(parts, parts.scorer, plain)
        if self._backlog.pulls_as_it_goes:  # Trying them all first would pull each image twice.
            late = self._to_try[_FAILURES_TO_BLAME_THE_SET_UP:]
            self._to_try_late = {problem.key for problem in late}
            del self._to_try[_FAILURES_TO_BLAME_THE_SET_UP:]

    def run(self) -> None:
        if self._to_try:
            self._try_all()
        self._backlog.leave_out(self._causes)
        for review in self.reviews:
            self._backlog.take_as_done(review.key)
        if causes := self._in_order(self._causes):
            count = counted(len(causes), "problem is", "problems are")
            log.warning("%s: %s left out. The first is %s", self.plan.name, count, causes[0])
        if isinstance(scorer := self._parts.scorer, ProgramScorer):
            readiness.check_empty_answer(self._parts, scorer, self.plan.kept[0].sample)

    def try_late(self, problem: Problem) -> str:
        """Just before its first attempt. Returns why it is to be left out, if it is."""
        if problem.key not in self._to_try_late:
            return ""
        found = self._find(problem, again=False)
        if again := bool(found.cause and found.trial):
            found = self._find(problem, again=True)
        if found.cache_key:
            reference_cache.write(found.cache_key, found.cause)
        self._take(found, again)
        if found.cause:
            log.warning("%s: %s is left out. %s", self.plan.name, problem.sample.id, found.cause)
        return found.cause

    def _can_spare(self, problem: Problem) -> bool:
        return (
            not self._config.skip_reference_check
            and self._backlog.is_unsettled(problem)
            and bool(readiness.reference_of(self._parts, problem.sample))
        )

    def _try_all(self) -> None:
        parts = self._trials.parts
        if isinstance(parts.scorer, ProgramScorer | FreshEnvironmentScorer):
            threads = parts.scorer.concurrency(1)
        else:
            threads = self._config.sandbox_workers or max(usable_cores(), _ENVIRONMENTS_AT_LEAST)
            parts.solver.prepare([problem.sample for problem in self._to_try])
        with temporary_folder() as folder:
            self._parts.context.run_dir = parts.context.run_dir = Path(folder)
            failed = self._round("reference solutions", self._to_try, threads)
            # One failure may be chance, and a timeout may be due to the load of the other trials.
            slow = [one.problem for one in failed if one.outcome is Outcome.TIMEOUT]
            rest = [one.problem for one in failed if one.outcome is not Outcome.TIMEOUT]
            self._round("failed references again", rest, threads, again=True)
            self._round("slow references again, one by one", slow, 1, again=True)
        self._blame_the_set_up(is_final=True)

    def _round(
        self, title: str, problems: list[Problem], threads: int, *, again: bool = False
    ) -> list[_Finding]:
        """Returns the trials that failed.

        Only this thread writes to the cache, so nothing that an interrupt breaks gets there.
        """
        if not problems:
            return []
        failed, outcomes = [], Counter[Outcome]()
        findings = as_they_finish(lambda problem: self._find(problem, again), problems, threads)
        progress = show_progress(f"{self.plan.name}, {title}", len(problems))
        with progress as on_progress, closing(findings):
            for found in findings:
                outcomes[found.outcome] += 1
                on_progress(outcomes)
                if found.cause and found.trial and not again:
                    failed.append(found)
                elif found.cache_key:
                    reference_cache.write(found.cache_key, found.cause)
                self._take(found, again)
        return failed

    def _find(self, problem: Problem, again: bool) -> _Finding:
        if not self._backlog.pulls_as_it_goes:
            return self._look_up_or_try(problem, again)
        context = self._parts.context
        with context.resources.environments().holding(context.spec_for(problem.sample)):
            return self._look_up_or_try(problem, again)

    def _look_up_or_try(self, problem: Problem, again: bool) -> _Finding:
        try:
            sandbox = sandboxes.describe(self._parts, problem.sample)
        except InputError:
            raise
        except BenchError as error:  # Its attempts will be errors, and cost no call.
            log.info(
                "%s: the reference of %s was not tried. %s", self.plan.name, problem.key, error
            )
            return _Finding(problem, Outcome.ERROR)
        key = self._trials.cache_key(problem, sandbox) if self._uses_cache else None
        if key and not again and (cause := reference_cache.read(key)) is not None:
            return _Finding(problem, Outcome.WRONG if cause else Outcome.CORRECT, cause)
        trial = self._trials.run(problem, afresh=again)
        if trial.is_our_fault:
            trial = self._trials.run(problem, afresh=True)
        outcome = trial.score.outcome or Outcome.ERROR
        cause = self._trials.cause(trial) if trial.has_failed else ""
        is_lasting = self._trials.is_lasting(problem, trial)
        return _Finding(problem, outcome, cause, trial, key if is_lasting else None)

    def _take(self, found: _Finding, again: bool) -> None:
        problem, trial = found.problem, found.trial
        if found.cause:
            self._causes[problem.key] = found.cause
            self._blame_the_set_up(is_final=False)
            return
        self._causes.pop(problem.key, None)
        about = f"{self.plan.name}: the reference solution of {problem.sample.id}"
        if trial and trial.is_our_fault:
            log.warning("%s could not be tried, so it stays. %s", about, trial.score.explanation)
        elif again:
            log.warning("%s failed once and then passed. It stays, and may be flaky.", about)
        elif trial and self._trials.are_the_runs_own and self._backlog.needs_first_reply(problem):
            self._hold(trial)

    def _hold(self, trial: Trial) -> None:
        replies = [entry for entry in trial.entries if isinstance(entry, Reply)]
        files = (file for one in replies if one.state for file in one.state.artifacts.values())
        self._bytes_held += sum(map(len, files))
        if self._bytes_held <= _MOST_BYTES_HELD:
            self.replies += replies
            self.reviews += [entry for entry in trial.entries if isinstance(entry, Review)]

    @cached_property
    def _first_with_references(self) -> list[ProblemKey]:
        having = (
            p.key for p in self.plan.problems if readiness.reference_of(self._parts, p.sample)
        )
        return list(islice(having, _FAILURES_TO_BLAME_THE_SET_UP))

    def _blame_the_set_up(self, *, is_final: bool) -> None:
        if not self._causes:
            return
        name, causes = self.plan.name, self.plan.left_out | self._causes
        failures = sum(key in causes for key in self._first_with_references)
        if failures == _FAILURES_TO_BLAME_THE_SET_UP:
            which = f"None of the first {_FAILURES_TO_BLAME_THE_SET_UP} problems"
        elif is_final and len(causes) == len(self.plan.problems):
            which = "No problem"
        else:
            return
        # Tests that cannot be imported give no verdict, with the check or without it.
        skip = " To score them all the same, add --skip-reference-check."
        raise BenchError(
            f"{which} of {name} can be graded here, so the set-up is at fault. "
            f"The first is {self._in_order(causes)[0]}\n"
            "Check the data, review_timeout and sandbox_config; `bench validate` lists every such "
            f"problem.{'' if self._lacks_packages else skip}"
        )

    def _in_order(self, causes: dict[ProblemKey, str]) -> list[str]:
        return [f"{p.sample.id}: {causes[p.key]}" for p in self.plan.problems if p.key in causes]
