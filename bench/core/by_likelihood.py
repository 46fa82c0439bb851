"""Asks for and grades the log-probabilities of choices, for any adapter that has choices."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from bench.core.errors import InputError
from bench.core.model import AttemptModel, Likelihood
from bench.core.records import ChatMessage, ModelOutput, Outcome, Score
from bench.stats.likelihoods import PMI, best, merits

if TYPE_CHECKING:
    from bench.core.adapter import DefaultDataAdapter


def ask(
    model: AttemptModel,
    context: list[ChatMessage],
    continuations: Sequence[str],
    unconditioned: str | None,
) -> ModelOutput:
    """The likeliest continuation, with all that any metric needs to grade it again."""
    options = model.likelihoods(context, continuations)
    metadata = {"likelihoods": [asdict(option) for option in options]}
    if unconditioned is not None:
        # Without its question, no choice is the reference answer.
        alone = replace(model, reference=str).likelihoods(unconditioned, continuations)
        metadata["unconditioned"] = [asdict(option) for option in alone]
    likeliest = continuations[best(merits("acc", continuations, options, ()))]
    return ModelOutput(likeliest.strip(), metadata=metadata)


def grade(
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


def refuse_text_grading(adapter: "DefaultDataAdapter") -> None:
    config = adapter.task_config
    given = {
        "filters": adapter.user_args.filters,
        "--judge-strategy": config.judge_strategy in ("llm", "llm_recall"),
        "--agent": config.agent,
    }
    for name in filter(given.get, given):
        raise InputError(
            f"{adapter.meta.name} is scored by log-probability, so there is no reply for {name} "
            "to work on. Drop it, or set sampling_method=generative."
        )
