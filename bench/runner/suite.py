"""A suite: one config with several `models`. Each gets a run in a folder of its own name."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from bench.core.errors import BenchError, InputError, Interrupted, refuse_unknown
from bench.core.options import merged
from bench.core.records import Json
from bench.core.results import RunResult
from bench.runner.aliases import without_aliases
from bench.runner.benchmarks import resolve_all
from bench.runner.config import TaskConfig
from bench.runner.planning import Supplies
from bench.runner.resources import RunResources
from bench.runner.resume import reword_starting_anew
from bench.runner.settings import OF_THE_MODEL, parse_config, read_settings, short_name
from bench.runner.task import carry_out, placed_in, preview
from bench.store.folders import file_name, find_run, holds_run, mark_as_suite

# The rest is the same for all, so that their runs can be compared and can share sandboxes.
_OF_ONE_MODEL = (
    *(*OF_THE_MODEL, "generation_config", "dataset_args", "eval_batch_size", "seed"),
    *("agent", "agent_command", "agent_files", "agent_config"),
)


class Failure(NamedTuple):
    model: str
    error: BenchError


@dataclass
class Suite:
    configs: dict[Path, TaskConfig]
    """By the folder of each model's run."""
    has_all_settings: bool = True
    """False if the runs are there already, and are to go on with their own."""

    @classmethod
    def of(cls, settings: Mapping[str, Any], given: Json, file: Path | None = None) -> Self:
        """`given` holds the command's options. A model among them is the only one to run."""
        place = f"{file}: " if file else ""
        shared = parse_config({k: v for k, v in settings.items() if k != "models"}, place)
        if named := shared.keys() & {"model", "model_id"}:
            raise InputError(f"{place}{min(named)} belongs in an entry of `models`. Move it there.")
        entries, given = _entries(settings.get("models"), place), dict(given)
        if model := given.pop("model", None):
            same = [one for one in entries if model in (one["model"], _name(one))]
            entries = same or [{"model": model}]
        if not entries:
            raise InputError(f"{place}`models` lists no model. List some, or add --model NAME.")

        common = TaskConfig.parse(merged(shared, given))
        _refuse_misfits(common)
        home = Path(common.work_dir)
        if "work_dir" not in common.model_fields_set:
            home /= file.stem if file else "suite"
        if common.problems_from:
            given["problems_from"] = str(find_run(common.problems_from, Path(common.work_dir)))
        configs: dict[Path, TaskConfig] = {}
        for entry in entries:
            config = TaskConfig.parse(_overridden(merged(shared, entry), given))
            config.model_id = name = _name(config.given())
            if file_name(name).lower() in (taken.name.lower() for taken in configs):
                raise InputError(
                    f"{place}two models are called {name!r}, and each needs a folder of its name. "
                    "Give each its own model_id."
                )
            configs[home / file_name(name)] = config
            if model:
                _refuse_other_tags(home / file_name(name), given.get("tags", {}))
        return cls(configs)

    @property
    def first(self) -> TaskConfig:
        return next(iter(self.configs.values()))

    def preview(self) -> list[Json]:
        supplies = Supplies(has_all_settings=self.has_all_settings)
        return [
            {"run_dir": str(folder), **preview(placed_in(folder, config), supplies)}
            for folder, config in self.configs.items()
        ]

    def run(self) -> Iterator[RunResult | Failure]:
        """One model after another. One that fails does not stop the others."""
        unaliased = without_aliases(self.first)
        resolve_all(unaliased.datasets, unaliased.registry)  # Such a fault is every model's.
        mark_as_suite(next(iter(self.configs)).parent)
        with RunResources(self.first) as shared:
            sharing = Supplies(partial(RunResources, sandboxes_of=shared), has_all_settings=True)
            supplies = sharing if self.has_all_settings else Supplies()
            for folder, config in self.configs.items():
                try:
                    yield carry_out(placed_in(folder, config), supplies)
                except BenchError as error:
                    reword_starting_anew(error, f"move {folder} away to start anew")
                    yield Failure(config.model_id or folder.name, error)
                except KeyboardInterrupt:
                    raise Interrupted(
                        "Interrupted. Every reply so far is stored. "
                        "To go on, run the same command again."
                    ) from None


