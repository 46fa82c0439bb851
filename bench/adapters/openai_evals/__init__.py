"""`bench run NAME --registry DIR`: an eval or an eval set of an OpenAI evals registry."""

from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.config import TaskConfig

if TYPE_CHECKING:
    from bench.core.adapter import DefaultDataAdapter


def resolve(reference: str, config: TaskConfig) -> "list[type[DefaultDataAdapter]] | None":
    if not config.registry:
        return None
    from bench.adapters.openai_evals.registry import Registry
    from bench.adapters.openai_evals.templates import adapter_for
    from bench.core.errors import unknown
    from bench.core.registry import benchmarks

    registry = Registry(config.registry)
    if evals := registry.find(reference):
        return [adapter_for(found, registry) for found in evals]
    if benchmarks.find(reference) or Path(reference).exists():
        return None
    raise unknown("eval or benchmark", reference, {*registry.names(), *benchmarks.names()})
