"""The weighted average of several benchmarks' scores."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence, Set
from math import fsum, sqrt
from statistics import fmean

from bench.stats.intervals import Estimate, Z

_HALVINGS = 40
_NEXT_TO_NOTHING = 1e-12


def weighted_average(
    scores: Sequence[Estimate], weights: Sequence[float], problems: Sequence[Set[Hashable]]
) -> Estimate:
    """Of scores from 0 to 1, with the score interval, which for one benchmark is Wilson's.

    Benchmarks that have the same `problems` share their evidence, and do not add to it.
    """
    shares = [weight / fsum(weights) for weight in weights]
    values = [score.value for score in scores]
    value = fmean(values, weights)
    if any(score.low is None or score.high is None for score in scores):
        return Estimate(value, None, None)
    copies = [max(fsum(_overlap(own, other) for other in problems), 1) for own in problems]
    sizes = [_worth(score) / count for score, count in zip(scores, copies, strict=True)]
    low = _lower_end(values, shares, sizes)
    high = 1 - _lower_end([1 - own for own in values], shares, sizes)
    return Estimate(value, min(low, value), max(high, value))


def _worth(score: Estimate) -> float:
    """How many all-or-nothing problems would give its interval, by Wilson's equation."""
    ends = (end for end in (score.low, score.high) if end and end < 1 and end != score.value)
    return min((Z**2 * end * (1 - end) / (end - score.value) ** 2 for end in ends), default=1.0)


def _lower_end(values: list[float], shares: list[float], sizes: list[float]) -> float:
    """The least average that the score test accepts.

    The likeliest true scores with a lower average are all found from one Lagrange multiplier.
    """

    def drop(multiplier: float) -> float:
        total = 0.0
        for value, share, size in zip(values, shares, sizes, strict=True):
            pull = multiplier * share / size
            root = sqrt(max((1 + pull) ** 2 - 4 * pull * value, 0))
            total += share * (value - 2 * value / (1 + pull + root))
        return total

    if fmean(values, shares) < _NEXT_TO_NOTHING:
        return 0.0
    least, most = 0.0, 1.0
    while most * drop(most) < Z**2:  # That product is the test's statistic.
        least, most = most, 2 * most
    for _ in range(_HALVINGS):
        middle = (least + most) / 2
        least, most = (middle, most) if middle * drop(middle) < Z**2 else (least, middle)
    return fmean(values, shares) - drop(most)


def _overlap(some: Set[Hashable], others: Set[Hashable]) -> float:
    return len(some & others) / sqrt(len(some) * len(others)) if some and others else 0.0


def pooled_differences(
    differences: Sequence[Mapping[Hashable, float]], weights: Sequence[float]
) -> list[float]:
    """One value for each problem of all the benchmarks. Their mean is that of the weighted means.

    A problem that two benchmarks share is one piece of evidence, and gives one value.
    """
    totals: defaultdict[Hashable, float] = defaultdict(float)
    for by_problem, weight in zip(differences, weights, strict=True):
        share = weight / fsum(weights) / len(by_problem)
        for problem, difference in by_problem.items():
            totals[problem] += share * difference
    return [total * len(totals) for total in totals.values()]
