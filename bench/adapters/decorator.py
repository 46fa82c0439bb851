"""`register_benchmark`, for an EvalScope adapter class or a Lighteval function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from bench.adapters.evalscope.adapter import DefaultDataAdapter
from bench.adapters.evalscope.benchmark import adapter_benchmark
from bench.adapters.lighteval.benchmark import function_benchmark
from bench.core.meta import BenchmarkMeta
from bench.core.registry import register

Definition = TypeVar("Definition", bound=Callable[..., Any])


def register_benchmark(meta: BenchmarkMeta) -> Callable[[Definition], Definition]:
    """Make an adapter class, or a function from a row to a Doc, the benchmark `meta.name`."""

    def decorate(definition: Definition) -> Definition:
        if isinstance(definition, type):
            adapter_class = cast(type[DefaultDataAdapter], definition)
            adapter_class.meta = meta
            benchmark = adapter_benchmark(adapter_class)
            benchmark.modules = [base.__module__ for base in adapter_class.__mro__]
        else:
            benchmark = function_benchmark(meta, definition)
            benchmark.modules = [definition.__module__]
        register(benchmark)
        return definition

    return decorate
