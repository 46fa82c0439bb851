"""`Grader`: the sandbox, for programs that do not come from a benchmark."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

from bench.core.config import DatasetArgs
from bench.core.context import Context
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.meta import BenchmarkMeta
from bench.core.records import Sample
from bench.core.sandbox import Job, Verdict
from bench.datasets.source import Datasets
from bench.reading.code import marked_up_blocks
from bench.runner.config import TaskConfig
from bench.runner.resources import RunResources
from bench.scorers.python import PythonScorer
from bench.scorers.python_problem import PythonProblem


class Grader:
    """Grades Python programs in a warm pool of sandboxes. Any number of threads may share one.

    `timeout` is in seconds of CPU, for a program's tests or for each of its cases. The other
    arguments are those of `bench run`. Raises BenchError if there is no sandbox to be had.
    """

    def __init__(
        self,
        *,
        timeout: float = Job.cpu_seconds,
        sandbox_type: str | None = None,
        sandbox_workers: int | None = None,
        sandbox_config: Mapping[str, Any] | None = None,
    ) -> None:
        config = TaskConfig(sandbox_type=sandbox_type, sandbox_workers=sandbox_workers)
        args = DatasetArgs.parse({"review_timeout": timeout, "sandbox_config": sandbox_config})
        context = Context(
            declared_meta=BenchmarkMeta(name="Grader"),
            args=args,
            data=Datasets(config.data_spec(), args),
            resources=RunResources(config),
        )
        self._scorer = PythonScorer(context)
        self._pool = context.sandbox(Sample(""))
        try:
            self._pool.describe()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._pool.close()

    def grade(
        self,
        program: str,
        *,
        tests: str = "",
        entry_point: str = "",
        one_process: bool = False,
        cases: Sequence[tuple[str, str]] = (),
        checker: str = "",
    ) -> Verdict:
        """Grade code, or a reply that holds code, against `tests` or on (stdin, stdout) `cases`.

        Whatever the program does, it gets a verdict. Faulty tests raise BenchError.
        """
        try:
            problem = PythonProblem.read(
                tests=tests,
                entry_point=entry_point,
                one_process=one_process,
                cases=cases,
                checker=checker,
            )
        except ValueError as error:
            raise InputError(f"The program cannot be graded: {error}.") from None
        sample = Sample("", metadata=vars(problem))
        if "```" in program or marked_up_blocks(program):
            program = self._scorer.code_in(program, sample)
        try:
            return self._scorer.run(program, sample)
        except AttemptError as error:
            raise BenchError(f"The program cannot be graded: {error}.") from None

    def grade_many(self, requests: Iterable[Mapping[str, Any]]) -> list[Verdict]:
        """Call `grade` with each mapping's arguments, on all the sandboxes at once, in order."""
        with ThreadPoolExecutor(self._pool.concurrency) as threads:
            return list(threads.map(lambda request: self.grade(**request), requests))