def run_suite(config: Mapping[str, Any] | str | os.PathLike[str]) -> list[RunResult]:
    """Run a config that lists `models`, from a dict or a file. What is done already is kept.

    If a model's run fails, the others still run, and BenchError is raised at the end.
    """
    file = None if isinstance(config, Mapping) else Path(config)
    settings = config if isinstance(config, Mapping) else read_settings(Path(config))
    suite = Suite.of(settings, {}, file)
    if suite.first.dry_run:
        from bench.report.preview import print_suite_preview

        print_suite_preview(suite.preview())
        return []
    ended = list(suite.run())
    if failures := [one for one in ended if isinstance(one, Failure)]:
        raise error_for(failures, len(ended))
    return [one for one in ended if isinstance(one, RunResult)]


def error_for(failures: list[Failure], models: int) -> BenchError:
    """Each cause once. It is bad input only if no model could run for that reason."""
    causes: dict[str, list[str]] = {}
    for model, error in failures:
        causes.setdefault(str(error), []).append(model)
    lines = [f"  {', '.join(names)}: {cause}" for cause, names in causes.items()]
    heading = f"{len(failures)} of {models} models failed. Run it again to do what is missing."
    is_input = len(failures) == models and all(isinstance(f.error, InputError) for f in failures)
    return (InputError if is_input else BenchError)("\n".join([heading, *lines]))


def _entries(models: object, place: str) -> list[Json]:
    if not isinstance(models, list | tuple | None):
        raise InputError(f"{place}`models` must be a list of names, or of each model's settings.")
    entries = []
    for number, model in enumerate(models or (), start=1):
        where = f"{place}entry {number} of `models`: "
        settings = model if isinstance(model, Mapping) else {"model": model}
        try:
            refuse_unknown("key of one model:", map(str, settings), _OF_ONE_MODEL)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        entries.append(parse_config(settings, where))
        if not entries[-1].get("model"):
            raise InputError(f"{where}it names no model. Add `model: NAME`.")
    return entries


def _name(settings: Json) -> str:
    return str(settings.get("model_id") or short_name(settings["model"]))


def _overridden(settings: Json, given: Json) -> Json:
    """An option such as --limit also takes the place of what the file gives one benchmark."""
    listed = settings.get("datasets", ())
    dropped = set(listed) - set(given.get("datasets") or listed)
    sampling, args = given.get("generation_config", {}), {}
    for name, its in settings.get("dataset_args", {}).items():
        if name not in dropped:
            args[name] = {
                k: v for k, v in its.items() if k not in given.keys() & {"limit", "repeats"}
            }
            if own := its.get("generation_config"):
                args[name]["generation_config"] = {
                    k: v for k, v in own.items() if k not in sampling
                }
    return merged({**settings, "dataset_args": args}, given)


def _refuse_other_tags(folder: Path, tags: Json) -> None:
    """A server may give all checkpoints one name. The last one's scores are not this one's."""
    if not (tags and holds_run(folder)):
        return
    from bench.store.reader import StoredRun

    with StoredRun(folder) as run:
        held = run.info()["tags"] or {}
    if changed := [name for name, value in tags.items() if held.get(name, value) != value]:
        raise InputError(
            f"{folder} is this model's run, with {changed[0]}={held[changed[0]]}. If the model is "
            "another now, give it its own --model-id. To change a tag, use --use-cache."
        )


def _refuse_misfits(config: TaskConfig) -> None:
    if config.use_cache or config.redo_truncated:
        raise InputError(
            "A suite finds its own runs, and goes on with them. To name one, leave out --config."
        )
    if config.eval_backend != "Native":
        raise InputError("A suite runs bench's own benchmarks. Drop --eval-backend.")
    if not config.datasets:
        raise InputError("The suite names no benchmark. List some under `datasets`.")
