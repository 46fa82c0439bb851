"""Asks for the log-probability of each choice, in place of a written reply."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from bench.core.context import Context
from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, ModelOutput, Sample, TaskState
from bench.core.solver import Attempt, Solver
from bench.stats.likelihoods import best, merits


def likeliest(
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
    chosen = continuations[best(merits("acc", continuations, options, ()))]
    return ModelOutput(chosen.strip(), metadata=metadata)


class LikeliestChoice(Solver):
    def __init__(
        self,
        context: Context,
        continuations: Callable[[Sample], list[str]],
        unconditioned: str | None,
    ) -> None:
        """With `unconditioned`, each choice is also scored after that text alone."""
        super().__init__(context)
        self._continuations = continuations
        self._unconditioned = unconditioned

    def needs_likelihoods(self, samples: list[Sample]) -> bool:
        return True

    def solve(self, attempt: Attempt) -> TaskState:
        model, sample = attempt.model, attempt.sample
        output = likeliest(model, sample.input, self._continuations(sample), self._unconditioned)
        return model.state(sample, output)
