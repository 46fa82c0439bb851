import random
from statistics import fmean

import pytest

from bench.stats.intervals import estimate, estimate_ratio


def test_with_equal_bases_it_is_the_interval_of_a_mean():
    draw = random.Random(0)
    for _ in range(200):
        values = draw.choices(draw.sample([0, 0.25, 0.5, 1], 2), k=draw.randint(1, 20))
        padded = [(value, 1) for value in values] + [(0, 0)] * draw.randrange(3)
        assert estimate_ratio(padded) == pytest.approx(estimate(values))
    assert estimate_ratio([(0, 0)]) is None


@pytest.mark.parametrize("repeats", [1, 4])
@pytest.mark.parametrize("floor", [0, 0.5], ids=["given attempted", "F-score"])
@pytest.mark.parametrize(
    "kinds",  # Each kind of problem has its chances of being right, wrong and not attempted.
    [[(0.9, 0.1, 0), (0.1, 0.6, 0.3), (0, 0.2, 0.8)], [(0.1, 0, 0.9), (0, 0.3, 0.7)]],
)
def test_the_interval_holds_the_truth_95_times_in_100(kinds, floor, repeats):
    def pair(right, skipped):
        return right, 1 - (1 - floor) * skipped

    parts, bases = zip(*(pair(right, skipped) for right, _, skipped in kinds), strict=True)
    truth, draw, held = sum(parts) / sum(bases), random.Random(0), []
    for _ in range(500):
        grades = [draw.choices("ABC", draw.choice(kinds), k=repeats) for _ in range(60)]
        found = estimate_ratio(
            [pair(g.count("A") / repeats, g.count("C") / repeats) for g in grades]
        )
        held.append(found.low <= truth <= found.high)
    assert 0.92 < fmean(held) < 0.99
