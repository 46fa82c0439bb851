"""Grades Python programs against a problem's own tests, or its cases of input and output."""

from collections.abc import Callable
from functools import lru_cache, partial

from bench.core.benchmark import MakeScorer
from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.records import Sample, TaskState
from bench.core.sandbox import Job, Probe
from bench.reading.code import extract_python, extract_script, fenced
from bench.scorers.programs import ProgramScorer
from bench.scorers.python_problem import PythonProblem
from bench.scorers.suite_jobs import needed_modules


def python_tests(tests: Callable[[Sample], str]) -> MakeScorer:
    """Run the reply's Python code against the tests that `tests` gives for its problem.

    They may be asserts, test functions or unittest cases, as for `general_code`.
    """
    read = lru_cache(maxsize=1024)(lambda source: PythonProblem.read(tests=source))
    return partial(PythonScorer, problem_of=lambda sample: read(tests(sample)))


def stored_problem(sample: Sample) -> PythonProblem:
    """For a sample whose metadata holds the fields of one."""
    return PythonProblem(**sample.metadata)


class PythonScorer(ProgramScorer):
    def __init__(
        self, context: Context, problem_of: Callable[[Sample], PythonProblem] = stored_problem
    ) -> None:
        super().__init__(context)
        self._problem_of = problem_of

    def prepare(self, samples: list[Sample]) -> None:
        needed: dict[object, set[str]] = {}
        for sample in samples:
            problem = self._checked_problem(sample)
            modules = needed.setdefault(self.context.sandbox(sample), set())
            modules |= needed_modules(problem.stub, problem.tests, problem.checker)
        for pool in self.context.sandboxes:
            pool.run(Probe(modules=tuple(sorted(needed.get(pool, ())))))
        super().prepare(samples)

    def _checked_problem(self, sample: Sample) -> PythonProblem:
        try:
            return self._problem_of(sample)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{self.context.meta.name}: the tests of problem {sample.id} cannot be used "
                f"({type(error).__name__}: {error}). Mend or remove it."
            ) from None

    def extract(self, text: str, state: TaskState) -> str:
        return self.code_in(text, state.sample)

    def code_in(self, text: str, sample: Sample) -> str:
        wanted = self._problem_of(sample).wanted_names
        return extract_python(text, *wanted) if wanted else extract_script(text)

    def job(self, code: str, sample: Sample) -> Job:
        return self._problem_of(sample).job(code, self.cpu_seconds)

    def empty_reply(self, sample: Sample) -> str:
        names = self._problem_of(sample).wanted_names
        functions = (f"def {name}(*args, **keywords):\n    pass" for name in names)
        return fenced("\n".join(functions) or "pass")
