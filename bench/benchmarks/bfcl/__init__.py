import json
from pathlib import Path

from bench.benchmarks.bfcl import data
from bench.benchmarks.bfcl.calls import as_tool, read_calls
from bench.benchmarks.bfcl.matching import Call, example, mismatch
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import Json, ModelOutput, Outcome, Sample, Score, TaskState, ToolCall
from bench.core.registry import register
from bench.core.rows import to_samples
from bench.core.subsets import DatasetDict
from bench.datasets.files import read_rows
from bench.reading.tool_calls import write_call
from bench.scorers.judge import refuse_judging
from bench.scorers.text import TextScorer
from bench.solvers import text_protocol
from bench.solvers.agent import calls_tools_in_text
from bench.solvers.one_call import OneCall
from bench.solvers.tools import ToolError

META = BenchmarkMeta(
    name="bfcl",
    pretty_name="Berkeley Function Calling Leaderboard",
    description="1,240 requests to answer with the right function calls, or with none.",
    credit="Patil et al. 2025, UC Berkeley; Apache 2.0 licence",
    tags=[Tags.FUNCTION_CALLING],
    files=data.FILES,
    subset_list=data.SUBSETS,
)


class Bfcl(Dataset):
    def load(self) -> DatasetDict:
        source, meta = self.context.data, self.meta
        own = data.question_files(Path(meta.dataset_id).expanduser()) if meta.dataset_id else {}
        if not own:
            return DatasetDict(
                {s: self._read(s, source.paths(meta, s, "test")[0]) for s in source.subsets(meta)}
            )
        asked = self.user_args.subset_list or list(own)
        if absent := [subset for subset in asked if subset not in own]:
            raise InputError(f"{meta.dataset_id} has no {absent[0]}. It has: {', '.join(own)}.")
        return DatasetDict({s: self._read(s, source.path(meta, own[s].name)) for s in asked})

    def _read(self, subset: str, path: Path) -> list[Sample]:
        questions = read_rows(path)
        if subset == "irrelevance":
            truths: Json = {str(row.get("id")): [] for row in questions}
        else:
            answers = read_rows(self.context.data.path(self.meta, data.answers_name(path.name)))
            truths = {str(row.get("id")): row.get("ground_truth") for row in answers}
        for row in questions:
            row["ground_truth"] = truths.get(str(row.get("id")))
            if row["ground_truth"] is None:
                raise InputError(
                    f"{row.place}: possible_answer/ has no answer with this id. Add it."
                )
        return to_samples(questions, self.record_to_sample)

    def record_to_sample(self, record: Json) -> Sample:
        question, offered = record["question"], record["function"]
        functions = offered if isinstance(offered, list) else [offered]
        expected = data.expected_calls(record["ground_truth"], {f["name"] for f in functions})
        turn = question[0] if isinstance(question[0], list) else question
        is_one_message = not isinstance(turn, str) and [m["role"] for m in turn] == ["user"]
        return Sample(
            input=turn[0]["content"] if is_one_message else turn,
            target=json.dumps([{name: allowed} for name, allowed in expected], ensure_ascii=False),
            tools=list(map(as_tool, functions)),
            metadata={"functions": functions},
        )

    def reference_reply(self, sample: Sample) -> str:
        functions = {function["name"]: function for function in sample.metadata["functions"]}
        calls = [example(wanted, functions[wanted.name]) for wanted in _expected(sample)]
        written = (ToolCall("", name, json.dumps(arguments)) for name, arguments in calls)
        return "\n".join(map(write_call, written)) or "No function fits that."


class _OfferFunctions(OneCall):
    asks_once = False  # The calls are the answer, and an agent would carry them out.

    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        if calls_tools_in_text(self.context):
            return text_protocol.generate(model, sample.input, sample.tools or [])
        return model.generate(sample.input, sample.tools)


class CallScorer(TextScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refuse_judging(context)

    def compare(self, answer: str, state: TaskState) -> Score:
        sample = state.sample
        try:
            calls = read_calls(state.output.message.tool_calls, answer)
        except ToolError as error:
            return Score({"acc": 0}, explanation=str(error), outcome=Outcome.WRONG)
        if not calls and (_expected(sample) or not answer):
            return Score({"acc": 0}, explanation="It makes no call.", outcome=Outcome.NO_ANSWER)
        fault = mismatch(calls, _expected(sample), sample.metadata["functions"])
        shown = [
            json.dumps({name: given}, sort_keys=True, ensure_ascii=False) for name, given in calls
        ]
        return Score(
            {"acc": fault is None},
            extracted_prediction=f"[{', '.join(shown)}]",
            explanation=fault or "",
            vote=str(sorted(shown)),
        )


def _expected(sample: Sample) -> list[Call]:
    return [Call(*pair) for entry in json.loads(str(sample.target)) for pair in entry.items()]


register(Benchmark(META, dataset=Bfcl, solver=_OfferFunctions, scorer=CallScorer))
