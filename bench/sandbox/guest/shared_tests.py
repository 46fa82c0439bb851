"""The examiner's side of tests that run in the program's process: their reports and the verdict."""

from __future__ import annotations

import ast
import contextlib
import json
import marshal
import os
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

from . import import_scan, importable_tests, script, shared_runner, verdicts, vetting
from .remote import Remote
from .session import PROGRAM, TESTS
from .sheet import Key, ScriptSheet, Sheet, quote
from .split_tests import NEEDS_NO_PROGRAM, VOTE_SECONDS
from .watch import Candidate, Ended, Spawn

# CPU time that a test runner may need for itself.
_SECONDS_TO_START = 2
_SECONDS_FOR_EACH_TEST = 0.005
# As a multiple of the program's time. There is a bound, since a probe runs the program's code.
_MOST_TIME_FOR_VETTING = 3
_PYTEST_FOUND_NOTHING = 5
_RUNS_THE_FILE = (PROGRAM, "subprocess")

_DEFINES_EVERYTHING = """\
def __getattr__(name):
    if name.startswith("__"):
        raise AttributeError(name)
    return lambda *args, **keywords: None
"""


def run_in_one_process(
    job: dict[str, Any], spawn: Spawn, avoided: dict[Key, Ended]
) -> tuple[dict[str, Any], Sheet]:
    if job["runner"] in ("pytest", "any"):
        has_pytest = _has_pytest()
        if job["runner"] == "pytest" and not has_pytest:
            return verdicts.missing("the Python package pytest"), Sheet(avoided)
        job = {**job, "runner": "pytest" if has_pytest else "unittest"}
    try:
        run = _Run(job, avoided)
    except (SyntaxError, ValueError, RecursionError) as error:
        return verdicts.broken(error), Sheet(avoided)
    verdict = run.carry_out(spawn)
    if verdict["status"] == "broken" and run.may_be_involved:
        # It is a fault of the tests only if it also shows with a program of ours.
        program = "" if job["runner"] == "script" else _DEFINES_EVERYTHING
        trial = _Run({**job, "prelude": "", "program": program}, {})
        if trial.carry_out(lambda afresh=True: spawn(afresh=True))["status"] != "broken":
            verdict = run.verdict_for_sound_tests()
    return verdict, run.sheet


@lru_cache(maxsize=None)
def _has_pytest() -> bool:
    return find_spec("pytest") is not None


@lru_cache(maxsize=32)
def _compiled(source: str, name: str, is_script: bool) -> tuple[bytes, list[script.Step]]:
    module = ast.parse(source.lstrip("\ufeff"), name)
    steps = script.guard_steps(module) if is_script else []
    vetting.vet(module, name)
    return marshal.dumps(compile(module, name, "exec", dont_inherit=True)), steps


@lru_cache(maxsize=32)
def _statements(source: str) -> list[tuple[int, int]]:
    """The first and last line of each that holds no other."""
    module = ast.parse(source.lstrip("\ufeff"))
    nodes = (node for node in ast.walk(module) if isinstance(node, ast.stmt))
    return [(n.lineno, n.end_lineno or n.lineno) for n in nodes if not hasattr(n, "body")]


@lru_cache(maxsize=32)
def _libraries(source: str) -> list[str]:
    return import_scan.imports(source)


def _belongs_to_the_tests(name: str, text: str, imported: list[str]) -> bool:
    is_imported = not import_scan.modules_among([name]).isdisjoint(imported)
    has_checks = any(word in text for word in ("assert", "pytest", "unittest"))
    return name.endswith(".py") and (is_imported or has_checks)


