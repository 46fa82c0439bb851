"""`Grader`: the sandbox, for programs that do not come from a benchmark."""

import functools
import inspect
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from typing import Any, Literal, NamedTuple, Self

from bench.core.config import DatasetArgs, GenerationConfig
from bench.core.context import Context
from bench.core.errors import AttemptError, BenchError, InputError, refuse_unknown
from bench.core.meta import BenchmarkMeta
from bench.core.records import Outcome, Sample
from bench.core.sandbox import Disconnected, Job, Sandbox, Verdict
from bench.core.specs import ModelSpec
from bench.datasets.source import Datasets
from bench.runner.config import TaskConfig
from bench.runner.grader_input import check_item, checked, is_bare_code
from bench.runner.leases import Lease
from bench.runner.resources import RunResources
from bench.sandbox import forks
from bench.sandbox.pool import Lacking
from bench.scorers.python import PythonScorer, environment_of
from bench.scorers.python_problem import PythonProblem

_FAULTS_NAMED = 5

_opening = threading.RLock()  # A finalizer or a signal handler may call `close`.
# In older Pythons, `ast.parse` can fail with a SystemError when two threads are in it.
_parsing = threading.Lock()


class FaultyItem(InputError):
    """One program cannot be graded, though others can."""

    def __str__(self) -> str:
        return f"The program cannot be graded: {self.cause}."

    @property
    def cause(self) -> str:
        return str(self.args[0]).rstrip(".")


class FaultyBatch(InputError):
    verdicts: list[Verdict]
    """One for each item, in order. That of a faulty item is an `error`."""


class _Parts(NamedTuple):
    """What a Grader has in one process, and cannot take to another."""

    lease: Lease
    context: Context
    pool: Sandbox
    """Python's. That of another language starts when a program needs it."""


