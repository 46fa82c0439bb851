"""Everything that is settled before a run is touched: settings, model, benchmarks and problems."""

import logging
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.benchmark import Benchmark, Parts
from bench.core.environment_scorer import EnvironmentScorer
from bench.core.errors import BenchError, DatasetUnavailable, InputError, unknown
from bench.core.model import Model
from bench.core.records import Json
from bench.models._choose import capabilities_of
from bench.runner import resume
from bench.runner.benchmarks import resolve_all
from bench.runner.choosing import choose
from bench.runner.config import TaskConfig
from bench.runner.idle_options import (
    refuse_idle_agent_options,
    refuse_idle_machines,
    warn_of_idle_options,
)
from bench.runner.parts import make_parts
from bench.runner.problems import Plan, make_plan, plans_like
from bench.runner.resources import RunResources
from bench.runner.settings import with_absolute_paths, with_model_resolved
from bench.store.folders import refuse_to_overwrite

if TYPE_CHECKING:
    from bench.store.reader import StoredRun

log = logging.getLogger(__name__)

_AGENT_FILES = "the hash of --agent-files"


@dataclass
class PlannedRun:
    config: TaskConfig
    resources: RunResources
    model: Model | None
    """None when stored replies are only to be graded."""
    plans: list[Plan]
    model_identity: Json = field(default_factory=dict)


@dataclass(frozen=True)
class Supplies:
    """What a suite or a pack gives a run, in place of what it would open or load itself."""

    resources: Callable[[TaskConfig], RunResources] = RunResources
    problems: "StoredRun | None" = None
    """A run whose problems and prompts are taken as they are, so that no dataset is read."""
    has_all_settings: bool = False
    """Whether a resume is given all settings anew, so that one which it lacks has been removed."""


class _AlreadyStored(Model):
    """Stands in for a file of replies that the run holds whole, so that it is not read again."""

    costly = False

    def __init__(self, plans: list[Plan]) -> None:
        self._repeats = {
            (plan.name, subset, sample.id): repeats
            for plan in plans
            for subset, sample, repeats in plan.problems
        }

    def available(self, benchmark: str, subset: str, problem_id: str) -> int:
        return self._repeats.get((benchmark, subset, problem_id), 0)


def plan_new_run(given: TaskConfig, stack: ExitStack, supplies: Supplies) -> PlannedRun:
    if given.rerun_review:
        raise InputError("--rerun-review needs a run to grade again. Add --use-cache RUN.")
    if not given.datasets:
        raise InputError("No benchmark is named. Try: bench run humaneval")
    if given.no_timestamp:
        refuse_to_overwrite(Path(given.work_dir))
    config = with_model_resolved(given)
    refuse_idle_agent_options(config)
    benchmarks = resolve_all(config.datasets, config.registry)
    if not benchmarks:
        raise InputError(f"{config.datasets[0]} registers no benchmark. Name one beside it.")
    _check_dataset_args(config, set(benchmarks))
    _set_default_repeats(config, benchmarks.values())
    resources = stack.enter_context(supplies.resources(config))
    model = resources.model_under_test(config.model_spec())
    made = _make_parts(benchmarks.values(), config, given, resources, model)
    for parts in made:
        if parts.scorer.runs_programs and not config.dry_run:
            parts.context.common_sandbox()  # It warms up while the rest is loaded.
    plans = _plans(made, config, model, supplies)
    if "repeats" not in config.model_fields_set and model.has_saved_replies:
        config.repeats = max(problem.repeats for plan in plans for problem in plan.problems)
    return PlannedRun(config, resources, model, plans, _identity(model, config, {}))


