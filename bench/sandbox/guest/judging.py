"""Runs a program on a problem's cases, and makes one verdict of what it gives."""

from __future__ import annotations

import contextlib
import math
import random
import re
import sys
import time
from _blake2 import blake2b
from typing import Any, Callable, Iterator, NamedTuple

from . import import_scan, limits, literals, outputs, results, values, verdicts
from .candidate import RANDOM_SEED
from .watch import UNREADABLE, Ended, describe_exit
from .whole_runs import USUAL_OUTPUT_BYTES, Run, Runner

# A right output is often longer than the expected one, by spaces and by digits after the point.
_OUTPUT_GROWTH = 8
_SHOWN_CHARACTERS = 1000
# CPU time for the cases after the first failure, which are run only for the vote.
_VOTE_SECONDS = 0.25
_RECURSION_LIMIT = 5000
_CAUSE = re.compile(r"^(?!\s).*(?:Error|Exception|panic)")
_RIGHT = "right"
_TOO_LONG = "the cases together take longer than the service's --max-item-time"


class _Result(NamedTuple):
    fault: str
    """Empty for a right one."""
    shown: str
    behaviour: str


class Judge:
    def __init__(self, job: dict[str, Any]) -> None:
        """Raises whatever is wrong with the checker."""
        self._job = job
        self._cases: list[list[str]] = job["cases"]
        self._check = _checker(job["checker"], self._cases) if job["checker"] else None
        all_expected = [case[1] for case in self._cases]
        self._comparison = outputs.Comparison(all_expected, job["tolerance"], job["has_reals"])
        self._numbers = range(job["first"], job["first"] + len(self._cases))

    def without_running(self, verdict: dict[str, Any]) -> dict[str, Any]:
        reason = verdict["explanation"]
        return {**verdict, "tests": [_entry(n, "not_run", reason) for n in self._numbers]}

    def verdict(self, runner: Runner, launcher: Any, *arguments: object) -> dict[str, Any]:
        failure: dict[str, Any] = {}
        tests: list[dict[str, str]] = []
        behaviours: list[str] = []
        vote_seconds = _VOTE_SECONDS
        why_not_run = "an earlier case failed"
        for index, (stdin, expected) in zip(self._numbers, self._cases):
            only_votes = bool(failure) and not self._job["partial"]
            if only_votes and (len(behaviours) < index - self._numbers[0] or vote_seconds <= 0):
                break
            if time.monotonic() > self._job.get("deadline", math.inf):
                if not failure:
                    return {"status": "broken", "explanation": _TOO_LONG}
                why_not_run = why_not_run if only_votes else _TOO_LONG
                break
            shown = {"test": _name(index), "input": stdin[:_SHOWN_CHARACTERS]}
            try:
                run = runner.run(
                    launcher,
                    list(arguments),
                    vote_seconds if only_votes else self._job["cpu_seconds"],
                    stdin=stdin,
                    most_output=self._most_output(stdin, expected),
                    may_idle=not only_votes,
                )
                result = self._result(stdin, expected, run)
            except Ended as ended:
                failure = failure or verdicts.stopped(ended, **shown)
                entry = _entry(index, ended.status, ended.explanation)
            else:
                behaviours.append(result.behaviour)
                entry = _entry(index, "failed" if result.fault else "passed", result.fault)
                if only_votes:
                    vote_seconds -= run.cpu_seconds
                if result.fault and not failure:
                    failure = _failure(run, result, expected, shown)
            if not only_votes:
                tests.append(entry)

        left = self._numbers[len(tests) :]
        tests += [_entry(index, "not_run", why_not_run) for index in left]
        verdict = {**(failure or {"status": "passed"}), "tests": tests}
        if self._job["partial"]:
            verdict["score"] = sum(test["status"] == "passed" for test in tests) / len(tests)
        if len(behaviours) == len(self._cases):
            verdict["behaviour"] = verdicts.behaviour(behaviours)
        return verdict

    def _most_output(self, stdin: str, expected: str) -> int:
        room: int = self._job["case_bytes"] - len(stdin)
        return min(USUAL_OUTPUT_BYTES + _OUTPUT_GROWTH * len(expected), room)

    def _result(self, stdin: str, expected: str, run: Run) -> _Result:
        actual = run.stdout
        try:
            if run.status:
                fault = _crash(run)
            elif self._job.get("function"):
                actual, fault = self._returned(expected, run.stdout)
            else:
                fault = "" if self._check else self._difference(expected, actual)
            if self._check and not (run.status or fault or self._check(stdin, expected, actual)):
                fault = "the checker rejects the output"
            behaviour = f"{run.status} {_digest(actual)}" if fault or self._check else _RIGHT
        except Exception as error:
            raise Ended("failed", f"{UNREADABLE} ({verdicts.headline(error)})") from None
        return _Result(fault, actual[:_SHOWN_CHARACTERS], behaviour)

    def _difference(self, expected: str, actual: str) -> str:
        if self._job["exact"]:
            from . import exact  # Here, since `decimal` would slow the start of other jobs.

            fault = exact.difference(expected, actual)
            if not (fault and self._job["tolerant"]):
                return fault
        return self._comparison.difference(expected, actual)

    def _matches(self, expected: Any, result: Any) -> bool:
        if self._job["tolerant"]:  # It accepts all that the exact rule does.
            return results.matches(expected, result, self._job["tolerance"])
        return results.equals(expected, result)

    def _returned(self, expected: str, sent: str) -> tuple[str, str]:
        """A function's result as text, unless it is right, and what is wrong with it."""
        if not sent:
            raise Ended("failed", "the program ended before its function returned")
        result = values.decoder(_no_handle)(sent)
        if self._check:
            return literals.write(result), ""
        wanted = literals.read(expected)
        for accepted in [*wanted, wanted] if self._job["wrapped"] else [wanted]:
            if self._matches(accepted, result):
                return "", ""
        actual = literals.write(result)
        return actual, f"expected {expected.strip()[:100]}, got {actual[:100]}"


