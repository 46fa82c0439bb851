"""Learns from a task's gold patch which tests count, and what an honest run of them is like."""

import json
from collections.abc import Callable
from dataclasses import asdict

from bench.benchmarks._repositories.checkout import ending_of
from bench.benchmarks._repositories.results import NOT_RUN, PASSING
from bench.benchmarks._repositories.running import Run
from bench.benchmarks._repositories.task import RepoTask
from bench.benchmarks._repositories.verdicts import (
    WHOLE_COMMAND,
    Listed,
    Reading,
    Reference,
    listed_in,
)
from bench.core.environment_scorer import BrokenTests
from bench.core.records import Json
from bench.store import reference_cache


def given_tests(task: RepoTask) -> Listed | None:
    if task.fail_to_pass is None or task.pass_to_pass is None:
        return None
    return listed_in(task.fail_to_pass, task.pass_to_pass)


def reference_for(
    task: RepoTask, gold: Callable[[], Run], run_anew: Callable[[bool], Run], facts: Json
) -> Reference:
    """`run_anew` takes whether to apply the gold patch. `facts` hold all that decides a run."""
    key = reference_cache.key_of({"repository": facts})
    if cached := reference_cache.read(key):
        return Reference(**json.loads(cached))
    run = gold()
    listed = given_tests(task) or _worked_out(task, run, run_anew)
    statuses = Reading(task, run).claimed(listed)
    if not (run.rejection or run.result.killed_for) and set(statuses.values()) == {NOT_RUN}:
        raise BrokenTests(f"None of the listed tests runs, even with the gold patch. {why(run)}")
    reference = Reference(
        listed, statuses, bool(run.witnessed.runner), [*run.witnessed.alterations]
    )
    if not run.result.killed_for:
        reference_cache.write(key, json.dumps(asdict(reference)))
    return reference


def _worked_out(task: RepoTask, gold: Run, run_anew: Callable[[bool], Run]) -> Listed:
    """A test counts if it passes twice with the gold patch, so that few flaky ones do."""
    if gold.rejection:
        raise BrokenTests(f"The gold patch does not apply: {gold.rejection}")

    def passing(run: Run, tests: list[str]) -> list[str]:
        statuses = Reading(task, run).claimed(dict.fromkeys(tests, False))
        return [test for test in tests if statuses[test] in PASSING]

    is_named = gold.witnessed.runner or task.log_parser
    tests = [*Reading(task, gold).found(), *([] if is_named else [WHOLE_COMMAND])]
    if not (tests := passing(gold, tests)):
        raise BrokenTests(f"No test passes with the gold patch. {why(gold)}")
    tests = passing(run_anew(True), tests)
    before = set(passing(run_anew(False), tests))
    fixed = task.fail_to_pass or [test for test in tests if test not in before]
    if not fixed:
        raise BrokenTests("No test fails without the gold patch and passes with it.")
    kept = [test for test in tests if test in before]
    return listed_in(fixed, kept if task.pass_to_pass is None else task.pass_to_pass)


def why(run: Run) -> str:
    """The likeliest cause of tests that did not run."""
    if run.set_up_failure is not None:
        hint = " (no network without sandbox_config.network_enabled)"
        needs_index = "No matching distribution" in run.set_up_failure
        return f"The install command failed{hint if needs_index else ''}: {run.set_up_failure}"
    if run.witnessed.faults:
        return f"The runner reports: {ending_of(run.witnessed.faults[0])}"
    if run.witnessed.results:
        return f"Tests did run, under names such as {run.witnessed.results[0][0]!r}."
    return f"The output ends: {ending_of(run.result.output)}"
