"""Multiple-choice benchmarks, which `sampling_method` has answered in writing or by likelihood."""

from collections.abc import Callable
from functools import partial

from bench.core.benchmark import Benchmark
from bench.core.context import Context
from bench.core.dataset import MappedRows
from bench.core.meta import BenchmarkMeta
from bench.core.records import Json, Sample
from bench.core.scorer import Scorer
from bench.core.solver import Solver
from bench.datasets.choices import ChoiceDataset
from bench.scorers.likelihoods import LikeliestChoiceScorer, check_choice_settings, choice_metrics
from bench.scorers.text import ChoiceScorer
from bench.solvers.likelihoods import LikeliestChoice
from bench.solvers.one_call import OneCall
from bench.stats.likelihoods import PMI


def multiple_choice(meta: BenchmarkMeta, to_sample: Callable[[Json], Sample]) -> Benchmark:
    """A benchmark whose problems have `choices`, and the right letter as `target`."""
    return choice_benchmark(meta, partial(_MappedRows, to_sample=to_sample))


def choice_benchmark(meta: BenchmarkMeta, dataset: Callable[[Context], ChoiceDataset]) -> Benchmark:
    def solver(context: Context) -> Solver:
        problems = context.shared(dataset)
        if not problems.by_likelihood:
            return OneCall(context)
        unconditioned = problems.likelihood_baseline if PMI in choice_metrics(context) else None
        return LikeliestChoice(context, problems.likelihood_continuations, unconditioned)

    def scorer(context: Context) -> Scorer:
        check_choice_settings(context)
        problems = context.shared(dataset)
        if problems.by_likelihood:
            return LikeliestChoiceScorer(context, problems.likelihood_continuations)
        return ChoiceScorer(context, multiple=problems.multiple_correct)

    return Benchmark(
        meta,
        dataset=dataset,
        solver=solver,
        scorer=scorer,
        sampling_methods=("generative", "logprobs"),
    )


class _MappedRows(MappedRows, ChoiceDataset):
    pass
