"""Makes a Benchmark of Docs."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial

from bench.adapters.lighteval.dataset import DocDataset
from bench.adapters.lighteval.doc import Doc, SamplingMethod
from bench.adapters.lighteval.scorer import DocScorer
from bench.adapters.lighteval.solver import DocSolver
from bench.core.benchmark import Benchmark, MakeDataset
from bench.core.context import Context
from bench.core.meta import BenchmarkMeta
from bench.core.records import Json


def doc_benchmark(meta: BenchmarkMeta, dataset: MakeDataset, methods: Sequence[str]) -> Benchmark:
    return Benchmark(
        meta,
        dataset=dataset,
        solver=DocSolver,
        scorer=DocScorer,
        sampling_methods=methods,
    )


def function_benchmark(meta: BenchmarkMeta, function: Callable[..., Doc | None]) -> Benchmark:
    """`function` takes a row, and may take the task's name after it, as Lighteval's do."""
    return doc_benchmark(meta, partial(_FromFunction, function=function), tuple(SamplingMethod))


class _FromFunction(DocDataset):
    def __init__(self, context: Context, function: Callable[..., Doc | None]) -> None:
        super().__init__(context)
        second = list(inspect.signature(function).parameters.values())[1:2]
        self._takes_name = any(p.name == "task_name" or p.default is p.empty for p in second)
        self._function = function

    def to_doc(self, row: Json) -> Doc | None:
        return self._function(row, self.meta.name) if self._takes_name else self._function(row)
