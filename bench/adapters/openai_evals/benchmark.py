"""Makes a Benchmark of an eval, by its `class`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bench.adapters.openai_evals import basic, classify
from bench.adapters.openai_evals.registry import Eval, Registry
from bench.core.benchmark import Benchmark
from bench.core.errors import unknown
from bench.core.registry import benchmarks

_CLASSES: dict[str, Callable[[Eval, Registry], Benchmark]] = {
    "evals.elsuite.basic.match:Match": basic.match,
    "evals.elsuite.basic.includes:Includes": basic.includes,
    "evals.elsuite.basic.fuzzy_match:FuzzyMatch": basic.fuzzy_match,
    "evals.elsuite.basic.json_match:JsonMatch": basic.json_match,
    "evals.elsuite.modelgraded.classify:ModelBasedClassify": classify.model_based_classify,
}


def find_evals(reference: str, folders: Sequence[str]) -> list[Benchmark]:
    """Empty if `reference` is no eval of these registries, but is a benchmark or a path."""
    registry = Registry(list(folders))
    if evals := registry.find(reference):
        return [_benchmark(found, registry) for found in evals]
    if benchmarks.find(reference) or Path(reference).exists():
        return []
    raise unknown("eval or benchmark", reference, {*registry.names(), *benchmarks.names()})


def _benchmark(found: Eval, registry: Registry) -> Benchmark:
    entry = found.entry
    name = entry.value.get("class") or entry.value.get("cls")
    if str(name) not in _CLASSES:
        cause = f"bench does not implement {name}" if name else "this key is missing"
        raise entry.fault("class", f"{cause}. Use one of: {', '.join(_CLASSES)}.")
    return _CLASSES[name](found, registry)
