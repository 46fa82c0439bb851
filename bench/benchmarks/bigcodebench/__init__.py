from collections.abc import Iterable

from bench.benchmarks.bigcodebench import data
from bench.benchmarks.bigcodebench.packages import PINS
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import OneModuleTests
from bench.core.subsets import DatasetDict
from bench.reading.blocks import fenced
from bench.reading.code import extract_python, with_stub
from bench.reading.definitions import without_examples
from bench.scorers.pinned import PinnedScorer, preload_for
from bench.solvers.one_call import generate

_REPLY = "Reply with the whole function, and any imports that it needs, in one ```python block."

# Upstream binds these names for the program, and runs the class TestCases alone.
_BOUND = "import os, sys\nfrom os import environ\n"
_ONLY_TEST_CASES = """

def load_tests(loader, tests, pattern):
    return loader.suiteClass([test for test in tests if test.__class__ is TestCases])
"""

META = BenchmarkMeta(
    name="bigcodebench",
    pretty_name="BigCodeBench",
    description="1,140 Python tasks that combine real libraries, of which 148 are the hard set.",
    credit="Zhuo et al. 2024, BigCode; Apache 2.0 licence",
    tags=[Tags.CODING],
    dataset_id=data.FULL,
    subset_list=["full"],
    known_subsets=["full", "hard"],
    eval_split=data.VERSIONS[0],
    prompt_template="{question}\n\n" + _REPLY,
    completion_template="{question}",
    stop_sequences=["\nclass ", "\ndef ", "\nif __name__", "\nprint(", "\nimport ", "\nfrom "],
    review_timeout=240,
    extra_params={"split": None, "version": None, "calibrate": True},
    grading_params=["calibrate"],
)


class BigCodeBench(Dataset):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        usual = "instruct" if context.chat else "complete"
        self._split = self.meta.extra_params["split"] or usual
        if self._split not in ("complete", "instruct"):
            raise InputError(
                f"bigcodebench: extra_params.split is {self._split!r}. Use complete or instruct."
            )

    def load(self) -> DatasetDict:
        loaded = DatasetDict({name: self.load_subset(name) for name in data.subsets(self.context)})
        if "full" not in loaded:  # Replies to the full set then serve for the hard one.
            loaded.other_ids = {f"BigCodeBench/{number}" for number in range(data.PROBLEMS)}
        return loaded

    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        return data.rows(self.context, subset)

    def record_to_sample(self, record: Json) -> Sample:
        return Sample(
            input=record[f"{self._split}_prompt"],
            question=record["complete_prompt"],
            target=record["canonical_solution"],
            metadata={name: record[name] for name in ("entry_point", "code_prompt", "test")},
        )

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        text = sample.input
        if self._split == "complete" and self.context.chat:
            text = f"Complete this Python function.\n\n{fenced(text)}"
        elif not self.context.chat and self._split == "instruct":
            text = f"{text}\n\n```python\n{sample.metadata['code_prompt']}"
        return {"question": text, "query": text}

    def reference_reply(self, sample: Sample) -> str:
        return fenced(f"{sample.question}{sample.target}")


class BigCodeBenchScorer(PinnedScorer):
    pins = PINS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._calibrates = context.meta.extra_params["calibrate"]
        if not isinstance(self._calibrates, bool):
            raise InputError("bigcodebench: extra_params.calibrate must be true or false.")

    def source(self, sample: Sample) -> str:
        return f"{sample.question}{sample.target}\n{sample.metadata['test']}"

    def extract(self, text: str, state: TaskState) -> str:
        stub, name = state.sample.question, state.sample.metadata["entry_point"]
        # The tests run in the program's module, and may use what it imports.
        return without_examples(extract_python(text, name), name, stub=stub, keeps_imports=True)

    def job(self, code: str, sample: Sample) -> OneModuleTests:
        problem = sample.metadata
        _, program = with_stub(sample.question, code, problem["entry_point"])
        imports = f"{problem['code_prompt']}\n    pass\n" if self._calibrates else ""
        return OneModuleTests(
            prelude=imports + _BOUND,
            program=program,
            tests=problem["test"] + _ONLY_TEST_CASES,
            runner="unittest",
            preload=preload_for(f"{program}\n{self.source(sample)}"),
            cpu_seconds=self.cpu_seconds,
        )


register(
    Benchmark(
        META,
        dataset=BigCodeBench,
        solver=generate(),
        scorer=BigCodeBenchScorer,
        environment=BigCodeBenchScorer.environment,
    )
)
