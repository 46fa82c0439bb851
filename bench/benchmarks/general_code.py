from collections.abc import Iterable

from bench.benchmarks._code_rows import problem_of, prompt_of, text_of, with_starter
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample
from bench.core.registry import register
from bench.core.sandbox import CasesJob
from bench.reading.blocks import fenced
from bench.scorers.cases import read_tolerance
from bench.scorers.python import PythonScorer, environment_of, stored_problem
from bench.scorers.python_problem import PythonProblem
from bench.solvers.one_call import generate

META = BenchmarkMeta(
    name="general_code",
    pretty_name="Your own code problems",
    description="Problems from your file: Python with tests, or cases in six languages.",
    tags=[Tags.CODING, Tags.CUSTOM],
    prompt_template="{question}\n\n{instruction}",
    completion_template="{question}",
    review_timeout=6,
    extra_params={"partial": False, "split": False, "tolerance": CasesJob.tolerance},
    grading_params=["partial", "split", "tolerance"],
)
_EXPECTED = (
    *("id", "task_id", "prompt", "question", "problem", "tests", "test", "test_list", "cases"),
    *("inputs", "outputs", "solution", "entry_point", "language", "files"),
)


class GeneralCode(Dataset):
    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        return self.context.data.rows(self.meta, subset, split, _EXPECTED)

    def record_to_sample(self, record: Json) -> Sample:
        place = getattr(record, "place", "a row")
        try:
            prompt, problem = prompt_of(record), problem_of(record)
            solution = text_of(record, "solution", "canonical_solution", "code")
        except (RecursionError, MemoryError):  # Python's parser raises either.
            raise InputError(f"{place}: its code is nested too deeply. Flatten it.") from None
        except ValueError as error:
            raise InputError(f"{place}: {error}. Mend or remove the row.") from None
        return Sample(
            input=with_starter(prompt, problem), target=solution, metadata=problem.metadata
        )

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        problem = stored_problem(sample)
        instruction = f"Reply with {_wanted(problem)}, in one ```{problem.language} block."
        return {**super().prompt_values(sample), "instruction": instruction}

    def reference_reply(self, sample: Sample) -> str:
        solution = str(sample.target)
        if not solution or solution.lstrip().startswith("```"):
            return solution
        return fenced(solution, stored_problem(sample).language)


def _wanted(problem: PythonProblem) -> str:
    if names := ", ".join(f"`{name}`" for name in problem.wanted_names):
        return f"Python code that defines {names}"
    if not problem.cases:
        return "the whole Python module `solution`"
    language = problem.toolchain.name if problem.toolchain else "Python"
    return f"a {language} program that reads standard input and writes standard output"


class GeneralCodeScorer(PythonScorer):
    def __init__(self, context: Context) -> None:
        options = context.meta.extra_params
        try:
            tolerance = read_tolerance(options["tolerance"])
            partial, split = (_flag(name, options[name]) for name in ("partial", "split"))
        except ValueError as error:
            raise InputError(f"general_code: extra_params.{error}.") from None
        super().__init__(context, partial=partial, split=split, tolerance=tolerance)

    def prepare(self, samples: list[Sample]) -> None:
        # Not from the start, or Python's pool could not warm up while the file is being read.
        if any(stored_problem(sample).toolchain for sample in samples):
            self.context.environment = environment_of
        super().prepare(samples)


def _flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, and not {value!r}")
    return bool(value)


register(Benchmark(META, dataset=GeneralCode, solver=generate(), scorer=GeneralCodeScorer))
