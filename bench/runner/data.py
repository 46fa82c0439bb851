"""What `bench data` does: fetches all that benchmarks read, and checks what is on disk."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bench.core import registry
from bench.core.errors import BenchError, InputError, unknown
from bench.datasets import stamps
from bench.datasets.archive import contents
from bench.datasets.files import sha256
from bench.datasets.source import declared_as, is_pinned
from bench.runner.benchmarks import resolve_all
from bench.runner.config import TaskConfig
from bench.runner.parts import make_context
from bench.runner.resources import RunResources


class FileCheck(NamedTuple):
    path: Path
    state: str
    is_sound: bool


def pull(config: TaskConfig) -> Iterator[str]:
    """Load each benchmark as a run would, with its few-shot examples, and say what it holds."""
    benchmarks = resolve_all(config.datasets, config.registry)
    if strangers := config.dataset_args.keys() - benchmarks.keys():
        fault = unknown("benchmark to pull", min(strangers), benchmarks)
        raise InputError(f"--dataset-args: {fault}")
    with RunResources(config) as resources:
        for name, benchmark in benchmarks.items():
            context = make_context(benchmark, config, resources)
            dataset = context.shared(benchmark.dataset)
            subsets = dataset.load_dataset()
            try:
                for subset in subsets if context.meta.train_split else ():
                    dataset.load_fewshot_subset(subset)
            except BenchError as error:
                if context.meta.few_shot_num:
                    raise
                yield f"{name}: no few-shot examples. {error}"
            yield f"{name}: {sum(map(len, subsets.values())):,} problems are ready."
            yield from (f"{name}: {note}" for note in context.data.notes())


def on_disk(root: Path, asked: Sequence[str]) -> list[str]:
    """The benchmarks that were `asked` for, or else all that have files in `root`."""
    held = sorted(f.name for f in root.glob("[!.]*") if f.is_dir() and contents(f))
    names = [name if name in held else _name_of(name) for name in asked]
    if absent := [name for name in names if name not in held]:
        raise InputError(f"{root} holds nothing of {absent[0]}. Run: bench data pull {absent[0]}")
    if not held:
        raise InputError(f"{root} holds no datasets. Run: bench data pull BENCHMARK")
    return list(dict.fromkeys(names)) or held


def _name_of(reference: str) -> str:
    return next(iter(resolve_all([reference])), reference)


def verify(root: Path, benchmark: str) -> Iterator[FileCheck]:
    known = registry.benchmarks.find(benchmark)
    for path in contents(root / benchmark):
        if path.suffix == stamps.SUFFIX:
            if not path.with_suffix("").exists():
                yield FileCheck(path.with_suffix(""), "missing", False)
            continue
        declared = declared_as(path, known.meta) if known else None
        if recorded := stamps.stamped(path):
            is_same = recorded == sha256(path)
            yield FileCheck(path, "ok" if is_same else "changed since its download", is_same)
        elif declared and declared.sha256:
            is_same = is_pinned(path, declared)
            yield FileCheck(path, "ok" if is_same else "not the pinned file", is_same)
        else:
            yield FileCheck(path, "put there by hand, with no hash to check", True)
