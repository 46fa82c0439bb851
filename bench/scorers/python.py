"""Grades programs against a problem's own Python tests, or its cases of input and output."""

import functools
from collections.abc import Callable
from dataclasses import replace

from bench.core.benchmark import MakeScorer
from bench.core.context import Context
from bench.core.environment import EnvironmentSpec
from bench.core.errors import InputError
from bench.core.records import Sample, Score, TaskState
from bench.core.sandbox import CasesJob, Job, Probe, Sandbox
from bench.reading.blocks import fenced
from bench.scorers.programs import ProgramScorer, score_of
from bench.scorers.python_problem import PythonProblem
from bench.scorers.suite_jobs import needed_modules

SHARE_PASSED = "share_passed"


def python_tests(tests: Callable[[Sample], str], *, split: bool = False) -> MakeScorer:
    """Run the reply's Python code against the tests that `tests` gives for its problem.

    They may be asserts, test functions or unittest cases, as for `general_code`. `split` insists
    that they run apart from the program.
    """

    @functools.lru_cache(maxsize=1024)
    def read(source: str) -> PythonProblem:
        return PythonProblem.read(tests=source, split=split)

    return functools.partial(PythonScorer, problem_of=lambda sample: read(tests(sample)))


def stored_problem(sample: Sample) -> PythonProblem:
    """For a sample whose metadata holds the fields of one."""
    return PythonProblem(**sample.metadata)


def environment_of(sample: Sample, context: Context) -> EnvironmentSpec:
    """For the same samples: each language has an image of its own."""
    toolchain = stored_problem(sample).toolchain
    return EnvironmentSpec(image=f"bench-{toolchain.image}" if toolchain else None)


class PythonScorer(ProgramScorer):
    """`partial` and `split` apply to every problem, and `tolerance` to those that set none."""

    partial_metric = SHARE_PASSED

    def __init__(
        self,
        context: Context,
        problem_of: Callable[[Sample], PythonProblem] = stored_problem,
        *,
        partial: bool = False,
        split: bool = False,
        tolerance: float = CasesJob.tolerance,
    ) -> None:
        super().__init__(context)
        self._problem_of = problem_of
        self._partial = partial
        self._split = split
        self._tolerance = tolerance
        self.own_metrics = [SHARE_PASSED] if partial else []

    def probe(self, samples: list[Sample]) -> None:
        needed: dict[Sandbox, tuple[set[str], set[str]]] = {}
        for sample in samples:
            problem = self._checked_problem(sample)
            modules, commands = needed.setdefault(self.context.sandbox(sample), (set(), set()))
            modules |= needed_modules(problem.stub, problem.tests, files=problem.files)
            modules |= needed_modules(problem.checker)
            commands.update(problem.toolchain.commands if problem.toolchain else ())
        for pool, (modules, commands) in needed.items():
            pool.run(Probe(modules=tuple(sorted(modules)), commands=tuple(sorted(commands))))

    def _checked_problem(self, sample: Sample) -> PythonProblem:
        try:
            problem = self._problem_of(sample)
            problem.check_size(self.context.spec_for(sample).memory_bytes)
            return problem.with_split() if self._split else problem
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{self.context.meta.name}: the tests of problem {sample.id} cannot be used "
                f"({type(error).__name__}: {error}). Mend or remove it."
            ) from None

    def extract(self, text: str, state: TaskState) -> str:
        return self.code_in(text, state.sample, state.output.completion)

    def code_in(self, text: str, sample: Sample, reply: str | None = None) -> str:
        """`text` is what is visible of `reply`. Leave that out only if it is no bare Python."""
        return self._problem_of(sample).code_in(text, reply)

    def job(self, code: str, sample: Sample) -> Job:
        problem = self._problem_of(sample)
        tolerance = self._tolerance if problem.tolerance is None else problem.tolerance
        problem = replace(problem, split=problem.split or self._split, tolerance=tolerance)
        memory = self.context.spec_for(sample).memory_bytes
        return problem.job(code, self.cpu_seconds, memory, self._partial)

    def compare(self, answer: str, state: TaskState) -> Score:
        verdict = self.verdict(answer, state.sample)
        score = score_of(verdict, answer)
        if self._partial:
            score.value[SHARE_PASSED] = verdict.score
        return score

    def empty_reply(self, sample: Sample) -> str:
        problem = self._problem_of(sample)
        if problem.toolchain:
            return fenced(problem.toolchain.does_nothing, problem.language)
        names = [problem.entry_point] if problem.is_call else problem.wanted_names
        functions = (f"def {name}(*args, **keywords):\n    pass" for name in names)
        return fenced("\n".join(functions) or "pass")
