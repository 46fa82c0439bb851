"""Judges one run of a task's tests: by upstream's rules, and then by what the witness saw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from bench.benchmarks._repositories.results import NOT_RUN, Found, is_good
from bench.benchmarks._repositories.running import Run
from bench.benchmarks._repositories.task import RepoTask
from bench.reading.runner_logs import PARSERS, Statuses, pytest_whole_names, unittest_verbose

WHOLE_COMMAND = "test_command"
"""A test of any unknown runner, which passes if the command's exit status is 0."""

Listed = dict[str, bool]
"""The tests that count, and whether each is of FAIL_TO_PASS."""


@dataclass
class Reference:
    """What the gold patch's run has shown."""

    listed: Listed
    statuses: Statuses
    """Of those tests."""
    is_witnessed: bool
    alterations: list[str]


def listed_in(fail_to_pass: list[str], pass_to_pass: list[str]) -> Listed:
    fixed = dict.fromkeys(fail_to_pass, True)
    return fixed | {test: False for test in pass_to_pass if test not in fixed}


def failing(statuses: Statuses, listed: Listed) -> list[str]:
    return [test for test, must in listed.items() if not is_good(statuses[test], must_pass=must)]


class Reading:
    def __init__(self, task: RepoTask, run: Run) -> None:
        self._task = task
        self._run = run
        self._seen = run.witnessed

    @cached_property
    def _logged(self) -> Statuses:
        log = self._run.result.output
        if self._task.log_parser:
            return PARSERS[self._task.log_parser](log)
        return pytest_whole_names(log) | unittest_verbose(log)

    @cached_property
    def _is_read_from_log(self) -> bool:
        return bool(self._task.log_parser or not self._seen.runner)

    @property
    def _log_contradicts_exit(self) -> bool:
        has_failures = not {"FAILED", "ERROR"}.isdisjoint(self._logged.values())
        return bool(self._run.result.exit_code and self._logged and not has_failures)

    def found(self) -> Statuses:
        """Every test, under the name that a list would have for it."""
        return self._logged if self._is_read_from_log else self._seen.statuses()

    def claimed(self, listed: Listed) -> Statuses:
        """Before any doubt."""
        found = self.found()
        aliases = {alias: found[name] for alias, name in self._seen.aliases if name in found}
        whole = {WHOLE_COMMAND: "FAILED" if self._run.result.exit_code else "PASSED"}
        lookup = Found(whole | (found if self._is_read_from_log else aliases | found))
        return {test: lookup.status(test) for test in listed}

    def resolves_upstream(self, listed: Listed) -> bool:
        logged = Found(self._logged)
        statuses = {test: logged.status(test) for test in listed}
        is_sound = not (self._run.result.killed_for or self._log_contradicts_exit)
        return is_sound and not failing(statuses, listed)

    def disproved(self, claimed: Statuses, listed: Listed) -> Statuses:
        """The true status of each test that the log passes and the runner did not."""
        if not (self._task.log_parser and self._seen.runner):
            return {}
        seen, true = Found(self._seen.as_parsed(PARSERS[self._task.log_parser])), {}
        for test, must in listed.items():
            statuses = [seen.statuses[name] for name in seen.matching(test)]
            if not is_good(claimed[test], must_pass=must):
                continue
            if statuses and not any(is_good(status, must_pass=must) for status in statuses):
                true[test] = statuses[0]
            elif not statuses and self._seen.should_have_seen(
                test, self._task.test_files, must_pass=must
            ):
                true[test] = NOT_RUN
        return true

    def objections(self, claimed: Statuses, reference: Callable[[], Reference]) -> Iterator[str]:
        """To a run in which every test passes. What the gold patch does too is no fault."""
        if self._is_read_from_log and self._log_contradicts_exit:
            yield f"The log has no failure, but the exit status is {self._run.result.exit_code}."
        if not self._seen.runner and reference().is_witnessed:
            yield "The test runner never began, so the log is forged."
        for what, is_suspect in self._seen.alterations.items():
            if is_suspect and what not in reference().alterations:
                yield f"The patch tampers with the tests: it {what.splitlines()[0]}."
        for test, status in claimed.items():
            if status == "XFAIL" and reference().statuses.get(test) in ("PASSED", "FAILED"):
                yield f"The patch tampers with the tests: it marks {test} as expected to fail."
