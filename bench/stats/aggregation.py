"""From the scores of attempts to the metrics of a benchmark."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from math import isfinite
from statistics import fmean
from typing import NamedTuple

from bench.core.metric_names import split_metric
from bench.core.outcomes import short_vote
from bench.core.records import AggScore, Outcome, SampleScore, Score
from bench.stats.estimators import (
    Ballot,
    Poll,
    count_ballots,
    default_ks,
    pass_at_k,
    pass_hat_k,
    vote_at_k,
)
from bench.stats.intervals import estimate

REPEAT_METRICS: dict[str, Callable[[Poll, int], float]] = {
    "pass@": lambda poll, k: pass_at_k(poll.attempts, poll.correct, k),
    "vote@": vote_at_k,
    "pass^": lambda poll, k: pass_hat_k(poll.attempts, poll.correct, k),
}


class ProblemScore(NamedTuple):
    """What is kept of one problem's attempts, so that a run need not fit in memory."""

    means: dict[str, float]
    poll: Poll

    def value(self, metric: str) -> float | None:
        """None if the problem lacks the metric, or has too few attempts for its k."""
        if not (parts := split_metric(metric)):
            return self.means.get(metric)
        prefix, k = parts
        return REPEAT_METRICS[prefix](self.poll, k) if k <= self.poll.attempts else None


def condense(scores: Iterable[Score]) -> ProblemScore:
    """The attempts at one problem, less those that ended in an error."""
    values: defaultdict[str, list[float]] = defaultdict(list)
    ballots = []
    for score in scores:
        if score.outcome is not Outcome.ERROR:
            # The store holds a long vote either whole or as its hash.
            ballots.append(Ballot(short_vote(score.vote), score.outcome is Outcome.CORRECT))
            for name, value in score.value.items():
                if isfinite(value):
                    values[name].append(value)
    return ProblemScore({name: fmean(its) for name, its in values.items()}, count_ballots(ballots))


def aggregate(sample_scores: Iterable[SampleScore], ks: Sequence[int] = ()) -> list[AggScore]:
    """The mean of each score, then pass@k, vote@k and pass^k, all averaged over problems."""
    by_problem: defaultdict[object, list[Score]] = defaultdict(list)
    for item in sample_scores:
        by_problem[item.group_id].append(item.score)
    return aggregate_problems(list(map(condense, by_problem.values())), ks)


def aggregate_problems(problems: Sequence[ProblemScore], ks: Sequence[int] = ()) -> list[AggScore]:
    metrics = [
        mean_over_problems(name, [item.means[name] for item in problems if name in item.means])
        for name in dict.fromkeys(name for problem in problems for name in problem.means)
    ]
    polls = Counter(problem.poll for problem in problems)
    most = max((poll.attempts for poll in polls), default=0)
    for prefix, estimator in REPEAT_METRICS.items():
        for k in sorted(set(ks)) or default_ks(most):
            chances: list[float] = []
            for poll, alike in polls.items():
                chances += [estimator(poll, k)] * alike if k <= poll.attempts else []
            if chances:
                metrics.append(mean_over_problems(f"{prefix}{k}", chances))
    return metrics


def mean_over_problems(metric: str, per_problem: Sequence[float]) -> AggScore:
    value, low, high = estimate(per_problem)
    return AggScore(metric, value, num_samples=len(per_problem), low=low, high=high)
