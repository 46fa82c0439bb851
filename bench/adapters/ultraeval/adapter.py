"""A task config as a benchmark."""

import json
from collections import defaultdict
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path

from bench.adapters._foreign import bound, sampling_with, to_problems
from bench.adapters.ultraeval import grading, programs
from bench.adapters.ultraeval.grading import ASKS_JUDGE, RUNS_CODE, named, wants_pass_k
from bench.adapters.ultraeval.metrics import log_prob
from bench.adapters.ultraeval.task import Task
from bench.adapters.ultraeval.transform import Transform
from bench.core.adapter import DefaultDataAdapter, Services
from bench.core.code_adapter import score_of
from bench.core.config import DatasetArgs, TaskConfig
from bench.core.dataset import DatasetDict, as_text
from bench.core.meta import BenchmarkMeta, Tags
from bench.core.model import AttemptModel, Likelihood
from bench.core.records import (
    AggScore,
    ChatMessage,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    SampleScore,
    Score,
    TaskState,
    as_messages,
)
from bench.core.results import Report, SubsetResult
from bench.core.sandbox import Probe
from bench.scorers.rubric import judge_settings
from bench.stats.aggregation import mean_over_problems


def configured(path: Path, config: TaskConfig) -> type[DefaultDataAdapter]:
    task = Task(path)
    has_pass_k = any(map(wants_pass_k, task.config.metric.values()))
    meta = BenchmarkMeta(
        name=task.name,
        description=f"The UltraEval task {task.config.task_name}.",
        tags=[Tags.CUSTOM],
        dataset_id=str(task.locate(task.config.path)),
        few_shot_num=task.config.fewshot,
        few_shot_random=True,
        metric_list=list(task.config.metric),
        aggregation="mean_and_pass_at_k" if has_pass_k else "mean",
        needs_likelihoods=task.by_likelihood,
        review_timeout=3,
    )
    # As a setting of the run, so that it is stored, and a resume can raise it.
    args = config.args_for(meta.name)
    if task.params.sampling_num > 1 and "repeats" not in config.model_fields_set:
        repeated = DatasetArgs.parse({"repeats": task.params.sampling_num, **args.given()})
        config.dataset_args = {**config.dataset_args, meta.name: repeated}
    return bound(Likelihoods if task.by_likelihood else Generation, meta=meta, task=task)


