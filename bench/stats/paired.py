"""Whether two runs differ by more than noise, from their difference on each problem."""

from collections import Counter
from collections.abc import Sequence
from math import fsum, sqrt

from bench.stats.intervals import Z

SIGNIFICANCE = 0.05

_DRAWS = 20_000
_SEED = 0
_DIGITS = 9


def difference_interval(differences: Sequence[float]) -> tuple[float, float]:
    """The 95% interval of the mean difference.

    One gain and one loss of the usual size are added, so that runs which seldom disagree do not
    look certain. For scores of 0 and 1 that is the interval of Bonett and Price (2012).
    """
    n, total = len(differences) + 2, fsum(differences)
    squares, sizes = fsum(d * d for d in differences), fsum(map(abs, differences))
    usual = squares / sizes if sizes else 1.0
    centre = total / n
    margin = Z * sqrt(((squares + 2 * usual**2) / n - centre**2) / n)
    limit = 1.0 if max(map(abs, differences)) <= 1 else float("inf")
    return max(centre - margin, -limit), min(centre + margin, limit)


def p_value(differences: Sequence[float]) -> tuple[float, bool]:
    """The chance of a total this far from 0 if each problem's sign were a coin toss.

    Also whether it is exact, which it is when all differences have one size, as they have for
    single attempts (McNemar's test). Otherwise signs are drawn, always from the same seed.
    """
    changed = [d for d in differences if round(d, _DIGITS)]
    sizes = Counter(round(abs(d), _DIGITS) for d in changed)
    if len(sizes) <= 1:
        return _sign_test(sum(d > 0 for d in changed), len(changed)), True

    import numpy as np

    random = np.random.default_rng(_SEED)
    totals = np.zeros(_DRAWS)
    for size, count in sorted(sizes.items()):
        # Tossing one coin is many times faster than the binomial, and graded scores rarely repeat.
        heads = random.binomial(count, 0.5, _DRAWS) if count > 1 else random.random(_DRAWS) < 0.5
        totals += size * (2 * heads - count)
    rounding = len(changed) * 10**-_DIGITS
    as_far = int(np.sum(np.abs(totals) >= abs(fsum(changed)) - rounding))
    return (as_far + 1) / (_DRAWS + 1), False


def _sign_test(gains: int, changes: int) -> float:
    tail, ways = 0, 1
    for heads in range(min(gains, changes - gains) + 1):
        tail += ways
        ways = ways * (changes - heads) // (heads + 1)
    return min(1.0, 2 * tail / (1 << changes))


def holm(p_values: Sequence[float]) -> list[float]:
    """Raise p-values so that the chance of any false alarm among them stays at the level chosen."""
    corrected, floor = list(p_values), 0.0
    for rank, place in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        floor = corrected[place] = max(floor, min(1.0, (len(p_values) - rank) * p_values[place]))
    return corrected