@contextlib.contextmanager
def room_for_large_values() -> Iterator[None]:
    """Only for a while, since the next job may have this process."""
    depth, digits = sys.getrecursionlimit(), limits.allow_digits(0)
    sys.setrecursionlimit(_RECURSION_LIMIT)
    try:
        yield
    finally:
        sys.setrecursionlimit(depth)
        limits.allow_digits(digits)


def _no_handle(content: object) -> object:
    raise ValueError("it is not plain data")


def _name(index: int) -> str:
    return f"case {index + 1}"


def _entry(index: int, status: str, message: str) -> dict[str, str]:
    return {"name": _name(index), "status": status, **({"message": message} if message else {})}


def _crash(run: Run) -> str:
    """With the line of standard error that most likely says why."""
    # Rust gives a panic's reason on the line after its place.
    lines = re.sub(r"(panicked at \S+:)\n", r"\1 ", run.stderr).strip().split("\n")
    telling = [line for line in lines if _CAUSE.search(line)] or lines
    return f"the program {describe_exit(run.status)}: {telling[-1].strip()[:200]}".rstrip(": ")


def _failure(run: Run, result: _Result, expected: str, shown: dict[str, str]) -> dict[str, Any]:
    return verdicts.failed(
        f"the program {describe_exit(run.status)}" if run.status else "a test failed",
        **shown,
        expected=expected[:_SHOWN_CHARACTERS],
        actual=result.shown,
        traceback=run.stderr if run.status else "",
    )


def _digest(output: str) -> str:
    digest = blake2b(digest_size=12)
    for piece in outputs.words(output):
        digest.update(" ".join([*piece, ""]).encode("utf-8", "surrogatepass"))
    return digest.hexdigest()


def _checker(source: str, cases: list[list[str]]) -> Callable[[str, str, str], bool]:
    import_scan.require_imports(source)
    scope: dict[str, Any] = {"__name__": "checker"}
    random.seed(RANDOM_SEED)
    try:
        exec(compile(source, "<checker>", "exec", dont_inherit=True), scope)
        check = scope["check"]
        # Tried first on its own, as later an exception can only be put down to a program's output.
        stdin, expected = cases[0]
        if expected and not check(stdin, expected, expected):
            raise ValueError("the checker rejects the expected output of the first case")
    except SystemExit:
        raise ValueError("the checker exits, where check must return True or False") from None

    def accepts(stdin: str, expected: str, actual: str) -> bool:
        try:
            return bool(check(stdin, expected, actual))
        except (Exception, SystemExit):
            return False

    return accepts
