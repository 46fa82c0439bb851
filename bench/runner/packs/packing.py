"""`bench pack`: gets a run ready as if to grade it again, and keeps all that this took."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from bench.adapters.harbor.scorer import Verifier
from bench.core.environment_scorer import EnvironmentScorer
from bench.core.errors import BenchError, InputError
from bench.core.records import Json
from bench.core.secrets import Scrubber, keys_in_environment
from bench.core.specs import Pins
from bench.core.version import __version__
from bench.paths import temporary_folder
from bench.report.text import counted
from bench.runner import readiness, sandboxes
from bench.runner.config import TaskConfig
from bench.runner.logs import RunLog
from bench.runner.packs import archive
from bench.runner.packs import manifest as layout
from bench.runner.packs.contents import Contents, noting_opened_files
from bench.runner.packs.inputs import Inputs
from bench.runner.packs.keys import check_run
from bench.runner.packs.manifest import Manifest
from bench.runner.packs.resources import PackResources
from bench.runner.planning import Supplies, plan_resume
from bench.runner.problems import Plan
from bench.sandbox import engine
from bench.sandbox.images import archives
from bench.store import queries
from bench.store.copying import copy_run
from bench.store.folders import DATABASE
from bench.store.reader import StoredRun

SHARING = (
    "A dataset's licence may not let you share its problems, answers, tests or files, and some "
    "authors ask that theirs be kept off the web. Check before you pass the pack on."
)


def pack(folder: Path, output: Path, *, with_images: bool) -> Contents:
    with ExitStack() as stack:
        stack.enter_context(RunLog(Scrubber({}), debug=False, is_kept=False))
        run = stack.enter_context(StoredRun(folder))
        scratch = Path(stack.enter_context(temporary_folder()))
        contents, pins = Contents(Manifest(bench=__version__)), Pins()
        if run.status() != "complete":
            contents.warnings.append(f"The run is {run.status()}: some attempts have no verdict.")
        inputs = Inputs(run, contents)
        with noting_opened_files() as opened:
            for plan in _plans(run, pins, stack):
                if with_images:
                    _pin_sandboxes(plan, run, contents)
                    contents.warnings += _never_again(plan, run)
                inputs.add_benchmark(plan)
        inputs.add_code(opened)
        inputs.add_agent()
        if with_images:
            _add_sandboxes(pins, contents, scratch)

        notice = "\n".join([*contents.notice, SHARING, ""])
        (scratch / layout.NOTICE).write_text(notice, "utf-8", "backslashreplace")
        contents.add_file(layout.NOTICE, scratch / layout.NOTICE)
        copy_run(run, scratch, lambda copy: copy.update_run(config=inputs.settings()))
        contents.add_file(layout.DATABASE, scratch / DATABASE)
        for image in (folder / "images").glob("*.png"):
            contents.add_file(f"{layout.RUN}/images/{image.name}", image)
        keys = keys_in_environment(inputs.variables)
        check_run(scratch / DATABASE, keys)
        archive.write(output, contents.manifest, contents.sources, keys)
    return contents


def _plans(run: StoredRun, pins: Pins, stack: ExitStack) -> list[Plan]:
    if (backend := run.info()["config"].get("eval_backend", "Native")) != "Native":
        raise InputError(f"{backend} graded this run, so bench cannot. Share the run's folder.")
    types = set((run.result().sandbox or "").split(", "))
    sandbox_type = next((kind for kind in ("docker", "bubblewrap") if kind in types), None)
    # Offline, since an image that was made anew would not be the run's.
    given = TaskConfig(rerun_review=True, offline=True, sandbox_type=sandbox_type)
    supplies = Supplies(resources=partial(PackResources, pins=pins, judged_in=run))
    return plan_resume(given, run, stack, supplies).plans


def _pin_sandboxes(plan: Plan, run: StoredRun, contents: Contents) -> None:
    """Asking for each of them pins the images and folders that it takes."""
    if not (plan.parts.scorer.runs_programs or plan.parts.uses_environments):
        return
    try:
        found = {str(one.get("image_id")): one["type"] for one in _sandboxes_of(plan)}
    except BenchError as error:
        error.add_note("To pack the run without its images and environments, add --no-images.")
        raise
    contents.manifest.sandbox_type = next(iter(found.values()), None)
    graded_in = queries.current_gradings(run).get(plan.name, {}).get("sandbox")
    if graded_in and not set(str(graded_in.get("image_id")).split(", ")) <= found.keys():
        contents.warnings.append(f"{plan.name} was graded in another sandbox than the packed one.")


def _never_again(plan: Plan, run: StoredRun) -> Iterator[str]:
    if not isinstance(scorer := plan.parts.scorer, EnvironmentScorer):
        return
    states = (one.state for one in run.attempts(plan.name) if one.state and one.score)
    if lost := [state.sample.id for state in states if scorer.can_never_score_again(state)]:
        yield (
            f"{counted(len(lost), 'attempt')} of {plan.name}, such as one at {lost[0]}, did not "
            "keep all that grading takes. `bench reproduce` may be unable to check those."
        )


def _sandboxes_of(plan: Plan) -> Iterator[Json]:
    parts, scorer, context = plan.parts, plan.parts.scorer, plan.parts.context
    context.samples = plan.samples
    readiness.prepare(parts, plan.kept, solves=False, can_spare=lambda problem: True)
    for sample in (problem.sample for problem in plan.kept):
        yield sandboxes.describe(parts, sample)
        for spec in scorer.other_specs(sample) if isinstance(scorer, Verifier) else ():
            yield context.resources.environments().check(spec)


def _add_sandboxes(pins: Pins, contents: Contents, scratch: Path) -> None:
    for asked, pin in pins.held.items():
        contents.manifest.pins[asked] = pin
        if pin.kind == "folder":
            place, folder = contents.new_folder(layout.ENVIRONMENTS), Path(pin.place)
            contents.add_tree(place, folder, sorted(folder.rglob("*")))
            contents.manifest.pins[asked] = pin._replace(place=place)
    if ids := sorted({pin.place for pin in pins.held.values() if pin.kind == "image"}):
        with engine.connect() as api, engine.explained("The images could not be saved"):
            archives.write(api, ids, scratch / layout.IMAGES)
        contents.add_file(layout.IMAGES, scratch / layout.IMAGES)
    if count := len({pin.place for pin in pins.held.values()}):
        held = counted(count, "image" if ids else "environment")
        contents.notice.append(f"{held}, with other people's software under its own licences.")
