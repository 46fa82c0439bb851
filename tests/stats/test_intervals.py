import random
from itertools import product
from statistics import fmean

import numpy as np
import pytest

from bench.stats.intervals import estimate
from bench.stats.paired import SIGNIFICANCE, difference_interval, holm, p_value

PROBLEMS = 164
# Beta distributions of each problem's chance to be solved.
MODELS = {"weak": (0.2, 0.7), "split": (0.3, 0.3), "even": (2, 2), "strong": (1.2, 0.2)}


def simulate(model, trials, *runs):
    """For each trial, new problems and each run's share of correct attempts at them."""
    generator = np.random.default_rng(0)
    chances = generator.beta(*MODELS[model], (trials, PROBLEMS))
    return [generator.binomial(repeats, chances * skill) / repeats for repeats, skill in runs]


def truth(model):
    return MODELS[model][0] / sum(MODELS[model])


@pytest.mark.parametrize("repeats", [1, 10])
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_the_true_score(model, repeats):
    (scores,) = simulate(model, 3000, (repeats, 1))
    intervals = map(estimate, scores.tolist())
    assert 0.93 <= fmean(low <= truth(model) <= high for _, low, high in intervals) <= 0.98


@pytest.mark.parametrize("repeats", [1, 10])
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_the_true_difference(model, repeats):
    old, new = simulate(model, 3000, (repeats, 1), (repeats, 0.9))
    intervals = map(difference_interval, (new - old).tolist())
    assert 0.93 <= fmean(low <= -0.1 * truth(model) <= high for low, high in intervals) <= 0.98


@pytest.mark.parametrize(
    ("model", "repeats"),
    [
        *((model, (1, 1)) for model in MODELS),
        pytest.param("strong", (10, 10), marks=pytest.mark.slow),
        *(pytest.param(model, (10, 10), marks=pytest.mark.heavy) for model in list(MODELS)[:3]),
        pytest.param("even", (1, 10), marks=pytest.mark.heavy),
    ],
)
def test_equal_models_are_seldom_called_different(model, repeats):
    old, new = simulate(model, 1500, *((count, 1) for count in repeats))
    assert fmean(p_value(row)[0] < SIGNIFICANCE for row in (new - old).tolist()) <= 0.06


def test_a_real_difference_is_usually_found():
    old, new = simulate("even", 50, (10, 1), (10, 0.85))
    assert fmean(p_value(row)[0] < SIGNIFICANCE for row in (new - old).tolist()) > 0.9


def test_known_values():
    assert estimate([0] * 20) == (0, 0, pytest.approx(0.161, abs=5e-4))
    assert p_value([1] * 10 + [-1] + [0] * 153) == (12 / 1024, True)
    assert p_value([0] * 5) == p_value([1, -1]) == (1, True)
    assert p_value([1] * 3000 + [-1] * 2900)[0] == pytest.approx(0.1974, abs=1e-4)
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])


@pytest.mark.parametrize("seed", range(10))
def test_the_sampled_p_value_is_that_of_all_sign_changes(seed):
    generator = random.Random(seed)
    tenths = [generator.randint(-6, 10) for _ in range(10)]
    totals = map(sum, product(*((size, -size) for size in tenths)))
    expected = fmean(abs(total) >= abs(sum(tenths)) for total in totals)
    differences = [size / 10 for size in tenths]
    assert p_value(differences)[0] == pytest.approx(expected, abs=0.015)
    assert p_value(differences) == p_value(differences[::-1])


@pytest.mark.parametrize("differences", [[0], [1], [0] * 164, [1] * 20, [-0.1] * 50, [7, 9, 8]])
def test_a_difference_lies_in_its_interval_which_has_width(differences):
    low, high = difference_interval(differences)
    assert low < high
    assert low <= fmean(differences) <= high
