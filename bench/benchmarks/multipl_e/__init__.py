from dataclasses import replace

from bench.benchmarks._languages import EXIT_AT_ONCE, compile_seconds
from bench.benchmarks.multipl_e.languages import LANGUAGES, Language
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, InputError, unknown
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.model import AttemptModel
from bench.core.records import Json, ModelOutput, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import Program
from bench.reading.blocks import fenced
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
        return fenced(sample.question + EXIT_AT_ONCE[language.image], language.image)

    def extract(self, text: str, state: TaskState) -> str:
        return _language(state.sample).extract(text, state.sample.question)

    def job(self, code: str, sample: Sample) -> Program:
        limits = self.cpu_seconds, compile_seconds(self.context.meta)
        return _language(sample).job(sample.question, code, sample.metadata["tests"], *limits)

    def probe(self, samples: list[Sample]) -> None:
        """With no reference solutions, a small program of ours shows that each toolchain works."""
        limits = self.cpu_seconds, compile_seconds(self.context.meta)
        for sample in {sample.metadata["language"]: sample for sample in samples}.values():
            _language(sample).check(self.context.sandbox(sample), *limits)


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
