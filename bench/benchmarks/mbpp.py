from collections.abc import Iterable

from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import PythonTests
from bench.reading.blocks import fenced
from bench.scorers.mbpp_tests import read_mbpp_tests
from bench.scorers.programs import ProgramScorer, function_in
from bench.solvers.one_call import generate

PROMPT = """\
Task: {question}
The code must pass these tests:
{tests}
Python code, in one fenced block:"""

# The authors' own files hold every split, and tell them apart by id.
_IDS = {
    "prompt": range(2, 11),
    "test": range(11, 511),
    "validation": range(511, 601),
    "train": range(601, 975),
}

META = BenchmarkMeta(
    name="mbpp",
    pretty_name="MBPP",
    description="500 short Python tasks with three tests each; `sanitized` is 257 of them.",
    credit="Austin et al. 2021, Google Research; CC BY 4.0 licence",
    tags=[Tags.CODING],
    dataset_id="google-research-datasets/mbpp",
    files=[
        DataFile("mbpp.jsonl", subset="full"),
        DataFile("sanitized-mbpp.json", subset="sanitized"),
    ],
    subset_list=["full"],
    known_subsets=["full", "sanitized"],
    train_split="prompt",
    few_shot_num=3,
    prompt_template=PROMPT,
    stop_sequences=["\nTask:"],
    review_timeout=20,
    sandbox_config={"needs_localhost": False},
)


class Mbpp(Dataset):
    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        rows = super().load_records(subset, split)
        return [row for row in rows if split not in _IDS or _number(row) in _IDS[split]]

    def record_to_sample(self, record: Json) -> Sample:
        name, suite = read_mbpp_tests(record)
        shown = "\n".join(record["test_list"])
        return Sample(
            input=record.get("text") or record["prompt"],
            target=record["code"].replace("\r\n", "\n"),
            metadata={"entry_point": name, "shown_tests": shown, **suite._asdict()},
        )

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        return {**super().prompt_values(sample), "tests": sample.metadata["shown_tests"]}

    def reference_reply(self, sample: Sample) -> str:
        return fenced(str(sample.target))


class MbppScorer(ProgramScorer):
    def extract(self, text: str, state: TaskState) -> str:
        return function_in(text, state, also=state.sample.metadata["names"])

    def job(self, code: str, sample: Sample) -> PythonTests:
        problem = sample.metadata
        return PythonTests(
            program=code,
            tests=problem["tests"],
            names=tuple(problem["names"]),
            cpu_seconds=self.cpu_seconds,
            lists_tests=True,
        )


def _number(row: Json) -> int:
    return int(row.get("task_id", _IDS["test"].start))


register(Benchmark(META, dataset=Mbpp, solver=generate(), scorer=MbppScorer))
