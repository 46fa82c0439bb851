from bench.benchmarks.ds1000 import tables
from bench.benchmarks.ds1000.answers import read_answer
from bench.benchmarks.ds1000.packages import PINS
from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.meta import BenchmarkMeta, DataFile, Tags, github
from bench.core.records import Json, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import OneModuleTests
from bench.core.subsets import DatasetDict
from bench.reading.blocks import fenced
from bench.reading.code import defines
from bench.scorers.pinned import PinnedScorer, preload_for
from bench.solvers.one_call import generate

_FILE = "ds1000.jsonl.gz"
_URL = github("xlang-ai/DS-1000", "b39aab71da6d23ef8d3cac59a7c5f834516ab334", f"data/{_FILE}")
_SHA256 = "e8c6daa9d7223976bce0296644f3933f78d7f47830669ff05cd61da62c6ba9b3"

PROMPT = """\
{question}

Reply with only the code that goes where this breaks off, in one ```python block. Do not repeat \
the code above. If it goes inside a function, indent it to match."""

META = BenchmarkMeta(
    name="ds1000",
    pretty_name="DS-1000",
    description="1,000 data science questions on seven Python libraries, each with a gap to fill.",
    credit="Lai et al. 2023, from Stack Overflow; CC BY-SA 4.0 licence",
    tags=[Tags.CODING],
    dataset_id="xlangai/DS-1000@4416080ac5cb80bdf7576aefb8f9a0b4d5426a44",
    files=[DataFile(_FILE, _URL, _SHA256), *tables.FILES],
    subset_list=["Pandas", "Numpy", "Matplotlib", "Tensorflow", "Scipy", "Sklearn", "Pytorch"],
    prompt_template=PROMPT,
    completion_template="{question}",
    stop_sequences=["</code>", "\nEND SOLUTION", "# SOLUTION END"],
    review_timeout=120,
)


class DS1000(Dataset):
    reformat_subset = True

    def load(self) -> DatasetDict:
        loaded = super().load()
        contexts = (sample.metadata["code_context"] for part in loaded.values() for sample in part)
        if any(map(tables.are_used_by, contexts)):
            self.context.shared(tables.texts)  # So that `bench data pull` gets them too.
        return loaded

    def record_to_sample(self, record: Json) -> Sample:
        about, context = record["metadata"], record["code_context"]
        if not defines(context, "test_execution"):
            raise ValueError("its code_context does not define test_execution")
        return Sample(
            id=str(about["problem_id"]),
            input=record["prompt"],
            target=record["reference_code"],
            subset_key=about["library"],
            metadata={"code_context": context, "perturbation_type": about.get("perturbation_type")},
        )

    def reference_reply(self, sample: Sample) -> str:
        return fenced(str(sample.target))


class DS1000Scorer(PinnedScorer):
    pins = PINS

    def source(self, sample: Sample) -> str:
        return f"{sample.target}\n{sample.metadata['code_context']}"

    def extract(self, text: str, state: TaskState) -> str:
        return read_answer(text, state.sample.question)

    def job(self, code: str, sample: Sample) -> OneModuleTests:
        context = sample.metadata["code_context"]
        checks = (name for name in ("test_execution", "test_string") if defines(context, name))
        files = self.context.shared(tables.texts) if tables.are_used_by(context) else {}
        return OneModuleTests(
            prelude=tables.PRELUDE if files else "",
            files=files,
            # The tests put the answer into code of their own, and may go on in its last line.
            program=f"def _answer():\n    return {code.rstrip()!r}\n",
            tests="\n".join([context, *(f"{name}(_answer())" for name in checks)]),
            preload=preload_for(context),
            cpu_seconds=self.cpu_seconds,
        )


register(
    Benchmark(
        META,
        dataset=DS1000,
        solver=generate(),
        scorer=DS1000Scorer,
        environment=DS1000Scorer.environment,
    )
)
