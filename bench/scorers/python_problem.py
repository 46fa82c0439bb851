"""A Python problem of the user's own: a function with tests, or a script with cases."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from bench.core.sandbox import Job, PythonStdio, PythonTests
from bench.reading.code import defines, with_stub
from bench.scorers.suites import read_suite

_HARMLESS_IMPORT = re.compile(r"import math|from (?:collections|math|typing) import [\w, *]+")
_SETS_ATTRIBUTE = re.compile(r"\.\w+ *=[^=]|setattr|__builtins__")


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
                reuses_process=_patches_no_module(self.checker),
            )
        prelude, program = with_stub(self.stub, code, self.entry_point) if self.stub else ("", code)
        helpers = [name for name in self.names if defines(self.stub, name)]
        return PythonTests(
            prelude=prelude,
            program=program,
            setup=self.stub,
            tests=self.tests,
            names=tuple(n for n in self.names if n == self.entry_point or n not in helpers),
            one_process=self.one_process,
            cpu_seconds=cpu_seconds,
            reuses_process=_patches_no_module(self.stub + self.tests),
        )


def is_python(source: str) -> bool:
    try:
        ast.parse(source)
    except (SyntaxError, ValueError):
        return False
    return True


def _patches_no_module(source: str) -> bool:
    """Whether it plainly patches no module. A fresh process for the tests costs milliseconds."""
    imports = (line.strip() for line in source.split("\n") if "import" in line)
    return all(map(_HARMLESS_IMPORT.fullmatch, imports)) and not _SETS_ATTRIBUTE.search(source)
