"""Compares the options of a problem by the log-probabilities of their tokens."""

from collections.abc import Hashable, Sequence
from math import fsum
from statistics import fmean

from bench.core.model import Likelihood

PMI = "acc_pmi"
METRICS = ("acc", "acc_norm", "acc_token", PMI)


def shared_length(sequences: Sequence[Sequence[Hashable]]) -> int:
    """How many tokens at the start are the same in all."""
    places = enumerate(zip(*sequences, strict=False))
    return next((i for i, tokens in places if len(set(tokens)) > 1), min(map(len, sequences)))


def total_losses(options: Sequence[Likelihood]) -> list[float]:
    return [-fsum(option.logprobs) for option in options]


def mean_losses(options: Sequence[Likelihood]) -> list[float]:
    """For each token, from where the options part. Each keeps at least its last."""
    start = shared_length([option.tokens[:-1] for option in options])
    return [-fmean(option.logprobs[start:]) for option in options]


def merits(
    metric: str,
    texts: Sequence[str],
    options: Sequence[Likelihood],
    unconditioned: Sequence[Likelihood],
) -> list[float]:
    """What `metric` ranks the options by: the higher, the better."""
    sums = [fsum(option.logprobs) for option in options]
    if metric == PMI:
        return [own - fsum(alone.logprobs) for own, alone in zip(sums, unconditioned, strict=True)]
    sizes = {
        "acc": [1] * len(options),
        # The space that joins a choice to its context is no part of it.
        "acc_norm": [len(text.removeprefix(" ")) or 1 for text in texts],
        "acc_token": [len(option.logprobs) for option in options],
    }[metric]
    return [total / size for total, size in zip(sums, sizes, strict=True)]


def best(values: Sequence[float]) -> int:
    return values.index(max(values))
