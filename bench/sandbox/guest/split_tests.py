"""Runs tests in this process against a program in a candidate, which never sees them.

A script's verdict comes from its text as it is written. If that fails, a rewritten copy runs over
the recorded answers and on to the end, to say what failed and to see the rest of the behaviour.
"""

from __future__ import annotations

import ast
import contextlib
import random
import sys
import types
from collections import deque
from functools import lru_cache
from typing import Any

from . import script, verdicts
from .brief import brief
from .candidate import RANDOM_SEED
from .errors import ProgramError
from .import_scan import TESTS_FILE
from .remote import NeedsOneProcess, Remote, compile_source
from .sheet import Key, ScriptSheet, Sheet, quote
from .watch import Candidate, Ended, Spawn

NEEDS_NO_PROGRAM = {"status": "broken", "explanation": "the tests pass without any program"}
VOTE_SECONDS = 0.25
"""CPU time for what runs after the first failure, and so cannot change the verdict."""

_COMPARED = "__compared__"
# A program can lift the limits behind these, on recursion and on digits, for its own process.
_DUE_TO_A_LIMIT = (RecursionError, ValueError)


def run_apart(
    job: dict[str, Any], spawn: Spawn, avoided: dict[Key, Ended]
) -> tuple[dict[str, Any], Sheet]:
    try:
        module = _fresh_module(job)
    except Exception as error:
        return verdicts.broken(error), Sheet(avoided)
    with contextlib.closing(spawn()) as candidate:
        examination = _Examination(job, candidate, avoided)
        return {**examination.run(module), "output": candidate.printed()}, examination.sheet


def _fresh_module(job: dict[str, Any]) -> types.ModuleType:
    module = types.ModuleType("tests")
    random.seed(RANDOM_SEED)
    exec(compile_source(job["setup"], "<prompt>"), vars(module))
    return module


@lru_cache(maxsize=32)
def _rewritten(source: str) -> tuple[types.CodeType, list[script.Step]]:
    module = ast.parse(source, TESTS_FILE)
    for node in ast.walk(module):
        test = node.test if isinstance(node, ast.Assert) else None
        if isinstance(test, ast.Compare) and [*map(type, test.ops)] in ([ast.Eq], [ast.Is]):
            test.left, test.comparators = _noted(test.left), [_noted(test.comparators[0])]
    steps = script.guard_steps(module)
    return compile(module, TESTS_FILE, "exec", dont_inherit=True), steps


def _noted(value: ast.expr) -> ast.expr:
    hook = ast.copy_location(ast.Name(_COMPARED, ast.Load()), value)
    return ast.copy_location(ast.Call(hook, [value], []), value)


