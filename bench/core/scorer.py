"""The third part of a benchmark: from a problem and its stored reply to a score."""

from collections.abc import Callable, Sequence

from bench.core.context import Context
from bench.core.errors import InputError
from bench.core.metric_names import headline
from bench.core.records import AggScore, Json, Sample, SampleScore, Score, SubsetResult, TaskState
from bench.core.results import Report

Aggregator = Callable[[list[SampleScore]], list[AggScore]]


class Scorer:
    """Implement `score`. One is made for each run, and is called from many threads."""

    version = "1"
    """Change it when a verdict could change. A resume then grades the stored replies again."""
    own_metrics: Sequence[str] = ()
    """Names that the user's `metric_list` may hold because it computes them itself."""
    reads_text = False
    """Whether it applies the user's `filters`, `metric_list` and `--judge-strategy`."""

    def __init__(self, context: Context) -> None:
        self.context = context

    @property
    def runs_programs(self) -> bool:
        """Whether it uses the warm pool, which then starts while the dataset loads."""
        return False

    @property
    def uses_judge(self) -> bool:
        return False

    def prepare(self, samples: list[Sample]) -> None:
        """Called before the first attempt. Raise BenchError here, before any call is paid for."""

    def score(self, state: TaskState) -> Score:
        """An exception makes the attempt an `error`, and a resume then grades its reply again."""
        raise InputError(f"{type(self).__name__} must implement score.")

    def settings(self) -> Json:
        """The options that can change a verdict. Reviews made under other values are stale."""
        meta, judge = self.context.meta, self.context.run.judge.args
        tags = {
            "thinking_tags": self.context.model.generation_config.thinking_tags,
            "judge_thinking_tags": judge.generation_config.thinking_tags,
        }
        return {
            "metric_list": meta.metric_list,
            "filters": list(meta.filters.items()),
            "review_timeout": meta.review_timeout,
            "sandbox_config": meta.sandbox_config,
            "extra_params": {name: meta.extra_params[name] for name in meta.grading_params},
            **{name: given for name, given in tags.items() if given},
        }

    def concurrency(self, repeats: int) -> int:
        """How many threads keep it busy, when a problem has up to `repeats` attempts."""
        return 1

    def aggregator(self) -> Aggregator | None:
        """Its own way from scores to metrics. None: means, pass@k, vote@k and pass^k.

        It is called for each subset and then for all together, without the attempts that errored.
        """
        return None

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        meta = self.context.meta
        metric = headline(meta.aggregation, list(rows[-1].metrics))
        return Report(meta.name, model_name, metric, rows)
