import json
import logging
from functools import partial
from pathlib import Path

from bench.benchmarks.bfcl import data
from bench.benchmarks.bfcl.calls import as_tool, read_calls
from bench.benchmarks.bfcl.matching import Call, api_name, example, mismatch
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import Dataset
from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.model import AttemptModel
from bench.core.records import (
    Json,
    ModelOutput,
    Outcome,
    Sample,
    Score,
    SubsetResult,
    TaskState,
    ToolCall,
)
from bench.core.registry import register
from bench.core.results import Report
from bench.core.rows import Row, to_samples
from bench.core.subsets import DatasetDict
from bench.datasets.files import read_rows
from bench.reading.tool_calls import write_call
from bench.scorers.judge import refuse_judging
from bench.scorers.text import TextScorer
from bench.solvers import text_protocol
from bench.solvers.agent import calls_tools_in_text
from bench.solvers.one_call import OneCall
from bench.solvers.tools import ToolError

log = logging.getLogger(__name__)

META = BenchmarkMeta(
    name="bfcl",
    pretty_name="Berkeley Function Calling Leaderboard",
    description=(
        "1,240 requests to answer with the right function calls, or with none; "
        "subset_list=live has 2,251 from real users."
    ),
    credit="Patil et al. 2025, UC Berkeley; Apache 2.0 licence",
    tags=[Tags.FUNCTION_CALLING],
    files=data.FILES,
    subset_list=data.NON_LIVE,
    known_subsets=[*data.NON_LIVE, *data.LIVE, *data.GROUPS],
)
_ANY_CALL = "any call"


def _left_out(context: Context) -> list[str]:
    """A note on each subset that has a bad row, which the dataset shares with the scorer."""
    return []


class Bfcl(Dataset):
    def load(self) -> DatasetDict:
        dataset, faults = DatasetDict(), {}
        for subset, questions in self._question_files().items():
            answers = None
            if subset not in data.WITHOUT_ANSWERS:
                answers = self.context.data.path(self.meta, data.answers_name(questions.name))
            rows = []
            try:
                rows = read_rows(questions)
                dataset[subset] = self._samples(subset, rows, answers)
            except InputError as error:
                faults[subset] = str(error)
                dataset.other_ids |= {str(row.get("id")) for row in rows}
        if faults and not dataset:
            raise InputError("\n".join(faults.values()))
        notes = self.context.shared(_left_out)
        notes[:] = (f"The subset {name} is left out. {fault}" for name, fault in faults.items())
        for note in notes:
            log.warning("%s: %s", self.meta.name, note)
        return dataset

    def _question_files(self) -> dict[str, Path]:
        source, meta = self.context.data, self.meta
        own = data.question_files(Path(meta.dataset_id).expanduser()) if meta.dataset_id else {}
        if not own:
            subsets = data.ungrouped(source.subsets(meta))
            if len(subsets) > 1 and Path(meta.dataset_id).expanduser().is_file():
                raise InputError(f"{meta.dataset_id} is one subset. Name it in subset_list.")
            return {subset: source.paths(meta, subset, "test")[0] for subset in subsets}
        usual = [subset for subset in own if subset in data.NON_LIVE] or list(own)
        asked = data.ungrouped(self.user_args.subset_list or usual)
        if absent := [subset for subset in asked if subset not in own]:
            raise InputError(f"{meta.dataset_id} has no {absent[0]}. It has: {', '.join(own)}.")
        return {subset: source.path(meta, own[subset].name) for subset in asked}

    def _samples(self, subset: str, rows: list[Row], answers: Path | None) -> list[Sample]:
        by_id = {str(row.get("id")): row for row in read_rows(answers)} if answers else None
        for row in rows:
            if by_id is not None and str(row.get("id")) not in by_id:
                raise InputError(f"{row.place}: {answers} has no answer with this id. Add it.")
        samples = to_samples(rows, partial(_to_sample, by_id))
        for sample in samples if subset in data.LIVE else ():
            sample.metadata["category"] = subset
            if subset == "live_relevance":
                sample.target = _ANY_CALL
        return samples

    def load_fewshot_subset(self, subset: str) -> list[Sample]:
        raise InputError("bfcl has no examples to show. Set few_shot_num to 0.")

    def reference_reply(self, sample: Sample) -> str:
        functions = {function["name"]: function for function in sample.metadata["functions"]}
        if sample.target == _ANY_CALL:
            calls = [Call(api_name(name), {}) for name in functions][:1]
        else:
            calls = [example(wanted, functions[wanted.name]) for wanted in _expected(sample)]
        written = (ToolCall("", name, json.dumps(arguments)) for name, arguments in calls)
        return "\n".join(map(write_call, written)) or "No function fits that."


def _to_sample(answers: dict[str, Row] | None, record: Json) -> Sample:
    question, offered = record["question"], record["function"]
    functions = offered if isinstance(offered, list) else [offered]
    names = {function["name"] for function in functions}
    expected = data.expected_calls(answers[str(record.get("id"))], names) if answers else []
    turn = question[0] if isinstance(question[0], list) else question
    is_one_message = not isinstance(turn, str) and [m["role"] for m in turn] == ["user"]
    return Sample(
        input=turn[0]["content"] if is_one_message else turn,
        target=json.dumps(expected, ensure_ascii=False),
        tools=list(map(as_tool, functions)),
        metadata={"functions": functions},
    )


class _OfferFunctions(OneCall):
    asks_once = False  # The calls are the answer, and an agent would carry them out.

    def ask(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        if calls_tools_in_text(self.context):
            return text_protocol.offer(model, sample.input, sample.tools or [])
        return model.generate(sample.input, sample.tools)


class CallScorer(TextScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refuse_judging(context)

    def compare(self, answer: str, state: TaskState) -> Score:
        score = _grade(answer, state.output.message.tool_calls, state.sample)
        category = state.sample.metadata.get("category")
        if category and category not in data.WITHOUT_ANSWERS:
            score.value["live_acc"] = score.value["acc"]
        return score

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        report.notes += self.context.shared(_left_out)
        if "live_acc" in report.overall.metrics:
            report.notes.append(
                "live_acc is over the live problems that have expected calls. With all four such "
                "subsets, it is the leaderboard's live score."
            )
        return report


def _grade(answer: str, native: list[ToolCall], sample: Sample) -> Score:
    functions = sample.metadata["functions"]
    try:
        calls = read_calls(native, answer, sample.tools or [])
    except ToolError as error:
        return Score({"acc": 0}, explanation=str(error), outcome=Outcome.WRONG)
    takes_any = sample.target == _ANY_CALL
    if not calls and (takes_any or _expected(sample) or not answer):
        return Score({"acc": 0}, explanation="It makes no call.", outcome=Outcome.NO_ANSWER)
    fault = None if takes_any else mismatch(calls, _expected(sample), functions)
    shown = [json.dumps({name: given}, sort_keys=True, ensure_ascii=False) for name, given in calls]
    return Score(
        {"acc": fault is None},
        extracted_prediction=f"[{', '.join(shown)}]",
        explanation=fault or "",
        vote=str(sorted(shown)),
    )


def _expected(sample: Sample) -> list[Call]:
    return [Call(*pair) for entry in json.loads(str(sample.target)) for pair in entry.items()]


register(Benchmark(META, dataset=Bfcl, solver=_OfferFunctions, scorer=CallScorer))