class _Examination:
    def __init__(self, job: dict[str, Any], candidate: Candidate, avoided: dict[Key, Ended]):
        self.sheet = Sheet(avoided)
        self._job = job
        self._candidate = candidate
        self._remote = Remote(candidate, plain_only=job["may_share"])
        self._defined: dict[str, object] = {}
        self._compared: deque[object] = deque(maxlen=2)

    def run(self, module: types.ModuleType) -> dict[str, Any]:
        try:
            verdict = self._load() or self._test(module)
        except Ended as ended:
            details = self._remote.describe_last_call()
            details.pop("actual", None)
            self.sheet.stop(ended, **details)
            return self.sheet.failure or {}
        if verdict["status"] == "passed" and not self._remote.was_called:
            return self._pass_if_needed()
        if self._candidate.ended or not self._remote.was_called:
            return verdict
        return {**verdict, "behaviour": verdicts.behaviour(self._remote.behaviour)}

    def _load(self) -> dict[str, Any] | None:
        """The verdict, if there is no program to test."""
        job = self._job
        try:
            self._defined = self._remote.load(
                job["prelude"], job["program"], job["names"], job["files"]
            )
        except Exception as error:
            self.sheet.fail(None, verdicts.raised(error))
        else:
            missing = [name for name in job["names"] if name not in self._defined]
            if missing and not job["partial"]:
                self.sheet.fail(None, verdicts.failed(f"{missing[0]} is not defined"))
        if not job["reuses_process"]:
            solution = sys.modules["solution"] = types.ModuleType("solution")
            vars(solution).update(self._defined)
        return self.sheet.failure

    def _test(self, module: types.ModuleType) -> dict[str, Any]:
        job = self._job
        if job["runner"] == "script" and job["partial"]:
            self._run_steps()
        else:
            try:
                vars(module).update(self._defined)
                exec(compile_source(job["tests"], TESTS_FILE), vars(module))
                if job["runner"] != "script":
                    self._run_unittest(module)
            except (Exception, SystemExit) as error:
                self._candidate.check_cpu()
                return self._look_again(self._explain(error))
            if job["runner"] == "script" and job["lists_tests"]:
                self.sheet = sheet = self._script_sheet()
                sheet.finish([])
        self._candidate.check_cpu()
        return self.sheet.failure or {"status": "passed"}

    def _look_again(self, verdict: dict[str, Any]) -> dict[str, Any]:
        if self._job["runner"] == "script":
            self._candidate.allow(VOTE_SECONDS, may_idle=False)
            self._remote.rewind()
            with contextlib.suppress(Ended, NeedsOneProcess):  # The verdict is settled.
                self._run_steps()
        self.sheet.fail(None, verdict)
        return self.sheet.failure or verdict

    def _script_sheet(self) -> ScriptSheet:
        source = self._job["tests"]
        return ScriptSheet(self.sheet.avoided, source, _rewritten(source)[1])

    def _run_steps(self) -> None:
        code, steps = _rewritten(self._job["tests"])
        self.sheet = sheet = self._script_sheet()
        runs = [0] * len(steps)

        def on_step(number: int) -> bool:
            self._compared.clear()
            runs[number] += 1
            sheet.start(number)
            return number not in sheet.avoided

        def on_failure(number: int) -> None:
            error = sys.exc_info()[1]
            if not isinstance(error, (Exception, SystemExit)):
                raise
            sheet.fail(number, self._explain(error, quote(self._job["tests"], *steps[number][:2])))

        def on_compared(value: object) -> object:
            self._compared.append(value)
            return value

        hooks = {script.ON_STEP: on_step, script.ON_FAILURE: on_failure, _COMPARED: on_compared}
        try:
            exec(code, {**vars(_fresh_module(self._job)), **self._defined, **hooks})
            sheet.finish(runs)
        except Exception as error:
            sheet.fail(None, self._explain(error))

    def _run_unittest(self, module: types.ModuleType) -> None:
        from . import under_unittest

        def report(name: str, status: str, error: BaseException | str) -> None:
            if self._candidate.ended:
                raise self._candidate.ended
            if isinstance(error, str):
                self.sheet.record(name, status, error)
            else:
                self.sheet.fail(name, self._explain(error, name), status)

        sys.modules[module.__name__] = module  # unittest looks there for setUpModule.
        sheet = self.sheet
        under_unittest.run(module, sheet.avoided, sheet.plan, sheet.start, report)
        sheet.current = None

    def _explain(self, error: BaseException, test: str = "") -> dict[str, Any]:
        details = {"test": test, **self._remote.describe_last_call()}
        if isinstance(error, ProgramError):
            details.pop("actual", None)
            return verdicts.raised(error, **details)
        if self._job["may_share"] and isinstance(error, _DUE_TO_A_LIMIT):
            raise NeedsOneProcess
        with self._remote.closed():
            if not isinstance(error, AssertionError):
                return verdicts.failed(verdicts.headline(error), **details)
            if self._job["runner"] != "script":
                details["message"] = str(error)[:1000]
        if len(self._compared) == 2:
            actual, expected = self._compared
            if self._remote.was_called and expected is self._remote.last_result:
                actual, expected = expected, actual
            details.update(actual=brief(actual), expected=brief(expected))
        return verdicts.failed("a test failed", **details)

    def _pass_if_needed(self) -> dict[str, Any]:
        """For tests that passed and made no call. No failure comes here, so none is excused."""
        if self._job["runner"] != "script":
            is_idle = "passed" not in self.sheet.statuses()
            return (
                verdicts.none_ran(self.sheet.first_message()) if is_idle else {"status": "passed"}
            )
        sys.modules.pop("solution", None)
        try:
            exec(compile_source(self._job["tests"], TESTS_FILE), vars(_fresh_module(self._job)))
        except (Exception, SystemExit):
            return {"status": "passed"}
        return NEEDS_NO_PROGRAM
