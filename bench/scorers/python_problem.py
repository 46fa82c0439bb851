"""A problem of the user's own: Python tests, or cases for a script or a function."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from bench.core.records import Json
from bench.core.sandbox import CasesJob, CommandStdio, Job, PythonStdio
from bench.reading.code import defines, extract_module, extract_python, extract_script, with_stub
from bench.reading.demonstrations import without_demonstration
from bench.reading.syntax import parse
from bench.scorers import starters
from bench.scorers.cases import check_memory, read_cases, read_tolerance
from bench.scorers.side_files import read_files
from bench.scorers.suite_jobs import suite_job
from bench.scorers.suite_names import UsedNames, used_names
from bench.scorers.suites import read_suite
from bench.scorers.toolchains import PYTHON, TOOLCHAINS, Toolchain, language_named

# A resume compares a problem's data with what the run holds, and older runs hold just these.
_ALWAYS_STORED = ("tests", "names", "entry_point", "stub", "one_process", "cases", "checker")
_OWN_FILES = ("solution.py", "test_solution.py")
_CLASS = "Solution"


@dataclass(frozen=True)
class PythonProblem:
    """Its fields are JSON data, so that a Sample can hold them."""

    tests: str = ""
    names: Sequence[str] = ()
    entry_point: str = ""
    """With `cases`, it makes each a call of that function, or of that method of `Solution`."""
    stub: str = ""
    """The prompt, if that is Python. It runs before the program."""
    one_process: bool = False
    cases: Sequence[Sequence[str]] = ()
    checker: str = ""
    files: Mapping[str, str] = field(default_factory=dict)
    split: bool = False
    language: str = PYTHON
    tolerance: float | None = None
    """None leaves it to the run."""
    starter: str = ""
    """Code that the prompt shows, and that the answer is to fill in. It does not run."""
    wrapped: bool = False
    """Whether the result of each call may be given within a list of one."""

    @classmethod
    def read(
        cls,
        *,
        tests: str = "",
        entry_point: str = "",
        stub: str = "",
        one_process: bool = False,
        cases: Sequence[Any] = (),
        checker: str = "",
        files: object = None,
        split: bool = False,
        language: str = PYTHON,
        tolerance: object = None,
        starter: str = "",
        wrapped: bool = False,
    ) -> Self:
        """Raises ValueError, with the reason, if no program could be judged by this."""
        if bool(tests.strip()) == bool(cases):
            has = "both" if cases else "neither"
            raise ValueError(f"a problem needs either tests or cases, and this has {has}")
        toolchain = TOOLCHAINS.get(language := language_named(language))
        if toolchain and (entry_point or not cases):
            raise ValueError(
                f"a {toolchain.name} program needs cases of standard input and output, "
                f"since {'calls of a function' if cases else 'tests'} are only for Python"
            )
        problem = cls(
            entry_point=entry_point,
            stub=stub,
            files=read_files(files, toolchain.own_files if toolchain else _OWN_FILES),
            language=language,
            starter=starter,
        )
        if not cases:
            if checker or tolerance is not None:
                name = "checker" if checker else "tolerance"
                raise ValueError(f"a {name} goes with cases, not with tests")
            return replace(problem, tests=tests, one_process=one_process)._with_suite(split)
        if one_process:
            raise ValueError("one_process goes with tests, not with cases")
        if checker and not (is_python(checker) and defines(checker, "check")):
            raise ValueError(
                "the checker must be Python that defines check(input, expected, actual)"
            )
        if entry_point and not entry_point.isidentifier():
            raise ValueError(f"{entry_point[:40]!r} is not the name of a function")
        if entry_point and (node := starters.node_class(f"{stub}\n{starter}", entry_point)):
            raise ValueError(
                f"{entry_point} takes or gives a {node}, and cases hold only plain data, "
                "so it needs tests that build the nodes"
            )
        return replace(
            problem,
            cases=read_cases(cases, are_calls=bool(entry_point)),
            checker=checker,
            tolerance=None if tolerance is None else read_tolerance(tolerance),
            wrapped=wrapped,
        )

    def with_split(self) -> Self:
        """Raises ValueError, as `read` does, if its tests cannot run apart from the program."""
        return self if self.cases or self.split else self._with_suite(split=True)

    def _with_suite(self, split: bool) -> Self:
        if split and self.one_process:
            raise ValueError("split and one_process ask for opposite things")
        suite = read_suite(self.tests, self.entry_point, self.files, split)
        return replace(self, tests=suite.tests, names=suite.names, split=split)

    @property
    def metadata(self) -> Json:
        usual = vars(PythonProblem())
        return {k: v for k, v in vars(self).items() if k in _ALWAYS_STORED or v != usual[k]}

    @property
    def toolchain(self) -> Toolchain | None:
        """None for Python."""
        return TOOLCHAINS.get(self.language)

    @property
    def is_call(self) -> bool:
        return bool(self.cases and self.entry_point)

    @property
    def wanted_names(self) -> list[str]:
        """What the answer must define, the entry point first."""
        if self.is_call and defines(self.starter, _CLASS):
            return [_CLASS]
        others = (name for name in self.names if not defines(self.stub, name))
        return list(dict.fromkeys(filter(None, [self.entry_point, *others])))

    def code_in(self, text: str, reply: str | None = None) -> str:
        """`text` and `reply` are as for `without_demonstration`."""
        if self.toolchain:
            return self.toolchain.program_in(text)
        if self.cases and not self.entry_point:
            return extract_script(text)
        if self.cases:
            code = self._function_in(text)
            used = UsedNames((self.entry_point, _CLASS), ())
        else:
            code = self._module_in(text)
            used = used_names(self.tests, self.files, [self.entry_point, *self.names], code)
        return without_demonstration(
            code, *used.called, text=text, reply=reply, read=used.read, stub=self.stub
        )

    def _module_in(self, reply: str) -> str:
        if wanted := self.wanted_names:
            return extract_python(reply, *wanted)
        return extract_module(reply, re.findall(r"\bsolution\.(\w+)", self.tests))

    def _function_in(self, reply: str) -> str:
        code = extract_python(reply, _CLASS)
        is_method = defines(code, _CLASS) and self.entry_point in code
        return code if is_method else extract_python(reply, self.entry_point)

    def check_size(self, memory_bytes: int) -> None:
        """Raises ValueError if it is too large for a sandbox with that much memory."""
        check_memory(self.cases, self.files, memory_bytes, are_calls=self.is_call)

    def job(self, code: str, cpu_seconds: float, memory_bytes: int, partial: bool = False) -> Job:
        if self.cases:
            return self._cases_job(code, cpu_seconds, memory_bytes, partial)
        tests = suite_job(
            code,
            tests=self.tests,
            names=self.names,
            entry_point=self.entry_point,
            stub=starters.with_imports(self.stub, starters.typing_import(self.stub)),
            files=self.files,
            one_process=self.one_process,
            split=self.split,
            partial=partial,
            cpu_seconds=cpu_seconds,
        )
        return replace(tests, prelude=tests.prelude + self._starters_import)

    @property
    def _starters_import(self) -> str:
        line = starters.typing_import(self.starter)
        return line and f"\n{line}"

    def _cases_job(self, code: str, seconds: float, memory_bytes: int, partial: bool) -> CasesJob:
        common: Json = {
            "cases": self.cases,
            "checker": self.checker,
            "tolerance": CasesJob.tolerance if self.tolerance is None else self.tolerance,
            "partial": partial,
            "cpu_seconds": seconds,
            "reuses_process": not self.checker,
        }
        if self.toolchain:
            steps = self.toolchain.steps(code, memory_bytes)
            files = {**self.files, steps.source: code}
            return CommandStdio(files=files, compile=steps.compile, command=steps.run, **common)
        prelude = self._starters_import
        if self.entry_point:
            stub, code = with_stub(self.stub, code, self.entry_point) if self.stub else ("", code)
            prelude = starters.with_imports(stub, starters.FUNCTIONS_PRELUDE)
        return PythonStdio(
            program=code,
            prelude=prelude,
            function=self.entry_point,
            wrapped=self.wrapped,
            files=self.files,
            **common,
        )


def is_python(source: str) -> bool:
    try:
        parse(source)
    except (SyntaxError, ValueError):
        return False
    return True
