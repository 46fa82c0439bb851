"""From what the user typed after `bench run` to adapter classes."""

import pkgutil
from importlib import import_module

from bench import adapters as formats
from bench.core import registry
from bench.core.adapter import DefaultDataAdapter
from bench.core.config import TaskConfig


def resolve(reference: str, config: TaskConfig) -> list[type[DefaultDataAdapter]]:
    # An eval of a --registry that the user named comes before a benchmark of the same name.
    if not config.registry and (registered := registry.benchmarks.find(reference)):
        return [registered]
    for module in pkgutil.iter_modules(formats.__path__):
        if module.name.startswith("_") or module.name == "backends":
            continue
        found = import_module(f"bench.adapters.{module.name}").resolve(reference, config)
        if found is not None:
            return list(found)
    return [registry.benchmarks.get(reference)]


def resolve_all(references: list[str], config: TaskConfig) -> dict[str, type[DefaultDataAdapter]]:
    return {kind.meta.name: kind for reference in references for kind in resolve(reference, config)}
