"""`run_task`: settings in, results out."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bench.core.config import IMAGE_KEYS, GenerationConfig
from bench.core.errors import BenchError, InputError
from bench.core.records import Json, LeftOut
from bench.core.results import RunResult
from bench.core.secrets import Scrubber
from bench.models._choose import capabilities_of
from bench.paths import abandoned_temporary_folders, remove_folder, temporary_folder
from bench.report import trackers
from bench.runner import choosing
from bench.runner.aliases import without_aliases
from bench.runner.benchmarks import resolve_all
from bench.runner.config import TaskConfig
from bench.runner.logs import RunLog
from bench.runner.planning import PlannedRun, Supplies, plan_new_run, plan_resume
from bench.runner.settings import inherited, parse_config, read_settings, stored_form
from bench.store.folders import find_run, holds_run

log = logging.getLogger(__name__)


def run_task(task_cfg: TaskConfig | Mapping[str, Any] | str | os.PathLike[str]) -> RunResult:
    """Evaluate, as `bench run` does. Takes a TaskConfig, a dict of its fields, or a config file.

    Raises BenchError if the run cannot start or go on. Attempts that end in `error` raise nothing:
    the result's `status` is then `incomplete`.
    """
    config = _as_config(task_cfg)
    if config.dry_run:
        return _dry_run(config)
    return carry_out(config, Supplies())


def carry_out(config: TaskConfig, supplies: Supplies) -> RunResult:
    config = _settled(config)
    for folder in abandoned_temporary_folders():
        remove_folder(folder)
    with _running(config) as (logs, stack):
        trackers.check(config.report_to)
        if config.eval_backend != "Native":
            from bench.runner.outside import run_outside

            result = run_outside(config, logs, stack)
        elif config.use_cache or config.redo_truncated:
            from bench.runner.execution import execute
            from bench.store.writer import RunWriter

            with _resuming(config) as resumed:
                run = stack.enter_context(RunWriter(_stored_folder(resumed)))
                task = _checked(plan_resume(resumed, run, stack, supplies))
            result = execute(task, run, logs, stack)
        else:
            # The store is slow to import, so a new run first sets its sandboxes warming up.
            task = _checked(plan_new_run(config, stack, supplies))
            from bench.runner.execution import execute

            result = execute(task, None, logs, stack)
        stack.close()
        for fault in trackers.send([result.run_dir], config.report_to):
            log.warning("%s", fault)
    return result


def preview(config: TaskConfig, supplies: Supplies) -> Json:
    """What a run would do: its settings, counts and first prompts. Calls no model."""
    from bench.runner.references import announcement
    from bench.store.reader import StoredRun

    config = _settled(config)
    with _running(config) as (_, stack):
        trackers.check(config.report_to)
        if config.eval_backend != "Native":
            from bench.runner.outside import preview_outside

            return preview_outside(config)
        if config.redo_truncated:
            config.work_dir = stack.enter_context(temporary_folder())
        if config.use_cache or config.redo_truncated:
            with _resuming(config) as resumed:
                run = stack.enter_context(StoredRun(_stored_folder(resumed)))
                task = plan_resume(resumed, run, stack, supplies)
        else:
            task = plan_new_run(config, stack, supplies)
        _checked(task)
    return {
        "settings": stored_form(task.config),
        "benchmarks": [
            {
                "benchmark": plan.name,
                "problems": len(plan.kept),
                "attempts": sum(problem.repeats for problem in plan.kept),
                "first_prompt": [message.to_json() for message in plan.kept[0].sample.input],
                "notes": [*plan.notes, *announcement(plan, task.config)],
                "left_out": [LeftOut(*key, why)._asdict() for key, why in plan.left_out.items()],
            }
            for plan in task.plans
        ],
    }


def _dry_run(config: TaskConfig) -> RunResult:
    from bench.report.preview import print_preview

    planned = preview(config, Supplies())
    print_preview(planned)
    return RunResult("", Path(config.work_dir), planned["settings"]["model_id"], "planned", {})


def _as_config(given: TaskConfig | Mapping[str, Any] | str | os.PathLike[str]) -> TaskConfig:
    if isinstance(given, TaskConfig):
        return given
    if isinstance(given, str | os.PathLike):
        return TaskConfig.parse(parse_config(read_settings(Path(given)), f"{given}: "))
    if isinstance(given, Mapping):
        return TaskConfig.parse(given)
    raise InputError("run_task takes a TaskConfig, a dict of its fields, or a config file's path.")


def _settled(config: TaskConfig) -> TaskConfig:
    """With no aliases, runs as folders, that run's back end, and `eval_config` as data."""
    config = _importing_if_foreign(config).model_copy()
    stored: Json = {}
    held: list[str] = []
    for option in ("use_cache", "redo_truncated", "problems_from"):
        if reference := getattr(config, option):
            setattr(config, option, str(find_run(reference, Path(config.work_dir))))
    if config.problems_from and not (config.datasets or config.use_cache):
        config = _like_earlier_run(config)
    if earlier := config.use_cache or config.redo_truncated:
        from bench.store.reader import StoredRun

        with StoredRun(Path(earlier)) as run:
            stored, held = run.info()["config"], list(run.benchmarks())
        if stored.get("eval_backend", "Native") != "Native":
            if config.eval_backend == "Native":
                config.eval_backend = stored["eval_backend"]
            if config.eval_config is None:
                config.eval_config = stored["eval_config"]
                return config
    if config.eval_backend == "Native":
        if config.eval_config is not None:
            raise InputError("--eval-config is for another back end. Add --eval-backend NAME.")
        return without_aliases(config, stored, held)
    from bench.adapters.backends import ragas
    from bench.runner import backends

    config.eval_config = settings = backends.read_settings(config)
    if backends.tool_module(config.eval_backend, settings) == "ragas":
        return TaskConfig.parse(ragas.as_native(config.given(), settings))
    return config


