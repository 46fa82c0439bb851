"""Finds benchmarks, models, metrics and filters by name. Built-in ones load like plugins."""

import pkgutil
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from bench.core.benchmark import Benchmark
from bench.core.defining_modules import defining_modules
from bench.core.errors import BenchError, unknown
from bench.core.model import ModelType

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints


T = TypeVar("T")
Entry = TypeVar("Entry")
Metric = Callable[..., float | Mapping[str, float]]
"""Called with an answer, one reference and its options. Gives a value, or several by name."""
Filter = Callable[..., str]
"""Called with a reply and its options."""
Aggregation = Callable[..., float | Mapping[str, float]]
"""Called with the values of one problem's attempts, and its options. For UltraEval configs."""


class Registry(Generic[T]):
    """Things of one kind. Importing the module `GROUP.NAME`, or the entry point NAME in the
    group GROUP, must register NAME."""

    def __init__(self, kind: str, group: str) -> None:
        self._kind = kind
        self._group = group
        self._entries: dict[str, T] = {}
        self._history: list[tuple[str, T]] = []

    def register(self, name: str) -> Callable[[Entry], Entry]:
        def add(entry: Entry) -> Entry:
            self._entries[name] = cast(T, entry)
            self._history.append((name, self._entries[name]))
            return entry

        return add

    @property
    def registrations(self) -> int:
        return len(self._history)

    def withdraw(self, chosen: Callable[[T], bool]) -> list[T]:
        """Remove and return some entries. Their names mean again what they did before."""
        taken = [entry for _, entry in self._history if chosen(entry)]
        self._history = [(name, entry) for name, entry in self._history if entry not in taken]
        self._entries = dict(self._history)
        return taken

    def find(self, name: str) -> T | None:
        if name not in self._entries and name in self._built_in():
            import_module(f"{self._group}.{name}")
        if name not in self._entries:
            for plugin in self._plugins().select(name=name):
                try:
                    plugin.load()
                except Exception as error:
                    raise BenchError(
                        f"The {self._kind} {name!r} is installed as {plugin.value}, but loading it "
                        f"failed: {type(error).__name__}: {error}. Mend or reinstall its package."
                    ) from error
                if name not in self._entries:
                    raise BenchError(
                        f"The {self._kind} {name!r} is installed as {plugin.value}, which "
                        "registers no such name. Make the entry point's name and that one agree."
                    )
        return self._entries.get(name)

    def get(self, name: str) -> T:
        entry = self.find(name)
        if entry is None:
            raise unknown(self._kind, name, self.names())
        return entry

    def names(self) -> list[str]:
        return sorted({*self._entries, *self._built_in(), *self._plugins().names})

    def _built_in(self) -> list[str]:
        """The group's modules. One whose name starts with `_` is a helper of the others."""
        package = find_spec(self._group)
        modules = pkgutil.iter_modules((package and package.submodule_search_locations) or [])
        return [module.name for module in modules if not module.name.startswith("_")]

    def _plugins(self) -> "EntryPoints":
        from importlib.metadata import entry_points

        return entry_points(group=self._group)


benchmarks: Registry[Benchmark] = Registry("benchmark", "bench.benchmarks")
models: Registry[ModelType] = Registry("eval type", "bench.models")
metrics: Registry[Metric] = Registry("metric", "bench.metrics")
filters: Registry[Filter] = Registry("filter", "bench.filters")
aggregations: Registry[Aggregation] = Registry("aggregation", "bench.aggregations")

register_metric = metrics.register
register_filter = filters.register
register_aggregation = aggregations.register


def register(benchmark: Benchmark) -> Benchmark:
    """Make `benchmark` one that `bench run` knows by its name."""
    benchmark.modules = benchmark.modules or defining_modules()
    return benchmarks.register(benchmark.meta.name)(benchmark)