class _Run:
    def __init__(self, job: dict[str, Any], avoided: dict[Key, Ended]) -> None:
        self.may_be_involved = any(sign in job["tests"] for sign in _RUNS_THE_FILE)
        """Until the program is run, it can have had no part in anything."""
        self._was_loaded = False
        self._runner_seconds = 0.0
        self._vetting_left = _MOST_TIME_FOR_VETTING * job["cpu_seconds"]
        libraries = _libraries(job["tests"])
        self._texts = {
            name: text
            for name, text in job["files"].items()
            if _belongs_to_the_tests(name, text, libraries)
        }
        compiled = {}
        for name, text in list(self._texts.items()):
            try:
                compiled[name] = _compiled(text, name, False)[0]
            except SyntaxError:  # It may be data for the program.
                del self._texts[name]
        self._texts[TESTS] = job["tests"]
        is_script = job["runner"] == "script"
        compiled[TESTS], steps = _compiled(job["tests"], TESTS, is_script)
        self.sheet = ScriptSheet(avoided, job["tests"], steps) if is_script else Sheet(avoided)
        self._job = {
            **job,
            "compiled": compiled,
            "importable_tests": importable_tests.source_of(job["tests"], job["program"]),
            "steps": len(steps),
            "avoided": set(avoided),
            "libraries": libraries,
        }
        self._doubt = self._printed = self._cheat = ""
        self._missing: list[str] = []
        self._exit_code = 0
        self._was_called = True

    def carry_out(self, spawn: Spawn) -> dict[str, Any]:
        with contextlib.closing(spawn()) as candidate:
            try:
                self._follow(candidate)
                candidate.check_cpu()
            except Ended as ended:
                self.sheet.stop(ended)
            candidate.take_last_output()
            self._printed += candidate.printed()
        return self._fault_of_the_tests() or self.verdict_for_sound_tests()

    def verdict_for_sound_tests(self) -> dict[str, Any]:
        sheet = self.sheet
        if self._cheat:
            sheet.void(verdicts.failed(self._cheat))
        elif not isinstance(sheet, ScriptSheet) and not sheet.failure:
            if "not_run" in sheet.statuses() or self._exit_code not in (0, _PYTEST_FOUND_NOTHING):
                sheet.fail(sheet.current, verdicts.failed("the tests did not run to their end"))
            elif not self._has_run_a_test():
                sheet.fail(None, verdicts.failed("no test ran with this program"))
        verdict = sheet.failure or {"status": "passed"}
        if sheet.failure and self._missing:
            details = {**verdict.get("details", {}), "missing_modules": self._missing}
            verdict = {**verdict, "details": details}
        return {**verdict, "output": self._printed, "behaviour": sheet.behaviour()}

    def _fault_of_the_tests(self) -> dict[str, Any] | None:
        """What looks like one."""
        failure = self.sheet.failure
        if self._cheat or self.sheet.ended:
            return None
        if self._doubt:
            return {"status": "broken", "explanation": f"the tests cannot run: {self._doubt}"}
        if failure and not (self.may_be_involved or self.sheet.has_started):
            why = f"the tests cannot run: {failure['explanation']}"
            return {"status": "broken", "explanation": why}
        if failure:
            return None
        if isinstance(self.sheet, ScriptSheet):
            return None if self._was_called else NEEDS_NO_PROGRAM
        if self._has_run_a_test():
            return None
        ending = f"pytest ended with code {self._exit_code}" if self._exit_code else ""
        return verdicts.none_ran(self.sheet.first_message() or ending)

    def _has_run_a_test(self) -> bool:
        return not {"passed", "xpassed"}.isdisjoint(self.sheet.statuses())

    def _follow(self, candidate: Candidate) -> None:
        remote, secret = Remote(candidate), os.urandom(16).hex()
        candidate.extend(_SECONDS_TO_START)
        request = remote.call_request(remote.helper(shared_runner.run), self._job, secret)
        text = candidate.ask(request)
        while text.startswith(secret):
            kind, *content = json.loads(text[len(secret) :])
            if kind == "done":
                self._cheat, self.sheet.current = content[0], None
                return
            self._take(candidate, kind, content)
            text = candidate.receive()
        candidate.end("failed", "the program sent a report of its own")

    def _take(self, candidate: Candidate, kind: str, content: list[Any]) -> None:
        sheet = self.sheet
        if kind == "start":
            sheet.start(*content)
        elif kind == "result":
            sheet.record(*content)
        elif kind == "failure":
            is_first = not sheet.failure
            sheet.fail(content[0], self._failure(content[2]), content[1])
            if is_first and self._job["runner"] == "script" and not self._job["partial"]:
                candidate.allow(VOTE_SECONDS, with_descendants=True, may_idle=False)
        elif kind == "loading" and not self._was_loaded:
            self._was_loaded = self.may_be_involved = True
            # Benchmarks in one module have limits of minutes, too long to wait for twice over.
            may_idle = not self._job["one_module"]
            candidate.allow(self._job["cpu_seconds"], with_descendants=True, may_idle=may_idle)
            candidate.extend(self._runner_seconds)
        elif kind == "plan":
            sheet.plan(*content)
            self._runner_seconds = _SECONDS_FOR_EACH_TEST * len(content[0])
            candidate.extend(self._runner_seconds)
        elif kind == "finished" and isinstance(sheet, ScriptSheet):
            sheet.finish(content[0])
            self._was_called = content[1]
        elif kind == "vetted":
            seconds = min(content[0], self._vetting_left)
            self._vetting_left -= seconds
            candidate.extend(seconds)
        elif kind == "printed":
            self._printed += content[0]
        elif kind == "missing":
            self._missing = content[0]
        elif kind == "doubt":
            self._doubt = self._doubt or content[0]
        elif kind == "exit":
            self._exit_code = content[0]

    def _failure(self, found: dict[str, Any]) -> dict[str, Any]:
        name, line = found.pop("place", ("", 0))
        if source := self._texts.get(name):
            spans = (span for span in _statements(source) if span[0] <= line <= span[1])
            found["test"] = quote(source, *next(spans, (line, line)))
        return verdicts.failed(**found)
