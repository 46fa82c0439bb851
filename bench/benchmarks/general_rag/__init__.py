from importlib.util import find_spec
from typing import Any, cast

from bench.benchmarks._own_data import OwnData
from bench.core.benchmark import Benchmark
from bench.core.config import Names, Place, Settings
from bench.core.context import Context
from bench.core.errors import InputError, missing_extra, unknown
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.records import Json, Sample, Score, TaskState
from bench.core.registry import register
from bench.core.rows import Row, texts_listed_in
from bench.scorers.text import TextScorer
from bench.solvers.one_call import generate

# Each of Ragas's metrics, with the columns that it needs besides the question and the response.
_NEEDS = {
    "Faithfulness": ("retrieved_contexts",),
    "AnswerRelevancy": (),
    "AnswerCorrectness": ("reference",),
    "AnswerAccuracy": ("reference",),
    "FactualCorrectness": ("reference",),
    "SemanticSimilarity": ("reference",),
    "ContextPrecision": ("retrieved_contexts", "reference"),
    "ContextRecall": ("retrieved_contexts", "reference"),
    "ContextEntityRecall": ("retrieved_contexts", "reference"),
    "ContextRelevance": ("retrieved_contexts",),
    "ContextUtilization": ("retrieved_contexts",),
    "ResponseGroundedness": ("retrieved_contexts",),
}
_EMBEDDED = ("AnswerRelevancy", "AnswerCorrectness", "SemanticSimilarity")
_JUDGE_KEYS = ("prompt_template", "score_type", "score_pattern", "score_mapping")


class _Options(Settings):
    columns: Any
    metrics: Names
    embeddings: Place | None
    language: str


META = BenchmarkMeta(
    name="general_rag",
    pretty_name="Your own RAG answers",
    description="Answers and the passages retrieved for them, scored by Ragas with a judge.",
    tags=[Tags.QA, Tags.CUSTOM],
    prompt_template="Answer from these passages.\n\n{passages}\n\nQuestion: {question}",
    judged=True,
    extra_params={
        "columns": {},
        "metrics": ["Faithfulness"],
        "embeddings": None,
        "language": "english",
    },
    grading_params=["metrics", "embeddings", "language"],
)


class GeneralRAG(OwnData):
    usual_columns = {
        "user_input": ("user_input", "question"),
        "retrieved_contexts": ("retrieved_contexts", "contexts"),
        "response": ("response", "answer"),
        "reference": ("reference", "ground_truth"),
    }
    reference_note = "No model was called: the answers are those in the dataset."

    def record_to_sample(self, record: Json) -> Sample:
        row = cast(Row, record)
        sample = Sample(row.text(self.required(row, "user_input")).strip())
        if column := self.column(row, "reference"):
            sample.target = row.text(column).strip()
        column = self.column(row, "retrieved_contexts")
        sample.metadata["contexts"] = _passages(row, column) if column else []
        if self.context.capabilities.gives_references:
            if not any(map(row.key, [self.columns.get("response", ""), "response", "answer"])):
                raise InputError(f"{row.place}: there is no response. Add it, or name a --model.")
            column = self.column(row, "response")
            sample.metadata["response"] = row.text(column) if column else ""
        return self.placed(sample, row)

    def prompt_values(self, sample: Sample) -> dict[str, str]:
        passages = "\n\n".join(sample.metadata["contexts"])
        return {**super().prompt_values(sample), "passages": passages}

    def reference_reply(self, sample: Sample) -> str:
        return str(sample.metadata.get("response", ""))


class RagasScorer(TextScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._options = options = _Options.parse(context.meta.extra_params, "extra_params")
        for name in options.metrics or [""]:
            if name not in _NEEDS:
                raise unknown("Ragas metric", name, _NEEDS)
            if name in _EMBEDDED and not options.embeddings:
                raise InputError(f"{name} needs `embeddings`. Name a sentence-transformers model.")
        judge = context.run.judge
        unusable = {
            "metric_list": context.args.metric_list,
            "--judge-strategy": judge.strategy not in ("auto", "llm"),
            **{f"judge_model_args.{key}": key in judge.args.given() for key in _JUDGE_KEYS},
        }
        if option := next(filter(unusable.get, unusable), None):
            raise InputError(f"{option} does not apply to Ragas, which has its own. Drop it.")

    def prepare(self, samples: list[Sample]) -> None:
        options = self._options
        for sample in samples:
            has = {"reference": sample.target, "retrieved_contexts": sample.metadata["contexts"]}
            for metric in options.metrics:
                if lacking := [column for column in _NEEDS[metric] if not has[column]]:
                    raise InputError(
                        f"{metric} needs {lacking[0]}, and problem {sample.id} has none. "
                        "Fill it in, or choose other metrics."
                    )
        embeddings = options.embeddings if set(options.metrics) & set(_EMBEDDED) else None
        if not find_spec("ragas") or (embeddings and not find_spec("sentence_transformers")):
            raise missing_extra("Ragas", "ragas")
        from bench.benchmarks.general_rag._ragas import RagasMetrics

        self.judge.start()
        self._metrics = RagasMetrics(
            self.judge, options.metrics, embeddings, options.language, self.context.run.offline
        )

    def settings(self) -> Json:
        return {
            **self._options.model_dump(exclude={"columns"}),
            "filters": list(self.context.meta.filters.items()),
            "judge": self.judge.settings(),
        }

    def extract(self, text: str, state: TaskState) -> str:
        return text.strip()

    def ask_judge(self, text: str, state: TaskState) -> Score:
        row = {
            "user_input": state.sample.question,
            "retrieved_contexts": state.sample.metadata["contexts"],
            "response": text.strip(),
            "reference": state.target,
        }
        return self._metrics.score(row, state.sample_id or "")


def _passages(row: Row, column: str) -> list[str]:
    value = row[column]
    is_listed = isinstance(value, str) and value.lstrip().startswith("[")
    if is_listed and (listed := texts_listed_in(value)) is not None:
        return [text.strip() for text in listed if text.strip()]
    return list(filter(None, row.texts(column)))


register(Benchmark(META, dataset=GeneralRAG, solver=generate(), scorer=RagasScorer))
