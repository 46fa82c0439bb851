"""Tells the user of options that this run has no use for."""

import logging
from collections.abc import Iterator

from bench.core.adapter import DefaultDataAdapter
from bench.core.config import TaskConfig
from bench.runner.resources import uses_sandboxes

log = logging.getLogger(__name__)


def warn_of_idle_options(given: TaskConfig, adapters: list[DefaultDataAdapter]) -> None:
    asks_judge = given.analysis_report or any(adapter.uses_judge for adapter in adapters)
    if given.judge_model_args.given() and not asks_judge:
        log.warning("A judge is named, but rules grade this run. To ask it: --judge-strategy llm")
    for adapter in adapters:
        for key, reason in _idle_dataset_args(given, adapter):
            log.warning("%s %s, so its %s has no effect.", adapter.meta.name, reason, key)


def _idle_dataset_args(given: TaskConfig, adapter: DefaultDataAdapter) -> Iterator[tuple[str, str]]:
    if uses_sandboxes(adapter):
        return
    args = given.args_for(adapter.meta.name)
    if args.review_timeout and not type(adapter).meta.review_timeout:
        yield "review_timeout", "has no time limit to set"
    if args.sandbox_config.given():
        yield "sandbox_config", "runs no code"
