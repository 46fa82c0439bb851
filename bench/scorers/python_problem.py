"""A Python problem of the user's own: a function with tests, or a script with cases."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from bench.core.records import Json
from bench.core.sandbox import Job, PythonStdio
from bench.reading.code import defines, extract_module, extract_python, extract_script
from bench.scorers.side_files import read_files
from bench.scorers.suite_jobs import suite_job
from bench.scorers.suites import read_suite

# A resume compares a problem's data with what the run holds, and older runs hold just these.
_ALWAYS_STORED = ("tests", "names", "entry_point", "stub", "one_process", "cases", "checker")
_OWN_FILES = ("solution.py", "test_solution.py")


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
    files: Mapping[str, str] = field(default_factory=dict)
    split: bool = False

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
        files: Mapping[str, str] | None = None,
        split: bool = False,
    ) -> Self:
        """Raises ValueError, with the reason, if no program could be judged by this."""
        if bool(tests.strip()) == bool(cases):
            raise ValueError("a problem needs either tests or cases, and not both")
        files = read_files(files, _OWN_FILES)
        if not cases:
            if checker:
                raise ValueError("a checker goes with cases, not with tests")
            if split and one_process:
                raise ValueError("split and one_process ask for opposite things")
            suite = read_suite(tests, entry_point, files, split)
            return cls(
                suite.tests, suite.names, entry_point, stub, one_process, files=files, split=split
            )
        if entry_point or one_process:
            raise ValueError("entry_point and one_process go with tests, not with cases")
        for case in cases:
            if not isinstance(case, list | tuple) or [type(text) for text in case] != [str, str]:
                raise ValueError("each case must be two texts: the input and the expected output")
        if checker and not (is_python(checker) and defines(checker, "check")):
            raise ValueError(
                "the checker must be Python that defines check(input, expected, actual)"
            )
        return cls(cases=cases, checker=checker, files=files)

    @property
    def metadata(self) -> Json:
        usual = vars(PythonProblem())
        return {k: v for k, v in vars(self).items() if k in _ALWAYS_STORED or v != usual[k]}

    def with_split(self) -> Self:
        """Raises ValueError, as `read` does, if its tests cannot run apart from the program."""
        if self.cases or self.split:
            return self
        return self.read(
            tests=self.tests,
            entry_point=self.entry_point,
            stub=self.stub,
            one_process=self.one_process,
            files=self.files,
            split=True,
        )

    @property
    def wanted_names(self) -> list[str]:
        """What the answer must define, the entry point first."""
        others = (name for name in self.names if not defines(self.stub, name))
        return list(dict.fromkeys(filter(None, [self.entry_point, *others])))

    def code_in(self, reply: str) -> str:
        if self.cases:
            return extract_script(reply)
        if wanted := self.wanted_names:
            return extract_python(reply, *wanted)
        return extract_module(reply, re.findall(r"\bsolution\.(\w+)", self.tests))

    def job(self, code: str, cpu_seconds: float, partial: bool = False) -> Job:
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
            files=self.files,
            one_process=self.one_process,
            split=self.split,
            partial=partial,
            cpu_seconds=cpu_seconds,
        )


def is_python(source: str) -> bool:
    try:
        ast.parse(source)
    except (SyntaxError, ValueError):
        return False
    return True
