"""From what the user typed after `bench run` to benchmarks."""

from collections.abc import Sequence
from pathlib import Path

from bench.adapters.harbor.finding import folder_of_tasks
from bench.adapters.python_file import load_file
from bench.core import registry
from bench.core.benchmark import Benchmark


def resolve(reference: str, registries: Sequence[str] = ()) -> list[Benchmark]:
    """`registries` are folders of OpenAI evals. An eval there hides a benchmark of its name."""
    if not registries and (registered := registry.benchmarks.find(reference)):
        return [registered]
    if folder := folder_of_tasks(reference):
        from bench.adapters.harbor.benchmark import task_folders

        about = f"The task folders in {folder.name}."
        return [task_folders(folder, name=folder.name, description=about)]
    if registries:
        from bench.adapters.openai_evals.benchmark import find_evals

        if evals := find_evals(reference, registries):
            return evals
    if reference.endswith(".py"):
        return load_file(reference)
    if reference.lower().endswith(".json"):
        from bench.adapters.ultraeval.benchmark import task_benchmark

        return [task_benchmark(Path(reference).expanduser().absolute())]
    return [registry.benchmarks.get(reference)]


def resolve_all(references: Sequence[str], registries: Sequence[str] = ()) -> dict[str, Benchmark]:
    found = (benchmark for name in references for benchmark in resolve(name, registries))
    return {benchmark.meta.name: benchmark for benchmark in found}
