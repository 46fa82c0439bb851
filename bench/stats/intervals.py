"""95% intervals for a mean, or a ratio, over problems."""

from collections.abc import Sequence
from math import fsum, sqrt
from typing import NamedTuple

Z = 1.959963984540054

# Imagined all-or-nothing problems, which keep a few like-scoring ones from looking certain.
_PRIOR_PROBLEMS = 2


class Estimate(NamedTuple):
    value: float
    low: float | None
    high: float | None


def estimate(per_problem: Sequence[float]) -> Estimate:
    """The mean of one value for each problem, with its interval.

    For values from 0 to 1 it is Wilson's interval. Values between the two vary less than 0s and
    1s would, so the number of problems is scaled up by that ratio, as for a cluster sample.
    """
    n = len(per_problem)
    mean = fsum(per_problem) / n
    variance = fsum((value - mean) ** 2 for value in per_problem) / n
    if min(per_problem) < 0 or max(per_problem) > 1:
        if not variance:
            return Estimate(mean, None, None)
        margin = Z * sqrt(variance / (n - 1))
        return Estimate(mean, mean - margin, mean + margin)
    return _wilson(mean, variance, n)


def estimate_ratio(per_problem: Sequence[tuple[float, float]]) -> Estimate | None:
    """The sum of the parts over the sum of the bases. None if there is no base.

    Each problem gives a part and a base, with 0 <= part <= base <= 1. The variance is by the delta
    method. Where every base is 1, this is `estimate`.
    """
    size = fsum(base for _, base in per_problem)
    if not size:
        return None
    share = min(fsum(part for part, _ in per_problem) / size, 1.0)
    variance = fsum((part - share * base) ** 2 for part, base in per_problem) / size
    return _wilson(share, variance, size)


def _wilson(mean: float, variance: float, n: float) -> Estimate:
    widest = mean * (1 - mean)
    ratio = min(variance / widest, 1.0) if widest > 0 else 1.0
    effective = n * (n + _PRIOR_PROBLEMS) / (n * ratio + _PRIOR_PROBLEMS)
    pull = Z**2 / effective
    centre = (mean + pull / 2) / (1 + pull)
    margin = sqrt(pull * widest + pull**2 / 4) / (1 + pull)
    low = 0.0 if mean == 0 else max(centre - margin, 0.0)
    high = 1.0 if mean == 1 else min(centre + margin, 1.0)
    return Estimate(mean, low, high)
