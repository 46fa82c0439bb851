"""The Sandbox protocol, and the jobs that it runs. Jobs and verdicts are plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Protocol

from bench.core.errors import AttemptError
from bench.core.records import Json, Outcome


@dataclass(frozen=True, kw_only=True)
class Job:
    kind: ClassVar[str]
    """Names the code in the sandbox that carries the job out."""

    cpu_seconds: float = 3.0
    reuses_process: bool = False
    """Only for tests that cannot change their process. Any others get one that ends with them."""

    @property
    def budget(self) -> float:
        """The CPU time that the whole job may take, from which its backstops are set."""
        return self.cpu_seconds


@dataclass(frozen=True, kw_only=True)
class Probe(Job):
    """Checks that the sandbox has what a benchmark needs."""

    kind = "probe"

    modules: tuple[str, ...] = ()
    commands: tuple[str, ...] = ()
    reuses_process: bool = True


@dataclass(frozen=True, kw_only=True)
class PythonTests(Job):
    """Runs `tests` against `program`, which is the module `solution`."""

    kind = "python_tests"

    program: str
    tests: str
    names: tuple[str, ...]
    """What the tests use from the program."""
    prelude: str = ""
    """Runs before the program, in its module."""
    setup: str = ""
    """Runs before the tests, in theirs. The program cannot replace the helpers defined here."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The texts of the files beside the program, by name."""
    runner: Literal["script", "unittest", "pytest", "any"] = "script"
    """What finds and runs the tests. `any` is pytest, or unittest in a sandbox that lacks it."""
    one_process: bool = False
    """Run the tests in the program's process, where it can reach them, and not apart from it."""
    one_module: bool = False
    """With `one_process`: run the program in the tests' own module, as if they followed it."""
    may_share: bool = False
    """Start again in one process once the split could change what the tests see."""
    lists_tests: bool = False
    """Whether the verdict is to hold each test's own result."""
    partial: bool = False
    """Run every test, even after one has ended the program, and score the share that passed."""

    @property
    def budget(self) -> float:
        return self.cpu_seconds * (10 if self.partial else 3 if self.may_share else 2)


@dataclass(frozen=True, kw_only=True)
class OneModuleTests(PythonTests):
    """The program and then its tests, in one module."""

    names: tuple[str, ...] = ()
    one_process: bool = True
    one_module: bool = True
    lists_tests: bool = True
    preload: tuple[str, ...] = ()
    """Imported before the job's own libraries, so that many jobs can share those imports."""


@dataclass(frozen=True, kw_only=True)
class PythonCases(Job):
    """Calls a function on many inputs, and compares its results with a reference solution's.

    Each call may take `cpu_seconds`, or four times what the reference took. The verdict's details
    have `inputs_passed` and, if it has grown, `known`.
    """

    kind = "python_cases"

    program: str
    reference: str
    entry_point: str
    inputs: str
    """A list of argument lists, as the JSON of `guest.values`."""
    prelude: str = ""
    tolerance: float = 0.0
    oracle: str = ""
    """The rule of `guest.oracles` that accepts other results too."""
    known: Sequence[object] = ()
    """What earlier jobs learnt of the reference's results, which saves running it again."""
    reuses_process: bool = True

    @property
    def budget(self) -> float:
        return 60 + self.cpu_seconds


@dataclass(frozen=True, kw_only=True)
class CasesJob(Job):
    """Runs a program afresh for each case, with `cpu_seconds` for each."""

    cases: Sequence[Sequence[str]]
    """Pairs of standard input and expected standard output."""
    checker: str = ""
    """Defines `check(stdin, expected, actual)`, for problems with several right outputs."""
    tolerance: float = 1e-6
    """For real numbers, absolute or relative."""
    files: Mapping[str, str] = field(default_factory=dict)
    partial: bool = False
    """Run every case, and score the share that passed."""
    case_bytes: int = 224 << 20
    """What one case's input and output may fill of the scratch space."""
    tolerant: bool = True
    """Accept what is right word by word, with real numbers within `tolerance`."""
    exact: bool = False
    """Accept what LiveCodeBench does: lines that are the same text or the same decimals."""
    first: int = 0
    """For a batch: how many of the problem's cases came before it."""
    has_reals: bool | None = None
    """For a batch: whether any of the problem's expected outputs holds a real number."""

    @property
    def budget(self) -> float:
        # Setting each case up takes time too, and so does comparing its output.
        size = sum(len(expected) for _, expected in self.cases)
        return (self.cpu_seconds + 0.2) * len(self.cases) + size / 1e6