class _UltraEval(DefaultDataAdapter):
    task: Task

    def __init__(self, *, task_config: TaskConfig, services: Services) -> None:
        super().__init__(task_config=task_config, services=services)
        if self.task.locate(self.task.config.transform).is_file():
            _ = self._transform  # It may register what the config names.
        self._postprocess = grading.postprocessor(self.task)
        self._losses = grading.losses(self.task)
        self._metrics = grading.metrics_of(self.task)
        self._types = {metric.type for metric in self._metrics}
        strategy = task_config.judge_strategy
        if strategy == "rule" and ASKS_JUDGE in self._types:
            raise self.task.fault("metric", f"{ASKS_JUDGE} needs a judge. Drop --judge-strategy.")
        if strategy == "llm_recall" and self._metrics[0].full_marks != 1:
            raise self.task.fault("metric", "llm_recall needs a metric from 0 to 1. Put one first.")
        self._problems: dict[str, list[Sample]] = {}
        self._records: dict[tuple[str, str], Json] = {}

    @cached_property
    def _transform(self) -> Transform:
        path = self.task.file("transform", self.task.config.transform)
        return Transform(path, self.meta.few_shot_num, self.meta.name)

    def load(self) -> DatasetDict:
        if not self.user_args.dataset_id:
            self.task.file("path", self.task.config.path)
        return super().load()

    def load_subset(self, subset: str) -> list[Sample]:
        records = list(self.load_records(subset, self.meta.eval_split))
        problems = self._problems[subset] = to_problems(records, self.record_to_sample)
        self._records |= {(subset, s.id): row for s, row in zip(problems, records, strict=True)}
        return problems

    def load_fewshot_subset(self, subset: str) -> list[Sample]:
        return self._problems[subset]

    def record_to_sample(self, record: Json) -> Sample:
        row, made = self._transformed(record, seeded_by=record)
        gold = made["processed_output"]
        target = [*map(as_text, gold)] if isinstance(gold, list | tuple) else as_text(gold)
        # With the params, so that a resume notices when their file has changed.
        kept = {"row": row, "output": _shown(made), "params": self.task.params.generation()}
        return Sample(made["input"], target or "", metadata=kept)

    def _transformed(self, record: Json, seeded_by: Json) -> tuple[Json, Json]:
        row = deepcopy(dict(record))
        seed = json.dumps([self.task_config.seed, seeded_by], default=str)
        return row, self._transform(row, seed, getattr(record, "place", "a row"))

    def process_sample_input(self, sample: Sample, subset: str) -> list[ChatMessage]:
        parts = [self.task.config.description] if self.task.config.description else []
        for example in self.few_shot_examples(sample, subset):
            # With the problem's seed, so that a transform which draws a wording keeps to one.
            _, made = self._transformed(*(self._records[subset, s.id] for s in (example, sample)))
            parts.append(self.format_prompt_template(Sample(made["input"])) + _shown(made))
        prompt = "\n\n".join([*parts, self.format_prompt_template(sample)])
        return super().process_sample_input(Sample(as_messages(prompt)), subset)

    def grading_settings(self) -> Json:
        steps = self.task.config.model_dump(include={"postprocess", "metric"})
        return {**super().grading_settings(), **steps}

    def aggregate_scores(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        results = {result.metric: result for result in super().aggregate_scores(sample_scores)}
        for metric in self._metrics:
            attempts = defaultdict(list)
            for item in sample_scores:
                if metric.name in item.score.value:
                    attempts[item.group_id].append(item.score.value[metric.name])
            by_name = defaultdict(list)
            for values in attempts.values():
                result = metric.aggregate(values) if metric.aggregate else sum(values) / len(values)
                for name, value in named(metric.name, result).items():
                    by_name[name].append(value)
            for name, values in by_name.items():
                results[name] = _mean(name, values, metric.full_marks)
        return list(results.values())


def _shown(made: Json) -> str:
    """The answer that an example shows."""
    output = made["output"]
    return as_text(next(iter(output), "") if isinstance(output, list | tuple) else output)


def _mean(name: str, values: list[float], full_marks: float) -> AggScore:
    """Through shares, whose intervals are sound near both ends of the scale."""
    mean = mean_over_problems(name, [value / full_marks for value in values])
    ends = {end: v * full_marks for end in ("low", "high") if (v := getattr(mean, end)) is not None}
    return replace(mean, value=mean.value * full_marks, **ends)


class Generation(_UltraEval):
    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        if RUNS_CODE in self._types:
            programs.job(sample.metadata["row"], "", 1)  # Refuses a row that has no tests.
        return sample

    def reference_reply(self, sample: Sample) -> str:
        return str(
            sample.metadata["output"] or sample.metadata["row"].get("canonical_solution", "")
        )

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        model = sampling_with(model, model.config.given(), sample.metadata["params"])
        return model.generate(sample.input)

    def sandbox_needs(self) -> Probe | None:
        return Probe() if RUNS_CODE in self._types else None

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        if ASKS_JUDGE in self._types:
            self.judge.start()

    def grading_threads(self) -> int:
        judges = self.task_config.judge_worker_num if ASKS_JUDGE in self._types else 1
        return max(judges, super().grading_threads())

    def grading_settings(self) -> Json:
        judge = judge_settings(self.judge, self.task_config) if ASKS_JUDGE in self._types else {}
        return {**super().grading_settings(), **judge}

    def extract_answer(self, prediction: str, task_state: TaskState) -> str:
        was_cut = prediction != task_state.output.completion  # By the end of thinking, or a filter.
        return self._postprocess(prediction.lstrip("\n") if was_cut else prediction)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        answer, row = filtered_prediction, task_state.sample.metadata["row"]
        scores = []
        for metric in self._metrics:
            if metric.type == RUNS_CODE:
                score = self._run(answer, row)
            elif metric.type == ASKS_JUDGE:
                score = self.llm_match_score(answer, answer, reference, task_state)
            else:
                score = Score(metric.of_text(answer, reference, row))
                is_full = next(iter(score.value.values())) >= metric.full_marks - 1e-9
                missed = Outcome.WRONG if answer.strip() else Outcome.NO_ANSWER
                score.outcome = Outcome.CORRECT if is_full else missed
            if score.outcome is Outcome.ERROR:
                return score
            if not metric.function:
                score.value = {metric.name: score.value["acc"]}
            scores.append(score)
        values = {name: value for score in scores for name, value in score.value.items()}
        details = {name: value for score in scores for name, value in score.metadata.items()}
        return replace(scores[0], value=values, metadata=details)

    def _run(self, code: str, row: Json) -> Score:
        if not code.strip():
            return Score({"acc": 0.0}, explanation="no code", outcome=Outcome.NO_ANSWER)
        job = programs.job(row, code, self.meta.review_timeout or 3)
        return score_of(self.sandbox.run(job), code)

    def _on_generate_report(self, scores: list[SubsetResult], model_name: str) -> Report:
        report = super()._on_generate_report(scores, model_name)
        given, params = self.task_config.generation_config.given(), self.task.params.generation()
        if overruled := [key for key in given if params.get(key, given[key]) != given[key]]:
            report.notes.append(
                f"{self.task.config.generate.params} sets {', '.join(overruled)}, and a task's "
                "params file wins over --generation-config."
            )
        return report


class Likelihoods(_UltraEval):
    def record_to_sample(self, record: Json) -> Sample:
        sample = super().record_to_sample(record)
        worths = sample.metadata["row"]["target_scores"]
        if not (worths and isinstance(worths, dict) and all(map(str.strip, worths))):
            raise ValueError("target_scores must give each option's text a score of 0 or 1")
        sample.choices = list(worths)
        sample.metadata["worths"] = [float(worth) for worth in worths.values()]
        sample.target = [option for option, worth in worths.items() if float(worth) >= 1] or ""
        return sample

    def _on_inference(self, model: AttemptModel, sample: Sample) -> ModelOutput:
        context = "\n\n".join(message.text for message in sample.input)
        options = model.likelihoods(context, sample.choices or ())
        metadata = {"likelihoods": [asdict(option) for option in options]}
        return ModelOutput(_likeliest(sample, self._losses(options)), metadata=metadata)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        sample, stored = task_state.sample, task_state.output.metadata["likelihoods"]
        losses = self._losses([Likelihood(**option) for option in stored])
        worths = sample.metadata["worths"]
        return Score(
            {m.name: m.function(losses, worths) for m in self._metrics if m.function},
            extracted_prediction=_likeliest(sample, losses),
            metadata={"losses": losses},
            outcome=Outcome.CORRECT if log_prob(losses, worths) >= 1 else Outcome.WRONG,
        )


def _likeliest(sample: Sample, losses: list[float]) -> str:
    return (sample.choices or [])[losses.index(min(losses))]
