"""Makes a benchmark's parts for one run, with the solver that the run's settings call for."""

import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from bench.core.benchmark import Benchmark, Parts
from bench.core.config import DatasetArgs
from bench.core.context import Context, SpecOfProblem
from bench.core.environment import EnvironmentSpec
from bench.core.errors import InputError
from bench.core.model import Model
from bench.core.scorer import Scorer
from bench.core.solver import Solver
from bench.datasets.source import Datasets
from bench.models._choose import capabilities_of
from bench.runner.config import TaskConfig
from bench.runner.resources import RunResources
from bench.scorers import metrics

log = logging.getLogger(__name__)

T = TypeVar("T")


def make_parts(
    benchmark: Benchmark, config: TaskConfig, resources: RunResources, model: Model | None
) -> Parts:
    """`model` is None when stored replies are only to be graded."""
    context = make_context(benchmark, config, resources, chat=not model or model.chat)
    dataset = context.shared(benchmark.dataset)
    scorer = _made(context, benchmark.scorer, Scorer, "match_text()")
    if (asked := context.args.metric_list) is not None:
        metrics.check(asked, own=[*context.declared_meta.metric_list, *scorer.own_metrics])
    return Parts(benchmark, context, dataset, _solver(benchmark, context, model), scorer)


def make_context(
    benchmark: Benchmark, config: TaskConfig, resources: RunResources, *, chat: bool = True
) -> Context:
    args, model = config.args_for(benchmark.meta.name), config.model_spec()
    model = replace(model, generation_config=model.generation_for(benchmark.meta.name))
    _check_sampling_method(benchmark, args)
    return Context(
        declared_meta=benchmark.meta,
        args=args,
        environment=_environment(benchmark, config),
        data=Datasets(config.data_spec(), args),
        resources=resources,
        run=config.run_spec(),
        model=model,
        capabilities=capabilities_of(model),
        chat=chat,
        home=next((file.parent for file in source_files(benchmark)), Path()),
        task_config=config,
    )


def _environment(benchmark: Benchmark, config: TaskConfig) -> EnvironmentSpec | SpecOfProblem:
    given, run = benchmark.environment, config.run_spec()
    if not run.names_agent:
        return given
    from bench.solvers.agent_program import agent_program, with_room_for

    if not (program := agent_program(run)):
        return given
    if config.no_sandbox or config.sandbox_type == "bubblewrap":
        raise InputError(
            "An agent in the container needs Docker. Leave out --no-sandbox and --sandbox-type."
        )
    packages = () if run.review_only else program.packages
    if isinstance(given, EnvironmentSpec):
        return with_room_for(packages, given)
    return lambda sample, context: with_room_for(packages, given(sample, context))


def source_files(benchmark: Benchmark) -> list[Path]:
    """The user's own files that hold its code, starting with the one that defines it."""
    outside = (name for name in benchmark.modules if not name.startswith("bench."))
    files = (getattr(sys.modules.get(name), "__file__", None) for name in outside)
    return [Path(file) for file in files if file]


def _solver(benchmark: Benchmark, context: Context, model: Model | None) -> Solver:
    make = benchmark.solver
    if context.capabilities.gives_references:
        make = benchmark.reference_solver or make
    elif model and model.has_saved_replies:
        make = benchmark.replay_solver or make
    solver = _made(context, make, Solver, "generate()")
    if solver.runs_agent:
        return solver
    if context.run.names_agent or context.sandbox_config.tools_config:
        from bench.solvers.stand_in import AgentStandIn

        return AgentStandIn(context, solver)
    if context.run.agent_config.given() and solver.asks_once:
        log.warning("%s has no tools, so --agent-config does not apply to it.", context.meta.name)
    return solver


def _made(context: Context, make: Callable[[Context], T], base: type[T], example: str) -> T:
    fix = f"It must be a subclass of {base.__name__} that works, or a built-in like {example}."
    whose = f"The {base.__name__.lower()} of {context.meta.name}"
    try:
        part = context.shared(make)
    except (TypeError, AttributeError) as error:
        raise InputError(f"{whose} cannot be made ({error}). {fix}") from error
    if not isinstance(part, base):
        raise InputError(f"{whose} is not one. {fix}")
    return part


def _check_sampling_method(benchmark: Benchmark, args: DatasetArgs) -> None:
    meta, methods = benchmark.meta, benchmark.sampling_methods
    if meta.needs_likelihoods and len(methods) == 1:
        methods = ("logprobs",)
    if (method := args.sampling_method or meta.sampling_method) not in (None, *methods):
        raise InputError(
            f"{meta.name} cannot be scored with sampling_method={method}, only with "
            f"{' or '.join(methods)}. Change or drop it."
        )
