from dataclasses import replace

from bench.benchmarks.multipl_e.languages import LANGUAGES, Language
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError, unknown
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.model import AttemptModel
from bench.core.records import Json, ModelOutput, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import Program
from bench.reading.code import fenced
from bench.scorers.programs import ProgramScorer
from bench.solvers.one_call import OneCall

PROMPT = """\
Complete this {language} function. Reply with the whole function, and any imports that it needs, \
in one fenced code block.

```{tag}
{question}
```"""

_SUBSETS = [f"humaneval-{tag}" for tag in LANGUAGES]
_NO_REFERENCE = "MultiPL-E has no reference solutions"

META = BenchmarkMeta(
    name="multipl_e",
    pretty_name="MultiPL-E",
    description="HumanEval translated to JavaScript, C++, Java, Go and Rust.",
    credit="Cassano et al. 2023; MIT licence",
    tags=[Tags.CODING],
    dataset_id="nuprl/MultiPL-E",
    files=[DataFile(f"{subset}.jsonl", subset=subset) for subset in _SUBSETS],
    subset_list=_SUBSETS,
    prompt_template=PROMPT,
    completion_template="{question}",
    review_timeout=10,
    extra_params={"compile_timeout": 30},
    grading_params=["compile_timeout"],
)


class MultiplE(Dataset):
    def record_to_sample(self, record: Json) -> Sample:
        tag = record["language"].partition("_")[0]  # Go's is "go_test.go".
        if tag not in LANGUAGES:
            raise unknown("language of multipl_e:", tag, LANGUAGES)
        return Sample(input=record["prompt"], metadata={"language": tag, "tests": record["tests"]})

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        language = _language(sample)
        return {**super().prompt_values(sample), "language": language.name, "tag": language.image}

    def reference_reply(self, sample: Sample) -> str:
        raise AttemptError(f"{_NO_REFERENCE}.")


class _WithLanguageStops(OneCall):
    def prepare(self, samples: list[Sample]) -> None:
        if self.context.capabilities.gives_references:
            raise InputError(f"{_NO_REFERENCE}. Name a model with --model.")

    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        return super().ask(replace(model, stop_sequences=_language(sample).stops), sample)


class MultiplEScorer(ProgramScorer):
    def empty_reply(self, sample: Sample) -> str:
        language = _language(sample)
        return fenced(sample.question + language.exit_at_once, language.image)

    def extract(self, text: str, state: TaskState) -> str:
        return _language(state.sample).extract(text, state.sample.question)

    def job(self, code: str, sample: Sample) -> Program:
        return self._job(_language(sample), sample.question, code, sample.metadata["tests"])

    def _job(self, language: Language, stub: str, code: str, tests: str) -> Program:
        limit = self.context.meta.extra_params["compile_timeout"]
        if type(limit) not in (int, float) or not 0 < limit <= 3600:
            raise InputError(
                f"multipl_e: compile_timeout must be seconds, as 30 is, not {limit!r}."
            )
        return language.job(stub, code, tests, self.cpu_seconds, limit)

    def prepare(self, samples: list[Sample]) -> None:
        """With no reference solutions, a small program of ours shows that each toolchain works."""
        for sample in {sample.metadata["language"]: sample for sample in samples}.values():
            language = _language(sample)
            verdict = self.context.sandbox(sample).run(self._job(language, *language.example))
            if not verdict.passed:
                cause = verdict.details.get("traceback", "").strip().partition("\n")[0]
                raise BenchError(
                    f"The sandbox fails a right {language.name} program: {verdict.explanation}"
                    f"{cause and f' ({cause})'}. Check sandbox_config and the time limits."
                )


def _language(sample: Sample) -> Language:
    return LANGUAGES[sample.metadata["language"]]


def _toolchain(sample: Sample, context: Context) -> EnvironmentSpec:
    return EnvironmentSpec(image=f"bench-{_language(sample).image}")


register(
    Benchmark(
        META,
        dataset=MultiplE,
        solver=_WithLanguageStops,
        scorer=MultiplEScorer,
        environment=_toolchain,
    )
)