def plan_resume(
    given: TaskConfig, run: "StoredRun", stack: ExitStack, supplies: Supplies
) -> PlannedRun:
    info, held = run.info(), run.benchmarks()
    given = with_absolute_paths(given)
    settings, before = info["config"], TaskConfig.parse(info["config"])
    benchmarks = resolve_all(given.datasets or before.datasets, given.registry or before.registry)
    if supplies.has_all_settings:
        if os.path.abspath(os.path.expanduser(given.model or "")) == before.model:
            given.model = before.model  # A checkpoint may be deleted once it is evaluated.
        settings, given = resume.carried_over(settings, benchmarks), with_model_resolved(given)
        _set_default_repeats(given, benchmarks.values())
    config = resume.combine(settings, given)
    refuse_idle_agent_options(config)
    _check_dataset_args(config, {*benchmarks, *held})
    resume.scope_to_named(config, before, given, benchmarks, held)
    resume.check_settings(
        before, config, held, [benchmarks[name].meta for name in benchmarks if name in held]
    )
    grows = [
        name
        for name in benchmarks
        if name not in held or resume.changes_scope(before, config, name)
    ]
    if config.rerun_review and grows:
        raise InputError(
            f"--rerun-review calls no model, so it cannot add or drop attempts at {grows[0]}. "
            "Extend the run without it first, or leave --limit, --repeats and the benchmarks alone."
        )

    resources = stack.enter_context(supplies.resources(config))
    model = None
    if not config.rerun_review:
        try:
            model = resources.model_under_test(config.model_spec())
        except BenchError as error:
            if grows or run.lacks_replies(even_left_out=config.skip_reference_check):
                raise
            log.info("The run has all its replies, so it goes on without the model: %s", error)
    made = _make_parts(benchmarks.values(), config, given, resources, model)
    known = info["model_identity"]
    identity = _identity(model, config, known) if model else known
    resume.check_identity(known, identity)
    stored = [
        Plan(parts, run.problems(parts.name), held[parts.name]["notes"], is_stored=True)
        for parts in made
        if parts.name in held
    ]
    if not config.skip_reference_check:
        for plan in stored:
            plan.left_out = {problem[:2]: problem.cause for problem in run.left_out(plan.name)}
    if model is None:
        return PlannedRun(config, resources, None, stored, identity)
    can = capabilities_of(config.model_spec())
    is_whole = not (grows or run.lacks_replies(even_left_out=True))
    if can.reads_path and not can.restores_prompts and is_whole:
        model = _AlreadyStored(stored)
    try:
        plans = _plans(made, config, model, supplies)
    except DatasetUnavailable as error:
        if grows or (model.has_saved_replies and run.lacks_replies()):
            raise
        log.warning("Going on with the problems that the run holds. %s", error)
        model = None if model.has_saved_replies else model
        return PlannedRun(config, resources, model, stored, identity)
    by_name = {plan.name: plan for plan in plans}
    for old in stored:
        _continue_plan(run, old, by_name[old.name])
    return PlannedRun(config, resources, model, plans, identity)


def _identity(model: Model, config: TaskConfig, known: Json) -> Json:
    """`known` is the stored one. A run that lacks no reply does not need the agent's files."""
    if not config.agent_files:
        return model.identity()
    from bench.solvers.agent_program import digest_of_files

    is_gone = _AGENT_FILES in known and not Path(config.agent_files).exists()
    digest = known[_AGENT_FILES] if is_gone else digest_of_files(config.agent_files)
    return {**model.identity(), _AGENT_FILES: digest}


def _continue_plan(run: "StoredRun", old: Plan, new: Plan) -> None:
    from bench.store import queries

    # A problem that was left out before its first attempt can be mended, and is then tried again.
    untouched = {problem[:2] for problem in run.left_out(old.name)}
    if untouched:
        untouched -= queries.attempted(run, old.name)
    if isinstance(scorer := new.parts.scorer, EnvironmentScorer):
        grading = queries.current_gradings(run).get(old.name, {}).get("settings", {})
        attempted = [problem for problem in old.problems if problem.key not in untouched]
        resume.accept_mended_tests(old.name, scorer, grading, attempted, new.problems)
    # Another version of the scorer may read the same files into other metadata.
    hashes = sorted(new.parts.context.data.hashes().values())
    held = sorted(run.benchmarks()[old.name]["dataset_hashes"].values())
    others = queries.scorer_versions(run, old.name) - {str(new.parts.scorer.version)}
    changed = resume.check_problems(
        old.name,
        old.problems,
        new.problems,
        may_change=untouched,
        metadata_may_change=bool(others and hashes and hashes == held),
    )
    new.left_out = {key: cause for key, cause in old.left_out.items() if key not in changed}
    new.is_read_anew = bool(changed - untouched)


def _make_parts(
    benchmarks: Iterable[Benchmark],
    config: TaskConfig,
    given: TaskConfig,
    resources: RunResources,
    model: Model | None,
) -> list[Parts]:
    made = [make_parts(benchmark, config, resources, model) for benchmark in benchmarks]
    refuse_idle_machines(config, made)
    warn_of_idle_options(given, made)
    return made


def _plans(made: list[Parts], config: TaskConfig, model: Model, supplies: Supplies) -> list[Plan]:
    if supplies.problems:
        return plans_like(supplies.problems, made, model)
    datasets = {parts.name: parts.dataset.load_dataset() for parts in made}
    model.match(datasets)
    chosen, plans = choose(config, datasets), []
    for parts in made:
        dataset, selection = chosen[parts.name]
        plans.append(make_plan(parts, config, dataset, model))
        plans[-1].selection = selection
    return plans


def _set_default_repeats(config: TaskConfig, benchmarks: Iterable[Benchmark]) -> None:
    """As a setting of the run, so that it is stored, and a resume can raise it."""
    for benchmark in benchmarks:
        name = benchmark.meta.name
        is_given = "repeats" in config.model_fields_set | config.args_for(name).model_fields_set
        if benchmark.repeats > 1 and not is_given:
            config.set_args(name, repeats=benchmark.repeats)


def _check_dataset_args(config: TaskConfig, names: set[str]) -> None:
    if strangers := config.dataset_args.keys() - names:
        fault = unknown("benchmark of this run", min(strangers), names)
        raise InputError(f"--dataset-args: {fault}")
