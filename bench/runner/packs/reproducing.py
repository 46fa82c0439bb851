"""`bench reproduce`: grades a pack's replies again, or asks a model all that its run asked."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path

from bench.core.errors import BenchError, InputError, Interrupted
from bench.core.results import RunResult
from bench.core.specs import Pinned, Pins
from bench.report.reproduction import Reproduction, reproduction
from bench.report.text import inert
from bench.runner.config import TaskConfig
from bench.runner.packs import manifest as layout
from bench.runner.packs.archive import Pack, Unsound, open_pack
from bench.runner.packs.checked_run import copy_checked
from bench.runner.packs.resources import PackResources
from bench.runner.packs.trust import PackedSettings
from bench.runner.planning import Supplies
from bench.runner.resume import reword_starting_anew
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
        pack = stack.enter_context(open_pack(source, most_bytes))
        run_id, folder = stack.enter_context(_run_folder(pack, given))
        unpacked = folder.absolute() / _UNPACKED
        pack.unpack(unpacked)
        packed = stack.enter_context(_packed_run(pack, unpacked))
        settings = PackedSettings(packed.info()["config"], unpacked, is_trusted=is_trusted)
        notes = []
        if settings.withheld:
            notes.append(f"The pack asks for {', '.join(settings.withheld)}, which needs --trust.")
            log.warning("%s", inert(notes[0]))
        sandbox_type = _load_images(pack, unpacked, given.sandbox_type, stack)
        given = TaskConfig.parse(
            {**given.given(), "sandbox_type": sandbox_type, "offline": not is_trusted}
        )
        names_judge = bool(given.judge_model_args.given())
        judged_in = None if names_judge or given.model else packed
        pins = Pins(_pins(pack, unpacked), may_build=is_trusted)
        resources = partial(PackResources, pins=pins, judged_in=judged_in)
        with _with_own_advice():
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
    """A model's is the same until it is complete, so that what was paid for is gone on with."""
    work_dir = Path(given.work_dir)
    if given.model:
        model = file_name(given.model_id or short_name(given.model))
        name = f"{file_name(pack.source.stem)}_{pack.digest[:6]}_{model}"
        folders = (work_dir / (f"{name}_{n}" if n > 1 else name) for n in count(1))
        work_dir = next(folder for folder in folders if not _is_complete(folder))
    run_id, folder = new_run_folder(work_dir, timestamped=not given.model)
    RunLock(folder).release()  # Another process may be using what it has unpacked there.
    shutil.rmtree(folder / _UNPACKED, ignore_errors=True)
    try:
        yield run_id, folder
    finally:
        if not holds_run(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _is_complete(folder: Path) -> bool:
    if not holds_run(folder):
        return False
    with StoredRun(folder) as run:
        return run.status() == "complete"


def _packed_run(pack: Pack, unpacked: Path) -> StoredRun:
    (folder := unpacked / "checked").mkdir()
    try:
        copy_checked(unpacked / layout.RUN, folder)
    except InputError as error:
        raise Unsound(pack.source, f"its run cannot be read ({str(error).rstrip('.')})") from None
    (unpacked / layout.DATABASE).unlink()
    return StoredRun(folder)


def _pins(pack: Pack, unpacked: Path) -> dict[str, Pinned]:
    return {
        asked: pin._replace(place=str(unpacked / pin.place)) if pin.kind == "folder" else pin
        for asked, pin in pack.manifest.pins.items()
    }


def _load_images(pack: Pack, unpacked: Path, asked: str | None, stack: ExitStack) -> str | None:
    """They stay until `stack` closes. Returns the type of sandbox to use, if that is settled."""
    ids = {pin.place for pin in pack.manifest.pins.values() if pin.kind == "image"}
    sandbox_type, images = asked or pack.manifest.sandbox_type, unpacked / layout.IMAGES
    stack.callback(images.unlink, missing_ok=True)
    if not ids or sandbox_type != "docker":
        return sandbox_type
    try:
        api = stack.enter_context(engine.connect())
    except NoEngine:
        if asked:
            raise
        log.warning("Docker does not answer, so the pack's images are not used.")
        return None
    try:
        check_size = partial(pack.check_size, target=None)
        stack.enter_context(untrusted.loaded(api, images, ids, check_size))
    except untrusted.Refused as error:
        raise Unsound(pack.source, f"{layout.IMAGES} {error}") from None
    return sandbox_type


def _copy(packed: StoredRun, folder: Path, run_id: str, settings: PackedSettings) -> None:
    config = settings.to_grade_again(was_judged=queries.was_judged(packed))
    config.work_dir = str(folder.parent)

    def change(run: RunWriter) -> None:
        earlier = packed.info()["id"]
        run.update_run(id=run_id, created_at=rows.now(), config=stored_form(config))
        run.update_run(derived_from={"run": earlier, "kept": queries.finished_replies(run)})

    copy_run(packed, folder, change)
    if (images := folder / _UNPACKED / layout.RUN / "images").is_dir():
        images.rename(folder / "images")


def _grade_again(folder: Path, given: TaskConfig, supplies: Supplies) -> RunResult:
    config = TaskConfig.parse({**given.given(), "use_cache": str(folder), "rerun_review": True})
    return carry_out(config, supplies)


@contextmanager
def _with_own_advice() -> Iterator[None]:
    """A plain resume would lack the pack's images, and this command has other options."""
    again = "To go on, run the same command again."
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(f"Interrupted. {again}") from None
    except BenchError as error:
        reword_starting_anew(error, "start anew with another --model-id")
        if hasattr(error, "__notes__"):
            error.__notes__ = [again]
        raise
