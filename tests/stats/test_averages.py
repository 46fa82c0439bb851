from statistics import fmean
from types import SimpleNamespace

import numpy as np
import pytest

from bench.report import gate
from bench.report.comparison import compare_where_possible
from bench.report.sides import Problem
from bench.stats.aggregation import mean_over_problems
from bench.stats.averages import pooled_differences, weighted_average
from bench.stats.intervals import Estimate, estimate

# Each benchmark's problems, repeats and weight, and the Beta distribution of its problems' chances.
SUITES = {
    "mixed": [(30, 4, 2, (0.2, 0.7)), (164, 5, 1, (1.2, 0.2)), (500, 1, 1, (2, 2))],
    "small and near the top": [(20, 1, 1, (2, 0.1))] * 4,
    "many": [(30, 1, 1, (1.2, 0.2))] * 10,
    "a small one weighs most": [(20, 1, 3, (0.3, 0.3)), (200, 1, 1, (2, 2))],
}


def simulate(suite, trials, *skills):
    """For each run, benchmark and trial: the share of correct attempts at each problem."""
    generator = np.random.default_rng(0)
    chances = [generator.beta(*shape, (trials, size)) for size, _, _, shape in suite]
    return [
        [
            (generator.binomial(repeats, its * skill) / repeats).tolist()
            for (_, repeats, _, _), its in zip(suite, chances, strict=True)
        ]
        for skill in skills
    ]


@pytest.mark.parametrize("suite", SUITES.values(), ids=SUITES)
def test_the_interval_covers_the_true_average(suite):
    (benchmarks,) = simulate(suite, 1000, 1)
    weights = [weight for _, _, weight, _ in suite]
    truth = fmean([a / (a + b) for *_, (a, b) in suite], weights)
    averages = (
        weighted_average(list(map(estimate, trial)), weights, [set()] * len(suite))
        for trial in zip(*benchmarks, strict=True)
    )
    assert 0.93 <= fmean(low <= truth <= high for _, low, high in averages) <= 0.98


@pytest.mark.parametrize("scores", [[0] * 20, [1] * 7, [1, 0, 0, 1, 1], [0.2, 0.9, 0.5] * 9])
def test_a_benchmark_alone_or_with_its_copy_keeps_its_own_interval(scores):
    own, problems = estimate(scores), set(range(len(scores)))
    assert weighted_average([own], [3], [problems]) == pytest.approx(own)
    assert weighted_average([own, own], [1, 1], [problems, problems]) == pytest.approx(own)
    _, low, high = weighted_average([own, own], [1, 1], [problems, {"others"}])
    assert high - low < own.high - own.low


def test_known_values():
    halves = [estimate([0, 1] * 50), Estimate(0.8, None, None)]
    assert weighted_average(halves, [2, 1], [set(), set()]) == (pytest.approx(0.6), None, None)
    pooled = pooled_differences([{"a": 1, "b": 0}, {"a": -1, "c": 0, "d": 0, "e": 1}], [3, 1])
    assert (len(pooled), fmean(pooled)) == (5, 0.375)


def side(label, benchmarks):
    """What a comparison reads of a run that scored so."""
    problems = {
        name: {("s", n): Problem(n, b"", value, False, (name, n)) for n, value in enumerate(values)}
        for name, values in benchmarks.items()
    }
    report = SimpleNamespace(has_attempts=True, overall=SimpleNamespace(outcomes={"error": 0}))
    return SimpleNamespace(
        label=label,
        result=SimpleNamespace(status="complete", reports=dict.fromkeys(benchmarks, report)),
        to_json=lambda: {"label": label, "status": "complete"},
        problems=lambda name, metric: problems[name],
        score=lambda name, metric: mean_over_problems(metric, benchmarks[name]),
    )


def gate_failures(suite, trials, skill):
    old, new = simulate(suite, trials, 1, skill)
    weights = {str(n): weight for n, (_, _, weight, _) in enumerate(suite)}
    for trial in range(trials):
        sides = [side("", {n: run[int(n)][trial] for n in weights}) for run in (old, new)]
        found, _ = compare_where_possible(sides, lambda *_: "pass@1", weights)
        yield gate.failures(found, tolerance=0, allow_missing=False)


@pytest.mark.parametrize(
    "name",
    [
        "small and near the top",
        pytest.param("mixed", marks=pytest.mark.slow),
        *(pytest.param(name, marks=pytest.mark.heavy) for name in list(SUITES)[2:]),
    ],
)
def test_equal_models_seldom_fail_the_gate(name):
    assert fmean(map(bool, gate_failures(SUITES[name], 400, 1))) <= 0.06


def test_the_average_finds_a_drop_that_is_spread_too_thin_for_any_benchmark():
    failures = list(gate_failures(SUITES["many"], 40, 0.88))
    assert fmean(any("the average" in one for one in its) for its in failures) > 0.9
    assert fmean(any("the average" not in one for one in its) for its in failures) < 0.3
