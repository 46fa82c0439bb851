"""Tells the user of options that this run has no use for."""

import logging
from collections.abc import Iterator

from bench.core.benchmark import Parts
from bench.core.errors import InputError
from bench.runner.config import TaskConfig

log = logging.getLogger(__name__)


def refuse_idle_agent_options(config: TaskConfig) -> None:
    options = config.agent_config
    if config.agent_files and not config.agent_command:
        raise InputError("--agent-files is for an agent in the container. Add --agent-command.")
    if options.max_cost and not config.prices:
        raise InputError("max_cost needs prices. Add them, as in --prices input=3,output=15.")
    if not (options.packages or options.compaction):
        return
    from bench.solvers.agent_program import agent_program

    is_in_container = agent_program(config.run_spec()) is not None
    if options.packages and not is_in_container:
        raise InputError(
            "agent_config.packages is for an agent in the container. Add --agent-command, or "
            "give the sandbox's own packages in sandbox_config.packages."
        )
    if options.compaction and is_in_container:
        raise InputError("An agent in the container keeps its own context. Drop compaction.")


def refuse_idle_machines(config: TaskConfig, benchmarks: list[Parts]) -> None:
    if not config.uses_other_machines or any(map(_uses_sandboxes, benchmarks)):
        return
    if config.executor != "ray":
        raise InputError("These benchmarks run no code. Leave out --sandbox-manager-config.")
    if not benchmarks[0].context.capabilities.runs_as_replicas:
        raise InputError(
            "Ray spreads sandboxes and local models, and this run has neither. Leave out "
            "--executor and --ray-address; for an endpoint, raise --eval-batch-size."
        )


def warn_of_idle_options(given: TaskConfig, benchmarks: list[Parts]) -> None:
    asks_judge = given.analysis_report or any(parts.scorer.uses_judge for parts in benchmarks)
    if given.judge_model_args.given() and not asks_judge:
        log.warning("A judge is named, but rules grade this run. To ask it: --judge-strategy llm")
    for parts in benchmarks:
        for key, reason in _idle_options(given, parts):
            log.warning("%s %s, so its %s has no effect.", parts.name, reason, key)


def _idle_options(given: TaskConfig, parts: Parts) -> Iterator[tuple[str, str]]:
    args = given.args_for(parts.name)
    if not parts.scorer.reads_text:
        if args.filters:
            yield "filters", "does not grade the reply's text"
        if args.metric_list and not parts.scorer.own_metrics:
            yield "metric_list", "does not grade the reply's text"
        if given.judge_strategy in ("llm", "llm_recall") and not parts.scorer.uses_judge:
            yield "--judge-strategy", "asks no judge"
    if not _uses_sandboxes(parts):
        if args.review_timeout and not parts.benchmark.meta.review_timeout:
            yield "review_timeout", "has no time limit to set"
        if args.sandbox_config.given():
            yield "sandbox_config", "runs no code"


def _uses_sandboxes(parts: Parts) -> bool:
    return parts.scorer.runs_programs or parts.uses_environments
