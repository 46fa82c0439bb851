from functools import partial

from bench.benchmarks.cruxeval import prompts
from bench.benchmarks.cruxeval.answers import expression, read_answer
from bench.benchmarks.cruxeval.rules import objection
from bench.core.benchmark import Benchmark
from bench.core.dataset import Dataset
from bench.core.errors import InputError, refuse_unknown
from bench.core.meta import DEFAULT_SUBSET, BenchmarkMeta, DataFile, Tags, github
from bench.core.records import Json, Outcome, Sample, TaskState
from bench.core.registry import register
from bench.core.rows import to_samples
from bench.core.sandbox import PythonTests, Verdict
from bench.core.subsets import DatasetDict
from bench.reading.code import defines
from bench.scorers.programs import ProgramScorer
from bench.scorers.python_problem import is_python
from bench.solvers.one_call import generate

_COMMIT = "190faf16d175b5847b0af05d937872b1fb395942"

META = BenchmarkMeta(
    name="cruxeval",
    pretty_name="CRUXEval",
    description="800 short Python functions: predict the output for an input, or the reverse.",
    credit="Gu et al. 2024, Meta; MIT licence",
    tags=[Tags.CODING, Tags.REASONING],
    dataset_id="cruxeval-org/cruxeval",
    files=[
        DataFile(
            "cruxeval.jsonl",
            github("facebookresearch/cruxeval", _COMMIT, "data/cruxeval.jsonl"),
            "8368b81047dc5014e4caf5a2f97604eff7644e0ecd7415e3ceeb184bbc2e0c96",
        )
    ],
    subset_list=["input", "output"],
    prompt_template=prompts.CHAT,
    completion_template=prompts.COMPLETION,
    stop_sequences=["[/ANSWER]"],
    review_timeout=3,
    sandbox_config={"needs_localhost": False},
    extra_params={"chain_of_thought": False},
)


class CruxEval(Dataset):
    def load(self) -> DatasetDict:
        if not isinstance(given := self.meta.extra_params["chain_of_thought"], bool):
            raise InputError(f"cruxeval: chain_of_thought must be true or false, not {given!r}.")
        refuse_unknown("subset of cruxeval:", self.meta.subset_list, META.subset_list)
        return DatasetDict({name: self.load_subset(name) for name in self.meta.subset_list})

    def load_subset(self, subset: str) -> list[Sample]:
        """Both subsets ask about the same rows."""
        rows = self.load_records(DEFAULT_SUBSET, self.meta.eval_split)
        return to_samples(rows, partial(_to_sample, subset))

    def load_fewshot_subset(self, subset: str) -> list[Sample]:
        return self.load_subset(subset)

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        own = prompts.values(
            sample.metadata["predicts"], self.meta.extra_params["chain_of_thought"]
        )
        return {**super().prompt_values(sample), **own}

    def reference_reply(self, sample: Sample) -> str:
        return prompts.answer(sample.metadata["input"], sample.metadata["output"])


def _to_sample(subset: str, record: Json) -> Sample:
    code, arguments, output = record["code"].rstrip(), record["input"], record["output"]
    if not (isinstance(arguments, str) and isinstance(output, str)):
        raise ValueError("input and output must be texts of Python code")
    if not (is_python(code) and defines(code, "f")):
        raise ValueError("code must be Python that defines f")
    if not (expression(f"f({arguments})") and expression(output)):
        raise ValueError("input must be the arguments of a call, and output an expression")
    return Sample(
        input=f"{code}\n{prompts.question(subset, arguments, output)}",
        target=f"f({arguments})" if subset == "input" else output,
        metadata={"predicts": subset, "code": code, "input": arguments, "output": output},
    )


class CruxEvalScorer(ProgramScorer):
    def empty_reply(self, sample: Sample) -> str:
        return prompts.answer("exit(0)", "exit(0)")

    def extract(self, text: str, state: TaskState) -> str:
        problem = state.sample.metadata
        question = prompts.question(problem["predicts"], problem["input"], problem["output"])
        return read_answer(text, question, _wants_call(state.sample))

    def run(self, code: str, sample: Sample) -> Verdict:
        if reason := objection(code, _wants_call(sample)):
            return Verdict(Outcome.WRONG, reason)
        return super().run(code, sample)

    def job(self, code: str, sample: Sample) -> PythonTests:
        """The value is compared in another process. A predicted output has no `f` to call."""
        output = sample.metadata["output"]
        return PythonTests(
            prelude=sample.metadata["code"] if _wants_call(sample) else "",
            program=f"def predicted():\n    return (\n{code}\n)\n",
            tests=f"assert predicted() == (\n{output}\n)\n",
            names=("predicted",),
            cpu_seconds=self.cpu_seconds,
            # The published outputs are literals. Another file's may run code.
            reuses_process=self.context.meta.dataset_id == META.dataset_id,
        )


def _wants_call(sample: Sample) -> bool:
    return bool(sample.metadata["predicts"] == "input")


register(Benchmark(META, dataset=CruxEval, solver=generate(), scorer=CruxEvalScorer))
