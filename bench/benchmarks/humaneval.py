from bench.core.benchmark import Benchmark
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample, TaskState
from bench.core.registry import register
from bench.core.sandbox import PythonTests
from bench.reading.code import with_stub
from bench.scorers.programs import ProgramScorer, function_in
from bench.solvers.one_call import generate

PROMPT = """\
Complete this Python function. Reply with the whole function, and any imports that it needs, \
in one ```python block.

```python
{question}
```"""

META = BenchmarkMeta(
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


def to_sample(record: Json) -> Sample:
    return Sample(
        input=record["prompt"],
        target=record["canonical_solution"],
        metadata={"entry_point": record["entry_point"], "test": record["test"]},
    )


class HumanEvalScorer(ProgramScorer):
    def extract(self, text: str, state: TaskState) -> str:
        return function_in(text, state, stub=state.sample.question)

    def job(self, code: str, sample: Sample) -> PythonTests:
        stub, problem = sample.question, sample.metadata
        name = problem["entry_point"]
        prelude, program = with_stub(stub, code, name)
        return PythonTests(
            prelude=prelude,
            program=program,
            setup=stub,
            tests=f"{problem['test']}\ncheck({name})\n",
            names=(name,),
            cpu_seconds=self.cpu_seconds,
            # The published tests leave their process as it was. Another file's may not.
            reuses_process=self.context.meta.dataset_id == META.dataset_id,
        )


register(Benchmark(META, to_sample=to_sample, solver=generate(), scorer=HumanEvalScorer))
