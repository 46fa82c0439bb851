"""Grades the stored log-probabilities of a problem's choices."""

from collections.abc import Callable, Collection, Sequence
from string import ascii_uppercase

from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.model import Likelihood
from bench.core.prompts import gold_positions
from bench.core.records import Json, ModelOutput, Outcome, Sample, Score, TaskState
from bench.core.scorer import Scorer
from bench.scorers import metrics
from bench.stats.likelihoods import METRICS, PMI, best, merits


class LikeliestChoiceScorer(Scorer):
    own_metrics = METRICS

    def __init__(self, context: Context, continuations: Callable[[Sample], list[str]]) -> None:
        super().__init__(context)
        self._continuations = continuations
        self._metrics = choice_metrics(context)

    def score(self, state: TaskState) -> Score:
        sample = state.sample
        texts, golds = self._continuations(sample), gold_positions(sample)
        return grade_choices(state.output, texts, golds, self._metrics, ascii_uppercase)

    def settings(self) -> Json:
        return {**super().settings(), "metric_list": self._metrics}


def grade_choices(
    output: ModelOutput,
    continuations: Sequence[str],
    golds: Collection[int],
    metric_names: Sequence[str],
    labels: Sequence[str],
) -> Score:
    """The first metric settles the outcome, and the label of its choice is the answer."""
    options, alone = (
        [Likelihood(**option) for option in output.metadata.get(name, ())]
        for name in ("likelihoods", "unconditioned")
    )
    if PMI in metric_names and not alone:
        raise InputError(
            f"{PMI} needs log-probabilities without the question, which this run did not ask for. "
            "Start a new run with it in metric_list; a Doc also needs an unconditioned_query."
        )
    chosen = {name: best(merits(name, continuations, options, alone)) for name in metric_names}
    main = chosen[metric_names[0]]
    return Score(
        {name: float(place in golds) for name, place in chosen.items()},
        extracted_prediction=labels[main],
        prediction=output.completion,
        metadata={"logprobs": merits("acc", continuations, options, ())},
        outcome=Outcome.CORRECT if main in golds else Outcome.WRONG,
    )


def choice_metrics(context: Context) -> list[str]:
    """The metrics of a multiple-choice benchmark that is scored by log-probability."""
    names = [str(name) for name in context.meta.metric_list if name in METRICS]
    if not context.args.metric_list and names in ([], ["acc"]):
        return [name for name in METRICS if name != PMI]
    return names


def check_choice_settings(context: Context) -> None:
    """Refuse the settings that belong to the other way of scoring choices."""
    by_likelihood = context.meta.sampling_method == "logprobs"
    for name in context.args.metric_list or ():
        if name != "acc" and (name in METRICS) != by_likelihood:
            metrics.check([name], own=METRICS)  # A misspelt name is the plainer fault.
            method = "generative" if by_likelihood else "logprobs"
            raise InputError(f"The metric {name} needs sampling_method={method}. Set that.")
    if by_likelihood:
        refuse_text_settings(context)


def refuse_text_settings(context: Context) -> None:
    given = {
        "filters": context.args.filters,
        "--judge-strategy": context.run.judge.strategy in ("llm", "llm_recall"),
        "--agent": context.run.agent,
    }
    if name := next((name for name, value in given.items() if value), None):
        raise InputError(
            f"{context.meta.name} is scored by log-probability, so there is no reply for {name} "
            "to work on. Drop it, or set sampling_method=generative."
        )
