"""Everything that is settled before a run is touched: settings, model, adapters and problems."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.adapter import DefaultDataAdapter
from bench.core.config import TaskConfig
from bench.core.errors import BenchError, DatasetUnavailable, InputError, unknown
from bench.core.model import Model
from bench.core.records import Json
from bench.runner import resume
from bench.runner.benchmarks import resolve_all
from bench.runner.idle_options import warn_of_idle_options
from bench.runner.problems import Plan, make_plan
from bench.runner.resources import Resources
from bench.runner.settings import with_absolute_paths, with_model_resolved
from bench.store.folders import refuse_to_overwrite

if TYPE_CHECKING:
    from bench.store.reader import StoredRun

log = logging.getLogger(__name__)


@dataclass
class Task:
    config: TaskConfig
    resources: Resources
    model: Model | None
    """None when stored replies are only to be graded."""
    plans: list[Plan]
    model_identity: Json = field(default_factory=dict)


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


def plan_new_run(given: TaskConfig, stack: ExitStack) -> Task:
    if given.rerun_review:
        raise InputError("--rerun-review needs a run to grade again. Add --use-cache RUN.")
    if not given.datasets:
        raise InputError("No benchmark is named. Try: bench run humaneval")
    if given.no_timestamp:
        refuse_to_overwrite(Path(given.work_dir))
    config = with_model_resolved(given)
    kinds = resolve_all(config.datasets, config)
    if not kinds:
        raise InputError(f"{config.datasets[0]} registers no benchmark. Name one beside it.")
    _check_dataset_args(config, set(kinds))
    resources = stack.enter_context(Resources(config))
    model = resources.model()
    adapters = _adapters(kinds.values(), resources, given, chat=model.chat)
    for adapter in adapters:
        if adapter.sandbox_needs() and not config.dry_run:
            _ = adapter.sandbox  # It warms up while the rest is loaded.
    plans = _plans_from_datasets(adapters, model)
    if "repeats" not in config.model_fields_set and model.has_saved_replies:
        config.repeats = max(problem.repeats for plan in plans for problem in plan.problems)
    return Task(config, resources, model, plans, model.identity())


def plan_resume(given: TaskConfig, run: "StoredRun", stack: ExitStack) -> Task:
    info, held = run.info(), run.benchmarks()
    given = with_absolute_paths(given)
    before = TaskConfig.parse(info["config"])
    config = resume.combine(info["config"], given)
    kinds = resolve_all(given.datasets or config.datasets, config)
    _check_dataset_args(config, {*kinds, *held})
    resume.scope_to_named(config, before, given, kinds, held)
    resume.check_settings(before, config, [kinds[name].meta for name in kinds if name in held])
    grows = [
        name for name in kinds if name not in held or resume.changes_scope(before, config, name)
    ]
    if config.rerun_review and grows:
        raise InputError(
            f"--rerun-review calls no model, so it cannot add or drop attempts at {grows[0]}. "
            "Extend the run without it first, or leave --limit, --repeats and the benchmarks alone."
        )

    resources = stack.enter_context(Resources(config))
    model = None
    if not config.rerun_review:
        try:
            model = resources.model()
        except BenchError as error:
            if grows or run.lacks_replies():
                raise
            log.info("The run has all its replies, so it goes on without the model: %s", error)
    adapters = _adapters(kinds.values(), resources, given, chat=not model or model.chat)
    identity = model.identity() if model else info["model_identity"]
    resume.check_identity(info["model_identity"], identity)
    stored = [
        Plan(adapter, run.problems(name), held[name]["notes"], is_stored=True)
        for adapter in adapters
        if (name := adapter.meta.name) in held
    ]
    if model is None:
        return Task(config, resources, None, stored, identity)
    if config.eval_type == "replay" and not (grows or run.lacks_replies()):
        model = _AlreadyStored(stored)
    try:
        plans = _plans_from_datasets(adapters, model)
    except DatasetUnavailable as error:
        if grows or model.has_saved_replies:
            raise
        log.warning("Going on with the problems that the run holds. %s", error)
        return Task(config, resources, model, stored, identity)
    by_name = {plan.name: plan for plan in plans}
    for old in stored:
        resume.check_problems(old.name, old.problems, by_name[old.name].problems)
    return Task(config, resources, model, plans, identity)


def _adapters(
    kinds: Iterable[type[DefaultDataAdapter]],
    resources: Resources,
    given: TaskConfig,
    *,
    chat: bool,
) -> list[DefaultDataAdapter]:
    adapters = [resources.adapter(kind, chat=chat) for kind in kinds]
    resources.check_machines_are_used(adapters)
    warn_of_idle_options(given, adapters)
    return adapters


def _plans_from_datasets(adapters: list[DefaultDataAdapter], model: Model) -> list[Plan]:
    datasets = {adapter.meta.name: adapter.load_dataset() for adapter in adapters}
    model.match(datasets)
    return [make_plan(adapter, datasets[adapter.meta.name], model) for adapter in adapters]


def _check_dataset_args(config: TaskConfig, names: set[str]) -> None:
    for name in config.dataset_args.keys() - names:
        raise InputError(f"--dataset-args: {unknown('benchmark of this run', name, names)}")
