"""Grades by the metrics that a task's config names."""

from collections import defaultdict
from dataclasses import replace

from bench.adapters.ultraeval import grading, programs
from bench.adapters.ultraeval.grading import ASKS_JUDGE, RUNS_CODE, named
from bench.adapters.ultraeval.metrics import log_prob
from bench.adapters.ultraeval.task import TaskFile
from bench.core.context import Context
from bench.core.model import Likelihood
from bench.core.records import (
    AggScore,
    Json,
    Outcome,
    Sample,
    SampleScore,
    Score,
    SubsetResult,
    TaskState,
)
from bench.core.results import Report
from bench.core.sandbox import Probe
from bench.core.scorer import Aggregator
from bench.scorers.programs import NO_CODE, score_of
from bench.scorers.rubric import judge_settings
from bench.scorers.text import TextScorer
from bench.stats.aggregation import aggregate, mean_over_problems


class _TaskScorer(TextScorer):
    def __init__(self, context: Context, task: TaskFile) -> None:
        super().__init__(context)
        self.task = task
        self._postprocess = grading.postprocessor(task)
        self._losses = grading.losses(task)
        self._metrics = grading.metrics_of(task)
        self._types = {metric.type for metric in self._metrics}
        strategy = context.run.judge.strategy
        if strategy == "rule" and ASKS_JUDGE in self._types:
            raise self.task.fault("metric", f"{ASKS_JUDGE} needs a judge. Drop --judge-strategy.")
        if strategy == "llm_recall" and self._metrics[0].full_marks != 1:
            raise self.task.fault("metric", "llm_recall needs a metric from 0 to 1. Put one first.")

    def settings(self) -> Json:
        steps = self.task.config.model_dump(include={"postprocess", "metric"})
        return {**super().settings(), **steps}

    def aggregator(self) -> Aggregator:
        return self._aggregate

    def _aggregate(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        results = {result.metric: result for result in aggregate(sample_scores, self.context.run.k)}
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


def _mean(name: str, values: list[float], full_marks: float) -> AggScore:
    """Through shares, whose intervals are sound near both ends of the scale."""
    mean = mean_over_problems(name, [value / full_marks for value in values])
    ends = {end: v * full_marks for end in ("low", "high") if (v := getattr(mean, end)) is not None}
    return replace(mean, value=mean.value * full_marks, **ends)


class GenerationScorer(_TaskScorer):
    @property
    def runs_programs(self) -> bool:
        return RUNS_CODE in self._types

    def prepare(self, samples: list[Sample]) -> None:
        if self.runs_programs:
            self.context.sandbox(samples[0]).run(Probe())
        if self.uses_judge or ASKS_JUDGE in self._types:
            self.judge.start()

    def concurrency(self, repeats: int) -> int:
        judges = self.context.run.judge.workers if ASKS_JUDGE in self._types else 1
        pools = [pool.concurrency for pool in self.context.sandboxes]
        return max(judges, super().concurrency(repeats), *pools)

    def settings(self) -> Json:
        asks_judge = ASKS_JUDGE in self._types
        judge = judge_settings(self.judge, self.context.run.judge) if asks_judge else {}
        return {**super().settings(), **judge}

    def extract(self, text: str, state: TaskState) -> str:
        was_cut = text != state.output.completion  # By the end of thinking, or a filter.
        return self._postprocess(text.lstrip("\n") if was_cut else text)

    def compare(self, answer: str, state: TaskState) -> Score:
        row = state.sample.metadata["row"]
        scores = []
        for metric in self._metrics:
            if metric.type == RUNS_CODE:
                score = self._run(answer, state.sample)
            elif metric.type == ASKS_JUDGE:
                score = self.ask_judge(self.visible(answer), state)
            else:
                score = Score(metric.of_text(answer, state.target, row))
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

    def _run(self, code: str, sample: Sample) -> Score:
        if not code.strip():
            return score_of(NO_CODE, code)
        job = programs.job(sample.metadata["row"], code, self.context.meta.review_timeout or 3)
        return score_of(self.context.sandbox(sample).run(job), code)

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        given, params = self.context.model.generation_config.given(), self.task.params.generation()
        if overruled := [key for key in given if params.get(key, given[key]) != given[key]]:
            report.notes.append(
                f"{self.task.config.generate.params} sets {', '.join(overruled)}, and a task's "
                "params file wins over --generation-config."
            )
        return report


class LikelihoodScorer(_TaskScorer):
    def compare(self, answer: str, state: TaskState) -> Score:
        sample, stored = state.sample, state.output.metadata["likelihoods"]
        losses = self._losses([Likelihood(**option) for option in stored])
        worths = sample.metadata["worths"]
        return Score(
            {m.name: m.function(losses, worths) for m in self._metrics if m.function},
            extracted_prediction=least_loss(sample, losses),
            metadata={"losses": losses},
            outcome=Outcome.CORRECT if log_prob(losses, worths) >= 1 else Outcome.WRONG,
        )


def least_loss(sample: Sample, losses: list[float]) -> str:
    return (sample.choices or [])[losses.index(min(losses))]
