"""Each test's own result, as they come in, and the verdict that they add up to."""

from __future__ import annotations

import re
from typing import Any, Union

from . import verdicts
from .script import Step
from .watch import Ended

Key = Union[int, str]

_FAILING = ("failed", "error", "timeout")
_NOT_SCORED = ("skipped", "xfailed", "xpassed")
_NAME_CHARACTERS = 200
_MESSAGE_CHARACTERS = 500
_ADDRESS = re.compile(r"0x[0-9a-f]{6,}")


def quote(source: str, first_line: int, last_line: int) -> str:
    return "\n".join(source.split("\n")[first_line - 1 : last_line]).strip()[:1000]


class Sheet:
    """For tests that have names. `avoided` holds those that ended an earlier candidate."""

    def __init__(self, avoided: dict[Key, Ended]) -> None:
        self.avoided = avoided
        self.current: Key | None = None
        self.failure: dict[str, Any] | None = None
        """The verdict that the first failure gives."""
        self.ended: Ended | None = None
        self._started: set[Key] = set()
        self._names: dict[Key, str] = {}
        self._results: dict[Key, tuple[str, str]] = {}
        self._credit: dict[Key, float] = {}

    def plan(self, names: list[str]) -> None:
        self._names.update(zip(names, names))
        for key, ended in self.avoided.items():
            self.fail(key, verdicts.stopped(ended))

    def start(self, key: Key) -> None:
        self.current = key
        self._started.add(key)

    @property
    def has_started(self) -> bool:
        return bool(self._started)

    def record(self, key: Key, status: str, message: str = "") -> None:
        """A test's first failure stands, whatever its later parts report."""
        self._names.setdefault(key, str(key))
        if self._results.get(key, ("",))[0] not in _FAILING:
            self._results[key] = status, message

    def fail(self, key: Key | None, verdict: dict[str, Any], status: str = "") -> None:
        """`key` is None for a failure outside of any test."""
        self.failure = self.failure or verdict
        if key is not None:
            self.record(key, status or verdict["status"], _message(verdict))

    def stop(self, ended: Ended, **details: str) -> None:
        """The candidate is gone before the tests are done."""
        self.ended = ended
        self.fail(self.current, verdicts.stopped(ended, **details))

    def void(self, verdict: dict[str, Any]) -> None:
        """For a program that was caught cheating, none of whose passes can be believed."""
        self.failure = {**verdict, "details": (self.failure or verdict)["details"]}
        self._credit.clear()
        for key in self._names:
            self.record(key, "failed", verdict["explanation"])

    def statuses(self) -> list[str]:
        return [self._result(key)[0] for key in self._names]

    def first_message(self) -> str:
        return next((message for _, message in self._results.values() if message), "")

    def behaviour(self) -> str | None:
        """The same for programs that fail the same tests in the same way."""
        if self.ended or self.avoided or not self._names:
            return None
        results = (" ".join(self._result(key)) for key in self._names)
        return verdicts.behaviour([_ADDRESS.sub("", result) for result in results])

    def tests(self) -> list[dict[str, str]]:
        listed = []
        for key, name in self._names.items():
            status, message = self._result(key)
            listed.append({"name": name[:_NAME_CHARACTERS], "status": status})
            if message:
                listed[-1]["message"] = message[:_MESSAGE_CHARACTERS]
        return listed

    def score(self) -> float:
        """The share that passed. A failure outside of any test counts as one more test."""
        statuses = dict(zip(self._names, self.statuses()))
        credits = [
            self._credit.get(key, float(status == "passed"))
            for key, status in statuses.items()
            if status not in _NOT_SCORED
        ]
        if self.failure and all(credit == 1 for credit in credits):
            credits.append(0)
        return sum(credits) / len(credits) if credits else 1.0

    def _result(self, key: Key) -> tuple[str, str]:
        return self._results.get(key, ("not_run", ""))


class ScriptSheet(Sheet):
    """For a script, whose keys are the numbers of its steps."""

    def __init__(self, avoided: dict[Key, Ended], source: str, steps: list[Step]) -> None:
        super().__init__(avoided)
        self._steps = steps
        self._failures: dict[Key, int] = {}
        self._has_finished = False
        lines = source.split("\n")
        for number, step in enumerate(steps):
            if step.is_test:
                words = " ".join(lines[step.first_line - 1 : step.last_line]).split()
                self._names[number] = " ".join(words)
        for key, ended in avoided.items():
            self.fail(key, verdicts.stopped(ended))

    def fail(self, key: Key | None, verdict: dict[str, Any], status: str = "") -> None:
        """A step that is no test fails the tests within it, or else the next one."""
        self.failure = self.failure or verdict
        if not isinstance(key, int):
            return
        self._failures[key] = self._failures.get(key, 0) + 1
        if self._failures[key] > 1:
            return
        step = self._steps[key]
        later = [n for n in range(key, len(self._steps)) if self._steps[n].is_test]
        within = [
            n for n in later if step.first_line <= self._steps[n].first_line <= step.last_line
        ]
        for number in later[:1] if step.is_test else within or later[:1]:
            self.record(number, verdict["status"], _message(verdict))

    def finish(self, runs: list[int]) -> None:
        """`runs` says how often each step ran. A test in a loop counts by its turns."""
        self._has_finished, self.current = True, None
        for number, times in enumerate(runs):
            failures = self._failures.get(number, 0)
            if number in self._names and times > 1 and failures and number not in self.avoided:
                self._credit[number] = max(1 - failures / times, 0)
                status, message = self._results[number]
                self._results[number] = status, f"{failures} of {times} times, first: {message}"

    def _result(self, key: Key) -> tuple[str, str]:
        has_passed = self._has_finished or (key in self._started and key != self.current)
        return self._results.get(key, ("passed" if has_passed else "not_run", ""))


def _message(verdict: dict[str, Any]) -> str:
    details = verdict.get("details", {})
    if "expected" in details:
        return f"expected {details['expected'][:200]}, got {details['actual'][:200]}"
    return str(details.get("message") or verdict["explanation"])
