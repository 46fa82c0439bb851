"""Makes a Benchmark of an adapter class. The adapter is the dataset; the rest call its hooks."""

from functools import cached_property

from bench.adapters.evalscope.adapter import DefaultDataAdapter
from bench.adapters.evalscope.services import Services
from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.records import Json, Sample, Score, SubsetResult, TaskState
from bench.core.results import Report
from bench.core.scorer import Aggregator, Scorer
from bench.core.solver import Attempt, Solver
from bench.scorers.text import reading_version


def adapter_benchmark(adapter_class: type[DefaultDataAdapter]) -> Benchmark:
    def adapter(context: Context) -> DefaultDataAdapter:
        services = Services(context, context.data, context.chat)
        made = adapter_class(task_config=context.task_config, services=services)
        _follow(made, context)
        return made

    return Benchmark(
        adapter_class.meta,
        dataset=adapter,
        solver=lambda context: _SolverOfHooks(context, context.shared(adapter)),
        scorer=lambda context: _ScorerOfHooks(context, context.shared(adapter)),
        sampling_methods=adapter_class.sampling_methods,
    )


def _follow(adapter: DefaultDataAdapter, context: Context) -> None:
    """An adapter may change its own settings while it is made, and while it loads."""
    context.meta, context.args = adapter.meta, adapter.user_args
    context.run = adapter.task_config.run_spec()


class _SolverOfHooks(Solver):
    asks_once = True

    def __init__(self, context: Context, adapter: DefaultDataAdapter) -> None:
        super().__init__(context)
        self._adapter = adapter

    def needs_likelihoods(self, samples: list[Sample]) -> bool:
        return self._adapter.meta.needs_likelihoods

    def solve(self, attempt: Attempt) -> TaskState:
        attempt.model.stop_sequences = self._adapter.meta.stop_sequences
        return self._adapter.run_inference(attempt.model, attempt.sample, self.context.run_dir)


class _ScorerOfHooks(Scorer):
    reads_text = True

    def __init__(self, context: Context, adapter: DefaultDataAdapter) -> None:
        super().__init__(context)
        self._adapter = adapter
        self.own_metrics = adapter.own_metrics

    @cached_property
    def version(self) -> str:  # type: ignore[override]
        return reading_version(is_judged=self.uses_judge)

    @property
    def runs_programs(self) -> bool:
        return bool(self._adapter.sandbox_needs())

    @property
    def uses_judge(self) -> bool:
        return self._adapter.uses_judge

    def prepare(self, samples: list[Sample]) -> None:
        self._adapter.prepare(samples)

    def score(self, state: TaskState) -> Score:
        return self._adapter.calculate_metrics(state).score

    def settings(self) -> Json:
        _follow(self._adapter, self.context)
        return self._adapter.grading_settings()

    def concurrency(self, repeats: int) -> int:
        return self._adapter.grading_threads()

    def aggregator(self) -> Aggregator:
        return self._adapter.aggregate_scores

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        return self._adapter.generate_report(rows, model_name, self.context.run_dir)
