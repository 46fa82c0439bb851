"""A run as one of several that are set side by side: its scores, problem by problem."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

from bench.core.aliases import meaning
from bench.core.display import main_metrics
from bench.core.errors import refuse_unknown
from bench.core.metric_names import split_metric
from bench.core.records import AggScore, Json
from bench.core.store import ProblemKey
from bench.stats.aggregation import condense, mean_over_problems
from bench.stats.perplexity import BITS
from bench.store import queries
from bench.store.reader import StoredRun


class Problem(NamedTuple):
    number: int
    question: bytes
    value: float | None
    """None if too few of its attempts were scored."""
    is_left_out: bool
    identity: Hashable
    """The same in another benchmark that has this very problem, as HumanEval+ has HumanEval's."""


class Side:
    def __init__(self, run: StoredRun, place: int) -> None:
        self.run = run
        self.result = run.result()
        self.letter = chr(ord("A") + place % 26) + str(place // 26 or "")
        self.label = f"{self.letter} ({self.result.model})"
        self.metrics = cache(self._metrics)
        self.problems = cache(self._problems)

    def to_json(self) -> Json:
        result = self.result
        about = {"run_id": result.run_id, "run_dir": str(result.run_dir), "model": result.model}
        return {"label": self.label, **about, "status": result.status, "tags": result.tags}

    def score(self, benchmark: str, metric: str) -> AggScore | None:
        """As the run reports it or, for a k that it does not report, as it would."""
        if reported := self.result.reports[benchmark].overall.metrics.get(metric):
            return reported
        values = [p.value for p in self.problems(benchmark, metric).values() if p.value is not None]
        return mean_over_problems(metric, values) if values else None

    def _metrics(self, benchmark: str) -> set[str]:
        """Those that have a value for each problem, unlike a benchmark's own aggregates."""
        scored = (item.score for _, item in self.run.scores(benchmark, whole=False))
        names = {name for score in scored for name in score.value}
        reported = self.result.reports[benchmark].overall.metrics
        return {"pass@1", *names, *filter(split_metric, reported)}

    def _problems(self, benchmark: str, metric: str) -> dict[ProblemKey, Problem]:
        scores = self.run.scores(benchmark, whole=False)
        values = {
            key: condense(item.score for _, item in its).value(metric)
            for key, its in groupby(scores, lambda pair: (pair[0], pair[1].group_id))
        }
        problems, seen = {}, set()
        for row in queries.questions(self.run, benchmark):
            key, question = (row["subset"], row["problem_id"]), _digest(row["question"])
            identity: Hashable = (row["problem_id"], question)
            if identity in seen:  # Two subsets may ask the same about different images.
                identity = (*key, question)
            seen.add(identity)
            is_left_out = bool(row["left_out"])
            problems[key] = Problem(row["id"], question, values.get(key), is_left_out, identity)
        return problems


def sides_of(runs: Sequence[StoredRun]) -> list[Side]:
    return [Side(run, place) for place, run in enumerate(runs)]


def _digest(question: str) -> bytes:
    words = "".join(question.split()).encode(errors="surrogatepass")
    return hashlib.blake2b(words, digest_size=8).digest()


def usual_metric(sides: Sequence[Side], benchmark: str) -> str:
    """The first one's headline, or else its next metric that all have for each problem."""
    shared = set.intersection(*(side.metrics(benchmark) for side in sides))
    preferred = main_metrics(sides[0].result.reports[benchmark])
    return next((metric for metric in preferred if metric in shared), "pass@1")


def direction(metric: str) -> int:
    return -1 if metric == BITS else 1


def is_share(score: AggScore | None) -> bool:
    """Whether it runs from 0 to 1 with 1 the best, and so can be averaged with others."""
    if score is None or direction(score.metric) < 0:
        return False
    return all(0 <= end <= 1 for end in (score.value, score.low, score.high) if end is not None)


def weights_of(sides: Sequence[Side], asked: Mapping[str, float]) -> dict[str, float]:
    """Of each benchmark: as `asked`, or else the baseline's. A candidate has no say in them."""
    own = sides[0].run.info()["config"].get("dataset_args", {})
    names = (name for side in sides for name in side.result.reports)
    weights = {name: float(own.get(name, {}).get("weight", 1)) for name in names}
    asked = {meaning(name, weights).benchmark: weight for name, weight in asked.items()}
    refuse_unknown("benchmark in --weight:", asked, weights)
    return weights | asked
