import random
from collections import Counter
from itertools import combinations
from statistics import fmean

import pytest

from bench.core.metric_names import headline
from bench.core.records import Outcome, SampleScore, Score
from bench.stats.aggregation import aggregate
from bench.stats.estimators import (
    Ballot,
    count_ballots,
    default_ks,
    pass_at_k,
    pass_hat_k,
    vote_at_k,
)


def vote_by_counting(drawn):
    votes = Counter(ballot.answer for ballot in drawn if ballot.answer is not None)
    winners = [answer for answer, count in votes.items() if count == max(votes.values())]
    shares = [fmean(b.correct for b in drawn if b.answer == answer) for answer in winners]
    return fmean(shares) if shares else 0.0


def random_ballots(rng):
    answers = [rng.choice([None, "a", "a", "b", "c", "d"]) for _ in range(rng.randint(1, 9))]
    right = {"a": 1, "b": rng.choice([0, 1]), "c": 0.5}
    return [Ballot(answer, rng.random() < right.get(answer, 0)) for answer in answers]


def test_two_of_five_correct():
    assert [pass_at_k(5, 2, k) for k in (1, 2, 5)] == pytest.approx([0.4, 0.7, 1.0])
    assert pass_hat_k(5, 2, 2) == pytest.approx(0.1)


@pytest.mark.parametrize("seed", range(5))
def test_each_estimator_is_the_mean_over_all_draws(seed):
    rng = random.Random(seed)
    for _ in range(40):
        ballots = random_ballots(rng)
        n, correct = len(ballots), sum(ballot.correct for ballot in ballots)
        for k in range(1, n + 1):
            draws = list(combinations(ballots, k))
            passes = [[ballot.correct for ballot in draw] for draw in draws]
            assert pass_at_k(n, correct, k) == pytest.approx(fmean(map(any, passes)))
            assert pass_hat_k(n, correct, k) == pytest.approx(fmean(map(all, passes)))
            vote = vote_at_k(count_ballots(ballots), k)
            assert vote == pytest.approx(fmean(map(vote_by_counting, draws)))
            assert vote_at_k(count_ballots(rng.sample(ballots, n)), k) == vote


def test_ties_split_evenly_and_no_answer_does_not_vote():
    ballots = [Ballot("a", True), Ballot("b", False), *[Ballot(None, False)] * 3]
    assert vote_at_k(count_ballots(ballots), 5) == 0.5


def test_many_attempts_do_not_overflow():
    assert pass_at_k(2000, 1, 1000) == pytest.approx(0.5)
    two_camps = [Ballot(number % 2, number % 2 == 0) for number in range(1200)]
    assert vote_at_k(count_ballots(two_camps), 600) == pytest.approx(0.5)


def test_default_ks():
    assert default_ks(10) == list(range(1, 11))
    assert default_ks(11) == [1, 2, 5, 10, 11]
    assert default_ks(200) == [1, 2, 5, 10, 20, 50, 100, 200]


def scores(**problems):
    outcomes = {"1": Outcome.CORRECT, "0": Outcome.WRONG}
    return [
        SampleScore(Score({"acc": float(mark)}, outcome=outcomes[mark], vote=mark), group_id=name)
        for name, marks in problems.items()
        for mark in marks
    ]


def test_problems_weigh_the_same_and_short_ones_are_left_out_of_large_k():
    metrics = {metric.metric: metric for metric in aggregate(scores(long="1111", short="0"))}
    assert (metrics["acc"].value, metrics["pass@1"].value) == (0.5, 0.5)
    assert (metrics["pass@1"].num_samples, metrics["pass@2"].num_samples) == (2, 1)
    assert metrics["pass^4"].value == 1.0


def test_k_can_be_chosen_and_aggregation_picks_the_headline():
    names = [metric.metric for metric in aggregate(scores(a="0110"), ks=[3, 1, 9])]
    assert names == ["acc", "pass@1", "pass@3", "vote@1", "vote@3", "pass^1", "pass^3"]
    assert headline("mean", names) == "acc"
    assert headline("mean_and_vote_at_k", names) == "vote@3"
    assert headline("mean_and_pass_hat_k", names) == "pass^3"