class Grader:
    """Grades programs in a warm pool of sandboxes.

    Threads may share one. A copy that is forked, pickled or copied starts other sandboxes when it
    first grades, and shares them with the copies in its process that have the same settings.

    `timeout` is in seconds of CPU, for a program's tests or for each of its cases. The other
    arguments are those of `bench run`, where `thinking_tags` is a key of `--generation-config`.
    Raises BenchError if there is no sandbox to be had.
    """

    def __init__(
        self,
        *,
        timeout: float = Job.cpu_seconds,
        sandbox_type: str | None = None,
        sandbox_workers: int | None = None,
        sandbox_config: Mapping[str, Any] | None = None,
        thinking_tags: Sequence[str] | None = None,
    ) -> None:
        self._generation = GenerationConfig.parse({"thinking_tags": thinking_tags or ()})
        args = DatasetArgs.parse({"review_timeout": timeout, "sandbox_config": sandbox_config})
        self._args = deepcopy(args)  # A later copy must not see changes to the caller's dict.
        self._sandbox_type = sandbox_type
        self._sandbox_workers = sandbox_workers
        self._closed = False
        self._parts: _Parts | None = None
        self._ready(is_copy=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_parts": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End its sandboxes. Those of another process, or that a copy is using, stay."""
        with _opening:
            self._closed = True
            parts, self._parts = self._parts, None
        if parts:
            parts.lease.release()

    def grade(
        self,
        program: str,
        *,
        tests: str = "",
        entry_point: str = "",
        one_process: bool = False,
        cases: Sequence[tuple[Any, Any]] = (),
        checker: str = "",
        files: Mapping[str, str] | None = None,
        language: str = "python",
        tolerance: float | None = None,
        partial: bool = False,
        split: bool = False,
    ) -> Verdict:
        """Grade code, or a reply that holds code, against `tests` or on (stdin, stdout) `cases`.

        With `entry_point`, the cases are (arguments, result). Whatever the program does, it gets a
        verdict. Faulty tests raise BenchError.
        """
        context = self._ready().context
        try:
            given = checked(
                program=program,
                tests=tests,
                entry_point=entry_point,
                one_process=one_process,
                cases=cases,
                checker=checker,
                files=files,
                language=language,
                tolerance=tolerance,
                partial=partial,
                split=split,
            )
            del given["program"]
            scorer = PythonScorer(context, partial=bool(given.pop("partial", False)))
            with _parsing:
                problem = PythonProblem.read(**given)
                toolchain = problem.toolchain
                is_code = toolchain.is_bare_code(program) if toolchain else is_bare_code(program)
            sample = Sample("", metadata=vars(problem))
            problem.check_size(context.spec_for(sample).memory_bytes)
        except ValueError as error:
            raise FaultyItem(str(error)) from None
        except (RecursionError, MemoryError):
            raise FaultyItem("the tests or the checker are nested too deeply") from None
        if is_code and toolchain:  # Only Python is parsed, so here thinking may pass for code.
            is_code = scorer.visible(program) == program
        code = program if is_code else scorer.code_in(scorer.visible(program), sample)
        try:
            if toolchain:
                _start_pool(context, sample)
            return scorer.run(code, sample)
        except Disconnected as error:
            raise BenchError(f"{error} Check the network.") from None
        except (AttemptError, Lacking) as error:
            raise FaultyItem(str(error)) from None

    def grade_many(
        self, requests: Iterable[Mapping[str, Any]], *, errors: Literal["raise", "return"] = "raise"
    ) -> list[Verdict]:
        """Call `grade` with each mapping's arguments, on all the sandboxes at once, in order.

        A faulty item's verdict is an `error`. Unless `errors` is "return", a BenchError then names
        it, and has all the `verdicts`. Sandboxes that cannot be started raise either way.
        """
        refuse_unknown("value of errors", [str(errors)], ("raise", "return"))
        grade = functools.partial(self._grade_item, inspect.signature(self.grade))
        with ThreadPoolExecutor(self._ready().pool.concurrency) as threads:
            verdicts = list(threads.map(grade, requests))
        if errors == "raise" and any(verdict.outcome is Outcome.ERROR for verdict in verdicts):
            raise _faulty_batch(verdicts)
        return verdicts

    def _grade_item(self, signature: inspect.Signature, item: Mapping[str, Any]) -> Verdict:
        try:
            check_item(item, signature)
        except ValueError as error:
            return Verdict(Outcome.ERROR, str(error))
        try:
            return self.grade(**item)
        except FaultyItem as fault:
            return Verdict(Outcome.ERROR, fault.cause)

    def _ready(self, is_copy: bool = True) -> _Parts:
        """Its parts in this process, which are made on first use."""
        if (parts := self._parts) and not parts.lease.is_inherited:
            return parts
        with forks.postponed(), _opening:
            if self._closed:
                raise BenchError("This Grader is closed. Make a new one.")
            if not self._parts or self._parts.lease.is_inherited:
                self._parts = self._open(is_copy)
            parts = self._parts
        try:
            parts.pool.describe()
        except BaseException:  # The next call tries again.
            with _opening:
                if self._parts is parts:
                    self._parts = None
            parts.lease.release()
            raise
        return parts

    def _open(self, is_copy: bool) -> _Parts:
        config = TaskConfig(sandbox_type=self._sandbox_type, sandbox_workers=self._sandbox_workers)
        settings = (self._sandbox_type, self._sandbox_workers, repr(self._args.sandbox_config))
        lease = Lease(functools.partial(RunResources, config), settings if is_copy else None)
        context = Context(
            declared_meta=BenchmarkMeta(name="Grader"),
            args=self._args,
            environment=environment_of,
            data=Datasets(config.data_spec(), self._args),
            resources=lease.resources,
            model=ModelSpec(generation_config=self._generation),
        )
        return _Parts(lease, context, context.sandbox(Sample("")))


def _start_pool(context: Context, sample: Sample) -> None:
    with forks.postponed():
        pool = context.sandbox(sample)
    try:
        pool.describe()
    except InputError as error:  # As under bubblewrap, where Python can still be graded.
        raise FaultyItem(str(error)) from None


def _faulty_batch(verdicts: list[Verdict]) -> FaultyBatch:
    faults = [
        f"Item {index}: {verdict.explanation}."
        for index, verdict in enumerate(verdicts)
        if verdict.outcome is Outcome.ERROR
    ]
    error = FaultyBatch(
        f"{len(faults)} of {len(verdicts)} items cannot be graded. "
        f"{' '.join(faults[:_FAULTS_NAMED])} "
        'All verdicts are in this error\'s `verdicts`; errors="return" returns them instead.'
    )
    error.verdicts = verdicts
    return error


def _renew_locks() -> None:
    global _opening, _parsing
    _opening, _parsing = threading.RLock(), threading.Lock()


forks.in_each_child(_renew_locks)
