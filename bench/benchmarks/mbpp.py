import re
from collections.abc import Iterable

from bench.core.code_adapter import CodeAdapter, fenced
from bench.core.meta import BenchmarkMeta, DataFile, Tags
from bench.core.records import Json, Sample, TaskState
from bench.core.registry import register_benchmark
from bench.core.sandbox import PythonTests
from bench.reading.code import extract_python, top_level_names
from bench.scorers.suites import Suite, read_suite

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


@register_benchmark(
    BenchmarkMeta(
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
)
class Mbpp(CodeAdapter):
    def load_records(self, subset: str, split: str) -> Iterable[Json]:
        rows = super().load_records(subset, split)
        return [row for row in rows if split not in _IDS or _number(row) in _IDS[split]]

    def record_to_sample(self, record: Json) -> Sample:
        name, suite = read_tests(record)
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

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        return extract_python(prediction, task_state.sample.metadata["entry_point"])

    def job(self, code: str, task_state: TaskState) -> PythonTests:
        problem = task_state.sample.metadata
        return PythonTests(
            program=code,
            tests=problem["tests"],
            names=tuple(problem["names"]),
            cpu_seconds=self.cpu_seconds,
            tidy=True,
        )


def read_tests(record: Json) -> tuple[str, Suite]:
    """The function that a row asks for, and its tests."""
    asserts, defined = "\n".join(record["test_list"]), top_level_names(record["code"])
    name = next((name for name in re.findall(r"(\w+) *\(", asserts) if name in defined), "")
    before = [*(record.get("test_imports") or ()), record.get("test_setup_code") or ""]
    return name, read_suite("\n".join([*before, asserts]).replace("\r\n", "\n"), name)


def _number(row: Json) -> int:
    return int(row.get("task_id", _IDS["test"].start))
