"""The weighted average of several benchmarks' scores."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence, Set
from itertools import product
from math import fsum, sqrt

from bench.stats.intervals import Estimate


def weighted_average(
    scores: Sequence[Estimate], weights: Sequence[float], problems: Sequence[Set[Hashable]]
) -> Estimate:
    """Each side of its interval is pooled from that side of theirs (MOVER: Zou and Donner, 2008).

    Two benchmarks are taken to move together as far as they have the same `problems`.
    """
    shares = [weight / fsum(weights) for weight in weights]
    value = fsum(share * score.value for share, score in zip(shares, scores, strict=True))
    below, above = [], []
    for share, (own, low, high) in zip(shares, scores, strict=True):
        if low is None or high is None:
            return Estimate(value, None, None)
        below.append(share * (own - low))
        above.append(share * (high - own))
    pairs = list(product(range(len(scores)), repeat=2))
    overlaps = [1.0 if i == j else _overlap(problems[i], problems[j]) for i, j in pairs]

    def pooled(margins: list[float]) -> float:
        terms = zip(pairs, overlaps, strict=True)
        return sqrt(fsum(overlap * margins[i] * margins[j] for (i, j), overlap in terms))

    return Estimate(value, max(value - pooled(below), 0.0), min(value + pooled(above), 1.0))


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
