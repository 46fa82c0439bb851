"""`--redo-truncated`: a copy of a run, which asks again for the replies that were cut off."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.core.errors import InputError
from bench.core.records import Json
from bench.models._choose import capabilities_of
from bench.report.text import counted
from bench.runner.aliases import without_aliases
from bench.runner.benchmarks import resolve_all
from bench.runner.config import TaskConfig
from bench.runner.settings import stored_form
from bench.store import queries, rows
from bench.store.copying import copy_run
from bench.store.folders import holds_run, new_run_folder, remove_database, run_folders
from bench.store.reader import StoredRun
from bench.store.writer import RunWriter


class _Redo:
    """What is to be asked again of one run, and with which limits."""

    def __init__(self, source: Path, given: TaskConfig) -> None:
        self.source = source
        with StoredRun(source) as run:
            stored, held = run.info()["config"], list(run.benchmarks())
            self._config = TaskConfig.parse(stored)
            self._given = without_aliases(given, stored, held)
            named = resolve_all(self._given.datasets, self._config.registry) or held
            self.can_ask = capabilities_of(self._config.model_spec()).reads_prompts
            self._cut_off = {
                name: queries.cut_off(run, name) if self.can_ask else {} for name in held
            }
        self.highest = max(
            (self._limit(name) for name in held if self._cut_off[name]), default=None
        )
        """Of the limits at which replies were cut off. None if none was, and 0 if not known."""
        self.limits = self._raise_limits([name for name in held if name in named])
        self.keys = [key for name in self.limits for key in self._cut_off[name]]

    def _limit(self, name: str) -> int:
        """The one that was given, or else the server's own. 0 if that is not known."""
        given = self._config.model_spec().generation_for(name).max_tokens
        return given or max(self._cut_off[name].values(), default=0)

    def _raise_limits(self, names: list[str]) -> dict[str, int]:
        config, raised = self._config, {}
        for name in names:
            asked = self._given.model_spec().generation_for(name).max_tokens or 0
            if asked > self._limit(name) and (self._limit(name) or self._cut_off[name]):
                raised[name] = asked
        usual = self._given.generation_config.max_tokens or 0
        others = (config.args_for(name) for name in self._cut_off if name not in raised)
        is_for_all = all(args.generation_config.max_tokens for args in others)
        if is_for_all and usual > (config.generation_config.max_tokens or 0):
            changed = config.generation_config.model_copy(update={"max_tokens": usual})
            config.generation_config = changed
        for name, limit in raised.items():
            if config.model_spec().generation_for(name).max_tokens != limit:
                config.set_args(name, generation_config={"max_tokens": limit})
        return raised

    def copy_to(self, work_dir: Path, *, timestamped: bool) -> Path:
        self._config.work_dir = str(work_dir)
        run_id, folder = new_run_folder(work_dir, timestamped=timestamped)
        with StoredRun(self.source) as run:
            copy_run(run, folder, lambda copy: self._begin_again(copy, run_id))
        return folder

    def _begin_again(self, run: RunWriter, run_id: str) -> None:
        earlier = run.info()
        run.begin_again(self.keys, "It was cut off, and is to be asked for with more max_tokens.")
        kept, asked = queries.finished_replies(run), len(self.keys)
        note = f"This run keeps {counted(kept, 'reply', 'replies')} of run {earlier['id']}"
        if asked:
            higher = ", ".join(f"{limit:,} for {name}" for name, limit in self.limits.items())
            note += f", and asks again for {asked:,} that were cut off, with max_tokens {higher}"
        record = {"kept": kept, "asked_again": asked, "max_tokens": self.limits}
        run.update_run(
            id=run_id,
            created_at=rows.now(),
            status="interrupted",
            config=stored_form(self._config),
            notes=[*earlier["notes"], f"{note}."],
            derived_from={"run": earlier["id"], **record},
        )


@contextmanager
def copy_to_redo(given: TaskConfig) -> Iterator[TaskConfig]:
    """Gives the settings that resume the copy. It is removed if the block then fails."""
    redo = _Redo(Path(given.redo_truncated or ""), given)
    _refuse_if_idle([redo], redo.source)
    folder = redo.copy_to(Path(given.work_dir), timestamped=not given.no_timestamp)
    try:
        yield _resuming(given, folder)
    except BaseException:
        remove_database(folder)
        if not given.no_timestamp:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def is_of_several(given: TaskConfig) -> bool:
    """Whether it names a folder of runs, such as a suite's."""
    folder = Path(given.redo_truncated or "").expanduser()
    return bool(given.redo_truncated) and not holds_run(folder) and bool(run_folders(folder))


def copy_all_to_redo(given: TaskConfig) -> dict[Path, TaskConfig]:
    """The settings that resume each run's copy, by its folder. A copy that is there is kept."""
    if given.dry_run:
        raise InputError("--dry-run takes one run to redo. Name one of the folder's.")
    earlier = Path(given.redo_truncated or "").expanduser().resolve()
    redos = [_Redo(source, given) for source in run_folders(earlier)]
    _refuse_if_idle(redos, earlier)
    highest = max(limit for redo in redos for limit in redo.limits.values())
    is_placed = "work_dir" in given.model_fields_set
    work_dir = Path(given.work_dir if is_placed else f"{earlier}_{highest}")
    if work_dir.resolve() == earlier:
        raise InputError("--redo-truncated makes new runs. Name another --work-dir for them.")
    configs = {}
    for redo in redos:
        if not holds_run(folder := work_dir / redo.source.name):
            redo.copy_to(folder, timestamped=False)
        configs[folder] = _resuming(given, folder)
    return configs


def _refuse_if_idle(redos: list[_Redo], source: Path) -> None:
    if any(redo.keys for redo in redos):
        return
    if not any(redo.can_ask for redo in redos):
        raise InputError(f"The replies of {source} were saved ones, which cannot be asked again.")
    if not (limits := [redo.highest for redo in redos if redo.highest is not None]):
        raise InputError(f"No reply of {source} was cut off, so there is nothing to redo.")
    than = f" than {max(limits):,}, at which the replies were cut off" if max(limits) else ""
    raise InputError(
        f"--redo-truncated needs a higher max_tokens{than}. "
        f"Add --generation-config max_tokens={2 * max(limits) or 'N'}"
    )


def _resuming(given: TaskConfig, folder: Path) -> TaskConfig:
    """The copy has its new limits already, and would refuse any other."""
    settings: Json = {**given.given(), "redo_truncated": None, "use_cache": str(folder)}
    args = settings.get("dataset_args", {})
    for holder in (settings, *args.values()):
        holder.get("generation_config", {}).pop("max_tokens", None)
    settings["dataset_args"] = {
        name: its for name, its in args.items() if its != {"generation_config": {}}
    }
    return TaskConfig.parse(settings)