@dataclass(frozen=True, kw_only=True)
class PythonStdio(CasesJob):
    """The program is a script, unless it has a `function`."""

    kind = "python_stdio"

    program: str
    prelude: str = ""
    """Runs before the program, in its module."""
    function: str = ""
    """A function, or a method of `Solution`, to call. The cases are then as `guest.literals`."""
    wrapped: bool = False
    """Whether each expected result is a list of one, whose item is a right result too."""
    any_exit: bool = False
    """Whether `sys.exit` is a script's normal end, whatever code it is given."""


@dataclass(frozen=True, kw_only=True)
class CommandStdio(CasesJob):
    """The program is among `files`, and is compiled once for all cases."""

    kind = "command_stdio"

    command: tuple[str, ...]
    compile: tuple[str, ...] = ()
    compile_seconds: float = 30.0

    @property
    def budget(self) -> float:
        return self.compile_seconds + super().budget


@dataclass(frozen=True, kw_only=True)
class Program(Job):
    """Compiles and runs a program that holds its own tests."""

    kind = "program"

    files: dict[str, str]
    command: tuple[str, ...]
    proof: str
    """A secret that the tests print when they have all passed. Exit code 0 alone proves nothing."""
    compile: tuple[str, ...] = ()
    compile_seconds: float = 30.0
    reuses_process: bool = True

    @property
    def budget(self) -> float:
        return self.compile_seconds + self.cpu_seconds


@dataclass(frozen=True, kw_only=True)
class Execute(Job):
    """Runs a program once, with no tests. It may also sleep for `cpu_seconds`.

    The verdict's details have `compile` and `run`, each with its `exit_code`, `seconds`, `stdout`
    and `stderr`, and the `files` that were fetched.
    """

    kind = "execute"

    command: tuple[str, ...]
    program: str = ""
    """A Python script that `command` would run. It runs in a fork instead, which is quicker."""
    files: Mapping[str, str] = field(default_factory=dict)
    encoded_files: Mapping[str, str] = field(default_factory=dict)
    """In base64, as the fetched ones are."""
    fetch: Sequence[str] = ()
    stdin: str = ""
    compile: tuple[str, ...] = ()
    compile_seconds: float = 0.0
    memory_bytes: int = 0
    """A limit below the sandbox's own."""
    preload: tuple[str, ...] = ()
    reuses_process: bool = True

    @property
    def budget(self) -> float:
        return self.compile_seconds + self.cpu_seconds


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    """`correct`, `wrong` or `timeout`."""
    explanation: str = ""
    behaviour: str | None = None
    """A digest of the program's results on all test inputs, if all could be observed."""
    details: Json = field(default_factory=dict)
    """The first failure's `test`, `input`, `expected`, `actual` and `traceback`, where known."""
    output: str = ""
    """The start of what the program printed."""
    tests: list[Json] = field(default_factory=list)
    """Each test's or case's `name` and `status`, and a `message` unless it passed."""
    score: float = 0.0
    """1 for a pass. Otherwise 0 or, under `partial`, the share of the tests that passed."""

    def __post_init__(self) -> None:
        if self.passed:
            object.__setattr__(self, "score", 1.0)

    @property
    def passed(self) -> bool:
        return self.outcome is Outcome.CORRECT


class Disconnected(AttemptError, EOFError):
    """The way to a sandbox was lost: a connection, or a whole node. No program is to blame."""


class Sandbox(Protocol):
    @property
    def concurrency(self) -> int:
        """How many threads it takes to keep the sandbox busy."""

    def run(self, job: Job) -> Verdict:
        """Raise AttemptError if this job could not be judged, and BenchError if none can be."""

    def describe(self) -> Json:
        """Wait until the sandbox is up, and return its `type` and what it runs, for the record."""

    def close(self) -> None: ...
