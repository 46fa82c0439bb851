"""A Python problem of the user's own: a function with tests, or a script with cases."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from bench.core.sandbox import Job, PythonStdio
from bench.reading.code import defines
from bench.scorers.suite_jobs import suite_job
from bench.scorers.suites import read_suite


@dataclass(frozen=True)
class PythonProblem:
    """Its fields are JSON data, so that a Sample can hold them."""

    tests: str = ""
    names: Sequence[str] = ()
    entry_point: str = ""
    stub: str = ""
    one_process: bool = False
    cases: Sequence[Sequence[str]] = ()
    checker: str = ""

    @classmethod
    def read(
        cls,
        *,
        tests: str = "",
        entry_point: str = "",
        stub: str = "",
        one_process: bool = False,
        cases: Sequence[Sequence[str]] = (),
        checker: str = "",
    ) -> Self:
        """Raises ValueError, with the reason, if no program could be judged by this."""
        if bool(tests.strip()) == bool(cases):
            raise ValueError("a problem needs either tests or cases, and not both")
        if not cases:
            if checker:
                raise ValueError("a checker goes with cases, not with tests")
            suite = read_suite(tests, entry_point)
            return cls(suite.tests, suite.names, entry_point, stub, one_process)
        if entry_point or one_process:
            raise ValueError("entry_point and one_process go with tests, not with cases")
        for case in cases:
            if not isinstance(case, list | tuple) or [type(text) for text in case] != [str, str]:
                raise ValueError("each case must be two texts: the input and the expected output")
        if checker and not (is_python(checker) and defines(checker, "check")):
            raise ValueError(
                "the checker must be Python that defines check(input, expected, actual)"
            )
        return cls(cases=cases, checker=checker)

    @property
    def wanted_names(self) -> list[str]:
        """What the answer must define, the entry point first."""
        others = (name for name in self.names if not defines(self.stub, name))
        return list(dict.fromkeys(filter(None, [self.entry_point, *others])))

    def job(self, code: str, cpu_seconds: float) -> Job:
        if self.cases:
            return PythonStdio(
                program=code,
                cases=self.cases,
                checker=self.checker,
                cpu_seconds=cpu_seconds,
                reuses_process=not self.checker,
            )
        return suite_job(
            code,
            tests=self.tests,
            names=self.names,
            entry_point=self.entry_point,
            stub=self.stub,
            one_process=self.one_process,
            cpu_seconds=cpu_seconds,
        )


def is_python(source: str) -> bool:
    try:
        ast.parse(source)
    except (SyntaxError, ValueError):
        return False
    return True
