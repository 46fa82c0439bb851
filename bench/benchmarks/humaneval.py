from bench.core.code_adapter import CodeAdapter
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample, TaskState
from bench.core.registry import register_benchmark
from bench.core.sandbox import PythonTests
from bench.reading.code import extract_python, with_stub

PROMPT = """\
Complete this Python function. Reply with the whole function, and any imports that it needs, \
in one ```python block.

```python
{question}
```"""


@register_benchmark(
    BenchmarkMeta(
        name="humaneval",
        pretty_name="HumanEval",
        description="164 Python functions to write from their docstrings, checked by unit tests.",
        credit="Chen et al. 2021, OpenAI; MIT licence",
        tags=[Tags.CODING],
        dataset_id="package:human_eval/data/HumanEval.jsonl.gz",
        subset_list=["openai_humaneval"],
        prompt_template=PROMPT,
        completion_template="{question}",
        stop_sequences=["\nclass", "\ndef", "\n#", "\nif", "\nprint"],
        review_timeout=3,
        sandbox_config={"needs_localhost": False},
    )
)
class HumanEval(CodeAdapter):
    def record_to_sample(self, record: Json) -> Sample:
        return Sample(
            input=record["prompt"],
            target=record["canonical_solution"],
            metadata={"entry_point": record["entry_point"], "test": record["test"]},
        )

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        return extract_python(prediction, task_state.sample.metadata["entry_point"])

    def job(self, code: str, task_state: TaskState) -> PythonTests:
        stub, problem = task_state.sample.question, task_state.sample.metadata
        name = problem["entry_point"]
        prelude, program = with_stub(stub, code, name)
        return PythonTests(
            prelude=prelude,
            program=program,
            setup=stub,
            tests=f"{problem['test']}\ncheck({name})\n",
            names=(name,),
            cpu_seconds=self.cpu_seconds,
            tidy=True,
        )
