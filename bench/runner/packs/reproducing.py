"""`bench reproduce`: grades a pack's replies again, or asks a model all that its run asked."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

from bench.core.errors import BenchError, InputError, Interrupted
from bench.core.results import RunResult
from bench.core.specs import Pins
from bench.report.reproduction import Reproduction, reproduction
from bench.runner.config import TaskConfig
from bench.runner.packs import manifest as layout
from bench.runner.packs.archive import Pack, Unsound, open_pack
from bench.runner.packs.resources import PackResources
from bench.runner.packs.trust import PackedSettings
from bench.runner.planning import Supplies
from bench.runner.settings import inherited, short_name, stored_form
from bench.runner.task import carry_out, placed_in
from bench.sandbox import engine
from bench.sandbox.engine.connection import NoEngine
from bench.sandbox.images import untrusted
from bench.store import queries, rows
from bench.store.copying import copy_run
from bench.store.folders import RunLock, file_name, holds_run, new_run_folder
from bench.store.reader import StoredRun
from bench.store.writer import RunWriter

log = logging.getLogger(__name__)

_UNPACKED = "pack"


def reproduce(
    source: Path, given: TaskConfig, *, is_trusted: bool, most_bytes: int | None
) -> Reproduction:
    """`given` holds the options for the model, the judge, the sandbox and the folder."""
    with ExitStack() as stack:
        pack = stack.enter_context(open_pack(source))
        run_id, folder = stack.enter_context(_run_folder(pack, given))
        unpacked = folder.absolute() / _UNPACKED
        pack.unpack(unpacked, most_bytes)
        packed = stack.enter_context(_packed_run(pack, unpacked))
        settings = PackedSettings(packed.info()["config"], unpacked, is_trusted=is_trusted)
        notes = _notes(settings)
        given = given.model_copy()
        given.offline = not is_trusted
        pins = _sandboxes(pack, unpacked, given, notes, stack)
        # What a stranger's sandbox says of a reference must not be believed by later runs.
        references = {"BENCH_REFERENCE_CACHE_DIR": str(unpacked / "references")}
        stack.enter_context(mock.patch.dict(os.environ, references))
        names_judge = bool(given.judge_model_args.given())
        judged_in = None if names_judge or given.model else packed
        resources = partial(PackResources, pins=pins, judged_in=judged_in)
        with _to_be_repeated():
            if given.model:
                config = inherited(settings.to_repeat(names_judge=names_judge), given)
                supplies = Supplies(resources, packed, has_all_settings=True)
                result = carry_out(placed_in(folder, config), supplies)
            else:
                _copy(packed, folder, run_id, settings)
                result = _grade_again(folder, given, Supplies(resources))
        if judged_in and queries.was_judged(packed):
            notes.append(
                "The judge's stored replies were read again. --judge-model-args asks anew."
            )
        with StoredRun(folder) as run:
            return reproduction(packed, run, result, notes, is_repeat=bool(given.model))


@contextmanager
def _run_folder(pack: Pack, given: TaskConfig) -> Iterator[tuple[str, Path]]:
    """A model's is always the same, so that the same command goes on with what was paid for."""
    work_dir = Path(given.work_dir)
    if given.model:
        model = given.model_id or short_name(given.model)
        work_dir /= f"{file_name(pack.source.stem)}_{pack.digest[:6]}_{file_name(model)}"
    run_id, folder = new_run_folder(work_dir, timestamped=not given.model)
    RunLock(folder).release()  # Another process may be using what it has unpacked there.
    shutil.rmtree(folder / _UNPACKED, ignore_errors=True)
    try:
        yield run_id, folder
    finally:
        if not holds_run(folder):
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _packed_run(pack: Pack, unpacked: Path) -> Iterator[StoredRun]:
    """Its rows in tables of our own making, so that no trigger or view of the pack's is used."""
    folder = unpacked / "checked"
    folder.mkdir()
    try:
        with StoredRun(unpacked / layout.RUN) as theirs:
            copy_run(theirs, folder, RunWriter.drop_other_gradings)
        (unpacked / layout.DATABASE).unlink()
        with StoredRun(folder) as run:
            run.result()
    except (InputError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise Unsound(pack.source, f"its run cannot be read ({str(error).rstrip('.')})") from None
    with StoredRun(folder) as run:
        yield run


def _notes(settings: PackedSettings) -> list[str]:
    if not settings.withheld:
        return []
    return [f"The pack asks for {', '.join(settings.withheld)}, which only --trust grants."]


def _sandboxes(
    pack: Pack, unpacked: Path, given: TaskConfig, notes: list[str], stack: ExitStack
) -> Pins:
    """Load the images until `stack` closes, and set the type of sandbox in `given`."""
    pins = {
        key: pin._replace(place=str(unpacked / pin.place)) if pin.kind == "folder" else pin
        for key, pin in pack.manifest.pins.items()
    }
    ids = {pin.place for pin in pins.values() if pin.kind == "image"}
    is_named = given.sandbox_type is not None
    given.sandbox_type = given.sandbox_type or pack.manifest.sandbox_type
    images = unpacked / layout.IMAGES
    stack.callback(images.unlink, missing_ok=True)
    if not ids or given.sandbox_type != "docker":
        return pins
    try:
        api = stack.enter_context(engine.connect())
    except NoEngine:
        if is_named:
            raise
        given.sandbox_type = None
        notes.append("Docker does not answer, so the pack's images were not used.")
        return pins
    try:
        stack.enter_context(untrusted.loaded(api, images, ids))
    except untrusted.Refused as error:
        raise Unsound(pack.source, f"{layout.IMAGES} {error}") from None
    return pins


def _copy(packed: StoredRun, folder: Path, run_id: str, settings: PackedSettings) -> None:
    config = settings.to_grade_again(was_judged=queries.was_judged(packed))
    config.work_dir = str(folder.parent)

    def change(run: RunWriter) -> None:
        earlier = packed.info()["id"]
        run.update_run(id=run_id, created_at=rows.now(), config=stored_form(config))
        run.update_run(derived_from={"run": earlier, "kept": queries.finished_replies(run)})

    copy_run(packed, folder, change)
    if (images := packed.folder.parent / layout.RUN / "images").is_dir():
        images.rename(folder / "images")


def _grade_again(folder: Path, given: TaskConfig, supplies: Supplies) -> RunResult:
    config = TaskConfig.parse({**given.given(), "use_cache": str(folder), "rerun_review": True})
    return carry_out(config, supplies)


@contextmanager
def _to_be_repeated() -> Iterator[None]:
    """A plain resume would lack the pack's images."""
    again = "To go on, run the same command again."
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(f"Interrupted. {again}") from None
    except BenchError as error:
        if hasattr(error, "__notes__"):
            error.__notes__ = [again]
        raise
