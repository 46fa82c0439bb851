"""`Grader`: the sandbox, for programs that do not come from a benchmark."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

from bench.core.config import DatasetArgs, SandboxConfig, TaskConfig
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.python_problem import PythonProblem
from bench.core.records import Outcome
from bench.core.sandbox import Job, Verdict
from bench.reading.code import extract_python, extract_script, marked_up_blocks
from bench.runner.specs import environment_spec, sandbox_spec
from bench.sandbox.choose import open_pool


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
        self._timeout = DatasetArgs.parse({"review_timeout": timeout}).review_timeout or timeout
        task = TaskConfig(sandbox_type=sandbox_type, sandbox_workers=sandbox_workers)
        self._pool = open_pool(
            sandbox_spec(task),
            environment_spec(SandboxConfig.parse(sandbox_config or {}, "sandbox_config")),
        )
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
        if "```" in program or marked_up_blocks(program):
            names = problem.names
            program = extract_python(program, *names) if names else extract_script(program)
        if not program.strip():
            return Verdict(Outcome.NO_ANSWER, "no code")
        try:
            return self._pool.run(problem.job(program, self._timeout))
        except AttemptError as error:
            raise BenchError(f"The program cannot be graded: {error}.") from None

    def grade_many(self, requests: Iterable[Mapping[str, Any]]) -> list[Verdict]:
        """Call `grade` with each mapping's arguments, on all the sandboxes at once, in order."""
        with ThreadPoolExecutor(self._pool.concurrency) as threads:
            return list(threads.map(lambda request: self.grade(**request), requests))