def _like_earlier_run(config: TaskConfig) -> TaskConfig:
    """With the settings of `problems_from`, and those of its benchmarks that have such problems."""
    from bench.store.reader import StoredRun

    wanted = {one.benchmark for one in choosing.in_earlier_run(config)[1]}
    with StoredRun(Path(config.problems_from or "")) as run:
        stored = run.info()["config"]
    registry, args = stored.get("registry", ()), stored.get("dataset_args", {})
    named = {reference: resolve_all([reference], registry) for reference in stored["datasets"]}
    # A file that registers no benchmark may hold a metric or a model.
    kept = {reference: its for reference, its in named.items() if not its or its.keys() & wanted}
    stored["datasets"] = list(kept)
    stored["dataset_args"] = {n: args[n] for its in kept.values() for n in its if n in args}
    for settings in (stored, *args.values()):
        for scope in ("limit", "problems"):
            settings.pop(scope, None)
    return inherited(stored, config)


def placed_in(folder: Path, config: TaskConfig) -> TaskConfig:
    """Settings that make the run in `folder` or, if it is there already, do what it lacks."""
    config = config.model_copy()
    config.work_dir, config.no_timestamp = str(folder), True
    if holds_run(folder):
        config.use_cache = str(folder)
    return config


def _resuming(config: TaskConfig) -> AbstractContextManager[TaskConfig]:
    if not config.redo_truncated:
        return nullcontext(config)
    from bench.runner.redo import copy_to_redo

    return copy_to_redo(config)


def _checked(task: PlannedRun) -> PlannedRun:
    """Refuse to mix images and text, and have the run say where saved outputs came from."""
    config, can = task.config, capabilities_of(task.config.model_spec())
    if config.model_task == "image_generation" and not (can.draws_images or can.gives_references):
        raise InputError(f"--eval-type {config.eval_type} makes no images. Use text2image.")
    _refuse_image_keys("judge_model_args.", config.judge_model_args.generation_config)
    if not can.draws_images:
        for generation in config.model_spec().generation_configs:
            _refuse_image_keys("", generation)
    for plan in task.plans:
        needs_images = plan.parts.solver.needs_images
        if (can.draws_images or config.model_task == "image_generation") and not needs_images:
            raise InputError(f"{plan.name} needs text, and this model draws. Try general_t2i.")
        if needs_images and not (can.draws_images or can.gives_references):
            raise InputError(f"{plan.name} needs images. Add --model-task image_generation.")
        note = plan.parts.dataset.reference_note
        if note and task.model and can.gives_references and len(task.plans) == 1:
            task.model.note = note
            config.model_id = "dataset" if config.model_id == "reference" else config.model_id
    return task


def _refuse_image_keys(place: str, generation: GenerationConfig) -> None:
    if keys := [key for key in IMAGE_KEYS if getattr(generation, key) is not None]:
        raise InputError(
            f"{place}generation_config.{keys[0]} is for a model that draws images, which "
            "--model NAME --model-task image_generation names. Drop it."
        )


def _importing_if_foreign(config: TaskConfig) -> TaskConfig:
    if not config.use_cache:
        return config
    from bench.models import evalscope

    folder = Path(config.use_cache).expanduser()
    if not evalscope.is_output_folder(folder):
        return config
    settings = evalscope.import_settings(folder, config.given(), Path(config.work_dir))
    return TaskConfig.parse(settings)


def _stored_folder(config: TaskConfig) -> Path:
    return find_run(config.use_cache or "", Path(config.work_dir))


@contextmanager
def _running(config: TaskConfig) -> Iterator[tuple[RunLog, ExitStack]]:
    scrub = Scrubber(config.given())
    try:
        with RunLog(scrub, debug=config.debug) as logs, ExitStack() as stack:
            yield logs, stack
    except BenchError as error:
        error.args = (scrub(str(error)),)
        raise
