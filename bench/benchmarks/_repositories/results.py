"""What a run of the tests found, by its log and by the witness, and what that says of a patch."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

from bench.reading.runner_logs import Parser, Statuses

PASSING = ("PASSED", "XFAIL")
NOT_RUN = "NOT_RUN"

_UNITTEST_NAME = re.compile(r"\w+ \([\w.]+\)")
_LINE_IN_LOG = {"pytest": "PASSED {}", "unittest": "{} ... ok", "sympy": "{} ok"}


class Found:
    """Looks tests up by the names in a task's lists."""

    def __init__(self, statuses: Statuses) -> None:
        self.statuses = statuses

    @cached_property
    def _names(self) -> list[str]:
        return sorted(self.statuses)

    def matching(self, test: str) -> list[str]:
        """A listed name that ends within its parameters stands for all that begin so."""
        if test in self.statuses:
            return [test]
        if test.count("[") <= test.count("]"):
            return []
        later = self._names[bisect_left(self._names, test) :]
        return list(takewhile(lambda name: name.startswith(test), later))

    def status(self, test: str) -> str:
        statuses = [self.statuses[name] for name in self.matching(test)]
        failures = (status for status in statuses if status not in PASSING)
        return next(failures, statuses[0] if statuses else NOT_RUN)


def is_good(status: str, *, must_pass: bool) -> bool:
    """A test of PASS_TO_PASS may be skipped."""
    return status in PASSING or (status == "SKIPPED" and not must_pass)


@dataclass
class Witnessed:
    """What `witness.py` wrote."""

    runner: str | None = None
    """None if it saw no tests begin."""
    results: list[tuple[str, str]] = field(default_factory=list)
    messages: dict[str, str] = field(default_factory=dict)
    aliases: list[tuple[str, str]] = field(default_factory=list)
    """Each docstring's first line, which names its test in a log, with the test's own name."""
    faults: list[str] = field(default_factory=list)
    """Why whole groups of tests did not run."""
    alterations: dict[str, bool] = field(default_factory=dict)
    """Each change to the runner, and whether the patch may have made it."""

    @classmethod
    def read(cls, record: bytes) -> "Witnessed":
        seen, unfinished = cls(), 0
        for line in record.split(b"\n"):
            match _fields(line):
                case ["start", runner] if runner in _LINE_IN_LOG:
                    seen.runner, unfinished = seen.runner or runner, unfinished + 1
                case ["end"]:
                    unfinished -= 1
                case ["result", name, status, message]:
                    seen.results.append((name, status))
                    seen.messages[name] = seen.messages.get(name) or message
                case ["alias", alias, name]:
                    seen.aliases.append((alias, name))
                case ["fault", why]:
                    seen.faults.append(why)
                case ["altered", what, is_suspect] if what:
                    seen.alterations[what] = seen.alterations.get(what) or is_suspect == "True"
        if unfinished > 0:
            seen.faults.append("the test runner ended early")
        return seen

    def statuses(self) -> Statuses:
        """A test that fails in any part, such as its teardown, has failed."""
        found: Statuses = {}
        for name, status in self.results:
            if found.get(name) not in ("FAILED", "ERROR"):
                found[name] = status
        return found

    def as_parsed(self, parse: Parser) -> Statuses:
        """By the names that `parse` gives. Tests that it gives one name pass if any does."""
        names = defaultdict(list)
        for alias, name in self.aliases:
            names[name].append(alias)
        found: Statuses = {}
        for name, status in self._deciding_results():
            lines = map(_LINE_IN_LOG[self.runner or "pytest"].format, [name, *names[name]])
            for parsed in parse("\n".join(lines)):
                if found.get(parsed) not in PASSING:
                    found[parsed] = status
        return found

    def _deciding_results(self) -> list[tuple[str, str]]:
        """Each test's first pass, or else its last result. A record may repeat a test."""
        last: dict[str, int] = {}
        first_pass: dict[str, int] = {}
        for position, (name, status) in enumerate(self.results):
            last[name] = position
            if status in PASSING:
                first_pass.setdefault(name, position)
        return [self.results[position] for position in sorted((last | first_pass).values())]

    def should_have_seen(self, test: str, test_files: Collection[str], *, must_pass: bool) -> bool:
        """Some listed names are no test's, but lines that upstream's parser took for one."""
        is_a_tests = test.partition("::")[0] in test_files or _UNITTEST_NAME.fullmatch(test)
        is_whole = bool(self.results and not self.faults)
        return bool(is_a_tests) or self.runner == "sympy" or (must_pass and not is_whole)


def _fields(line: bytes) -> list[str]:
    try:
        return [bytes.fromhex(part).decode(errors="replace") for part in line.decode().split(" ")]
    except ValueError:
        return []
