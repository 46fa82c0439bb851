"""Grades a Doc's problem by each of its sampling methods."""

from copy import copy
from dataclasses import replace

from bench.adapters.lighteval.doc import SamplingMethod
from bench.adapters.lighteval.methods import (
    GENERATIVE,
    LOGPROBS,
    METRICS,
    OWN_METRICS,
    PERPLEXITY,
    methods_of,
    named_metrics,
    text_metrics,
)
from bench.core.context import Context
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
from bench.core.scorer import Aggregator
from bench.scorers.likelihoods import grade_choices
from bench.scorers.text import MetricScorer
from bench.stats import likelihoods, perplexity
from bench.stats.aggregation import aggregate


class DocScorer(MetricScorer):
    own_metrics = OWN_METRICS

    def __init__(self, context: Context) -> None:
        self._named = named_metrics(context)
        self._without_gold = 0
        # The base class grades only written replies, so it is shown only their metrics.
        for_text = copy(context)
        for_text.meta = replace(context.meta, metric_list=text_metrics(context))
        for_text.args = context.args.model_copy(update={"metric_list": None})
        super().__init__(for_text)

    def prepare(self, samples: list[Sample]) -> None:
        if written := [sample for sample in samples if GENERATIVE in methods_of(sample)]:
            self._without_gold = sum(not sample.target for sample in written)
            super().prepare(samples)

    def settings(self) -> Json:
        return {**super().settings(), "metric_list": self._named}

    def score(self, state: TaskState) -> Score:
        """The first method settles the outcome."""
        methods, scores = methods_of(state.sample), []
        for method in methods:
            if method is not GENERATIVE:
                scores.append(self._by_likelihood(method, state))
                continue
            score = super().score(state)
            if LOGPROBS in methods:
                names = {"acc": "acc_generative"}
                score.value = {names.get(name, name): v for name, v in score.value.items()}
            scores.append(score)
        return replace(
            next((score for score in scores if score.outcome is Outcome.ERROR), scores[0]),
            value={name: value for score in scores for name, value in score.value.items()},
            metadata={name: value for score in scores for name, value in score.metadata.items()},
        )

    def _by_likelihood(self, method: SamplingMethod, state: TaskState) -> Score:
        sample, names = state.sample, self._names(method)
        if method is PERPLEXITY:
            text = perplexity.measured(state.output.metadata["text_logprob"], sample.question)
            return perplexity.score(text)
        if "unconditioned_query" not in sample.metadata and likelihoods.PMI not in self._named:
            names = [name for name in names if name != likelihoods.PMI]
        choices, golds = sample.choices or [], sample.metadata["gold_indices"]
        labels = [choice.strip() or repr(choice) for choice in choices]
        return grade_choices(state.output, choices, golds, names, labels)

    def _names(self, method: SamplingMethod) -> list[str]:
        return [str(name) for name in self._named if name in METRICS[method]] or [*METRICS[method]]

    def aggregator(self) -> Aggregator:
        return self._aggregate

    def _aggregate(self, sample_scores: list[SampleScore]) -> list[AggScore]:
        measures = {item.group_id: item.score.metadata.get("perplexity") for item in sample_scores}
        texts = [perplexity.Text(**measure) for measure in measures.values() if measure]
        graded = [item for item in sample_scores if item.score.value.keys() != {perplexity.BITS}]
        usual = [m for m in aggregate(graded, self.context.run.k) if m.metric != perplexity.BITS]
        return usual + (perplexity.perplexities(texts, self._names(PERPLEXITY)) if texts else [])

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        if report.headline in perplexity.METRICS:
            report.notes.append("Lower is better. A text counts as correct once it is scored.")
        if self._without_gold and not self.uses_judge:
            report.notes.append(
                f"{self._without_gold} problems have no gold answer to match. "
                "To have them graded, add --judge-strategy llm."
            )
        return report
