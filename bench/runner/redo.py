"""`--redo-truncated`: a copy of a run, which asks again for the replies that were cut off."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.core.errors import InputError
from bench.core.records import AttemptKey, Json
from bench.models._choose import capabilities_of
from bench.report.text import counted
from bench.runner.config import TaskConfig
from bench.runner.settings import stored_form
from bench.store import queries, rows
from bench.store.copying import copy_run
from bench.store.folders import DATABASE, new_run_folder
from bench.store.reader import StoredRun
from bench.store.writer import RunWriter

_CutOff = dict[str, dict[AttemptKey, int]]
"""By benchmark: the attempts that were cut off, and at how many tokens."""


@contextmanager
def copy_to_redo(given: TaskConfig, *, is_restated: bool) -> Iterator[TaskConfig]:
    """Gives the settings that resume the copy. It is removed if the block then fails.

    A suite's run, which `is_restated`, is copied even if it has nothing to redo.
    """
    with StoredRun(Path(given.redo_truncated or "")) as earlier:
        stored = TaskConfig.parse(earlier.info()["config"])
        can_ask = capabilities_of(stored.model_spec()).reads_prompts
        cut_off = {n: queries.cut_off(earlier, n) if can_ask else {} for n in earlier.benchmarks()}
        limits = _raise_limits(stored, given, cut_off)
        keys = [key for name in limits for key in cut_off[name]]
        if not (keys or is_restated):
            raise _nothing_to_redo(earlier, stored, cut_off, can_ask=can_ask)
        stored.work_dir = given.work_dir
        run_id, folder = new_run_folder(Path(given.work_dir), timestamped=not given.no_timestamp)
        copy_run(earlier, folder, lambda run: _begin_again(run, run_id, stored, keys, limits))
    settings: Json = {**given.given(), "redo_truncated": None, "use_cache": str(folder)}
    for holder in () if is_restated else (settings, *settings.get("dataset_args", {}).values()):
        holder.get("generation_config", {}).pop("max_tokens", None)  # The copy has its own now.
    try:
        yield TaskConfig.parse(settings)
    except BaseException:
        for file in (*folder.glob(f"{DATABASE}*"), folder / "run.lock"):
            file.unlink(missing_ok=True)
        if not given.no_timestamp:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _limit(config: TaskConfig, name: str, cut_off: _CutOff) -> int:
    """The one that was given, or else the server's own. 0 if that is not known."""
    given = config.model_spec().generation_for(name).max_tokens
    return given or max(cut_off[name].values(), default=0)


def _raise_limits(stored: TaskConfig, given: TaskConfig, cut_off: _CutOff) -> dict[str, int]:
    """Give `stored` each max_tokens of `given` that is higher. Returns those, by benchmark."""
    raised = {}
    for name in cut_off:
        asked = given.model_spec().generation_for(name).max_tokens or 0
        limit = _limit(stored, name, cut_off)
        if asked > limit and (limit or cut_off[name]):
            raised[name] = asked
    inheriting = {n for n in cut_off if not stored.args_for(n).generation_config.max_tokens}
    usual = given.generation_config.max_tokens or 0
    if inheriting <= raised.keys() and usual > (stored.generation_config.max_tokens or 0):
        stored.generation_config = stored.generation_config.model_copy(update={"max_tokens": usual})
    for name, limit in raised.items():
        if stored.model_spec().generation_for(name).max_tokens != limit:
            stored.set_args(name, generation_config={"max_tokens": limit})
    return raised


def _nothing_to_redo(
    run: StoredRun, stored: TaskConfig, cut_off: _CutOff, *, can_ask: bool
) -> InputError:
    if not can_ask:
        return InputError(f"{run.folder} is a run of {stored.model}, which cannot be asked again.")
    if not any(cut_off.values()):
        return InputError(f"No reply of {run.folder} was cut off, so there is nothing to redo.")
    highest = max(_limit(stored, name, cut_off) for name in cut_off if cut_off[name])
    than = f" than {highest:,}, at which the replies were cut off" if highest else ""
    return InputError(
        f"--redo-truncated needs a higher max_tokens{than}. "
        f"Add --generation-config max_tokens={2 * highest or 'N'}"
    )


def _begin_again(
    run: RunWriter, run_id: str, config: TaskConfig, keys: list[AttemptKey], limits: dict[str, int]
) -> None:
    earlier = run.info()
    run.begin_again(keys, "It was cut off, and is to be asked for again with a higher max_tokens.")
    kept = queries.finished_replies(run)
    note = f"This run keeps {counted(kept, 'reply', 'replies')} of run {earlier['id']}"
    if keys:
        higher = ", ".join(f"{limit:,} for {name}" for name, limit in limits.items())
        note += f", and asks again for {len(keys):,} that were cut off, with max_tokens {higher}"
    run.update_run(
        id=run_id,
        created_at=rows.now(),
        status="interrupted",
        config=stored_form(config),
        notes=[*earlier["notes"], f"{note}."],
        derived_from={
            "run": earlier["id"],
            "kept": kept,
            "asked_again": len(keys),
            "max_tokens": limits,
        },
    )
