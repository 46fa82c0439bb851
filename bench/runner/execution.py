"""Carries out a planned task: gets ready, fills the run's backlog, and reports."""

import logging
import platform
import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path

from bench.core.attempts import Work
from bench.core.errors import BenchError, Interrupted
from bench.core.pipeline import Pipeline
from bench.core.records import Json
from bench.core.results import RunResult, Status
from bench.core.secrets import bare_url, has_secrets
from bench.core.version import __version__
from bench.report.files import write_files
from bench.report.progress import show_progress
from bench.runner import sandboxes
from bench.runner.admission import admitted
from bench.runner.analysis import Analyst
from bench.runner.backlog import Backlog
from bench.runner.logs import RunLog
from bench.runner.planning import PlannedRun
from bench.runner.problems import Plan
from bench.runner.references import ReferenceCheck
from bench.runner.reports import make_report
from bench.runner.settings import stored_form
from bench.store import derived
from bench.store.folders import new_run_folder
from bench.store.writer import RunWriter

log = logging.getLogger(__name__)


def execute(task: PlannedRun, run: RunWriter | None, logs: RunLog, stack: ExitStack) -> RunResult:
    """`run` is None for a new run, whose folder is made only once all is ready."""
    generate = task.model is not None
    backlogs = [Backlog(plan, task.config, run, generate=generate) for plan in task.plans]
    if run and not any(backlog.total for backlog in backlogs) and _is_up_to_date(task, run):
        derived.write_config(run)
        return run.result()
    to_solve = [backlog.plan for backlog in backlogs if backlog.to_generate]
    if task.model and to_solve:
        task.model.start()
        if scored := [p for p in to_solve if p.parts.solver.needs_likelihoods(p.samples)]:
            task.model.check_likelihoods(scored[0].parts.context.model.generation_config)
    # What a pack's sandbox says of a reference must not be believed by later runs.
    check_of = partial(ReferenceCheck, scrub=logs.scrub, uses_cache=not task.resources.pins)
    checks = [check_of(one, task.config) for one in backlogs if one.total]
    # Quick faults first, of all benchmarks: trying the references can take long.
    for check in checks:
        check.prepare()
    began = time.monotonic()
    for check in checks:
        check.run()
    return _Execution(task, backlogs, checks, logs, began).run(run, stack)


def _is_up_to_date(task: PlannedRun, run: RunWriter) -> bool:
    """Whether finishing the run again would give the reports and files that it has."""
    info, held = run.info(), run.benchmarks()
    return (
        info["status"] == "complete"
        and not (task.config.rerun_review or task.config.analysis_report)
        and info["config"] == stored_form(task.config)
        and info["versions"]["bench"] == __version__
        and all(benchmark["report"] for benchmark in held.values())
        and all(path.exists() for path in derived.result_files(run))
    )


class _Execution:
    def __init__(
        self,
        task: PlannedRun,
        backlogs: list[Backlog],
        checks: list[ReferenceCheck],
        logs: RunLog,
        began: float,
    ) -> None:
        self._task = task
        self._config = task.config
        self._backlogs = backlogs
        self._checks = checks
        # Before the run is written to, since a sandbox may take long to say.
        self._sandboxes = {check.plan.name: sandboxes.used_by(check.plan) for check in checks}
        for plan in (check.plan for check in checks):
            pools, _ = self._sandboxes[plan.name]
            plan.notes += [
                note for note in sandboxes.notes_on_limits(pools) if note not in plan.notes
            ]
        self._logs = logs
        self._began = began
        self._is_pending_review = task.config.rerun_review
        self._replaced: list[tuple[int, int]] = []

    def run(self, run: RunWriter | None, stack: ExitStack) -> RunResult:
        self._analyst = Analyst(self._task, run)
        stop = threading.Event()
        with _stopping_on_signals(stop) as signalled:
            self._run = stack.enter_context(self._create()) if run is None else run
            if run:
                self._begin()
            self._logs.write_to(self._run.folder / "logs" / "eval_log.log")
            with self._noting_how_it_ended():
                derived.write_config(self._run)
                self._work(stop)
                if signalled:
                    raise KeyboardInterrupt
        self._task.resources.release_sandboxes()
        with self._noting_how_it_ended():
            return self._finish()

    def _create(self) -> RunWriter:
        timestamped = not self._config.no_timestamp
        run_id, folder = new_run_folder(Path(self._config.work_dir), timestamped=timestamped)

        def fill(run: RunWriter) -> None:
            self._run = run
            self._begin()

        return RunWriter.create(folder, run_id, fill)

    def _begin(self) -> None:
        """Store the plan. When grading again, nothing becomes current until all is graded."""
        run = self._run
        with run.transaction():
            held = run.benchmarks()
            for backlog in self._backlogs:
                plan, context = backlog.plan, backlog.plan.parts.context
                context.run_dir = run.folder
                if not plan.is_stored:
                    run.update_benchmark(
                        plan.name,
                        aggregation=context.meta.aggregation,
                        dataset_hashes=context.data.hashes(),
                        notes=plan.notes,
                    )
                    run.plan(plan.name, plan.problems)
                pools, others = self._sandboxes.get(plan.name, ([], []))
                sandbox = sandboxes.merged(pools)
                backlog.grading = run.use_grading(
                    plan.name, backlog.grading, backlog.settings, backlog.scorer_version, sandbox
                )
                run.record_environments(plan.name, [*pools, *others])
                run.begin_again(backlog.to_begin_again, "It had no verdict, and began again.")
                if plan.name in held and held[plan.name]["grading"] != backlog.grading:
                    self._replaced.append((held[plan.name]["grading"], backlog.grading))
            for check in self._checks:
                run.save(check.replies, check.reviews)
            if not self._is_pending_review:
                self._make_current()

    def _make_current(self) -> None:
        model = self._task.model
        versions = {"bench": __version__, "python": platform.python_version()}
        if self._run.info()["model"] not in ("", self._config.model_id):
            derived.remove_results(self._run)
        self._run.update_run(
            model=self._config.model_id,
            status="running",
            config=stored_form(self._config),
            tags=self._config.tags or None,
            selection=self._selection() or None,
            model_identity=self._task.model_identity,
            versions={
                **self._run.info()["versions"],
                **versions,
                **(model.versions if model else {}),
            },
        )
        self._store_notes()
        for backlog in self._backlogs:
            self._run.leave_out(backlog.plan.name, backlog.plan.left_out)
            self._run.update_benchmark(
                backlog.plan.name,
                grading=backlog.grading,
                aggregation=backlog.plan.parts.context.meta.aggregation,
                report=None,
            )

    def _selection(self) -> Json:
        """A resume knows only the ids, so the record of how they were chosen stays as it was."""
        records = dict(self._run.info()["selection"] or {})
        for plan in self._task.plans:
            if plan.is_stored:
                continue
            if not plan.selection:
                records.pop(plan.name, None)
            elif records.get(plan.name, {}).get("problems") != plan.selection["problems"]:
                records[plan.name] = plan.selection
        return records

    def _store_notes(self) -> None:
        """A model may add to its note as it goes. A resume that finds nothing new keeps them."""
        model = self._task.model
        notes = [model.note if model else None, *self._task.resources.helper_notes()]
        if lines := [line for note in notes if note for line in note.splitlines()]:
            is_made_anew = model and model.note and not model.costly
            earlier = [] if is_made_anew else self._run.info()["notes"]
            self._run.update_run(notes=list(dict.fromkeys([*earlier, *lines])))

    def _work(self, stop: threading.Event) -> None:
        backlogs = [backlog for backlog in self._backlogs if backlog.total]
        if not backlogs:
            return
        total = sum(backlog.total for backlog in backlogs)
        title = ", ".join(backlog.plan.name for backlog in backlogs)
        log.info("%s: %d attempts to do in %s", title, total, self._run.folder)
        with show_progress(title, total, self._run.folder) as on_progress:
            Pipeline(
                store=self._run,
                total=total,
                model=self._task.model,
                model_name=self._config.model_id or "",
                grading_threads={b.plan.name: _grading_threads(b.plan) for b in backlogs},
                scrub=self._logs.scrub,
                on_progress=on_progress,
                stop=stop,
            ).run(chain.from_iterable(map(self._attempts_of, backlogs)))

    def _attempts_of(self, backlog: Backlog) -> Iterator[Work]:
        if not backlog.pulls_as_it_goes:
            return backlog.work(self._run)
        check = next(check for check in self._checks if check.plan is backlog.plan)
        return admitted(backlog, check, self._run)

    def _finish(self) -> RunResult:
        run = self._run
        derived.mark_outdated(run)
        with run.transaction():
            self._make_current()
            for backlog in self._backlogs:
                report = make_report(backlog, self._config, run, self._task.model)
                run.update_benchmark(backlog.plan.name, report=report.to_json())
            rows = [report.overall for report in run.result().reports.values()]
            lacking = any(row.pending or row.outcomes["error"] for row in rows)
            self._store_status("incomplete" if lacking else "complete")
        self._is_pending_review = False
        self._analyst.add_to_reports(run)
        result = run.result()
        if self._replaced:
            result.flips = [flip for pair in self._replaced for flip in run.flips(*pair)]
        derived.write_config(run)
        write_files(run, result)
        log.info("The run is %s.", result.status)
        return result

    def _store_status(self, status: Status) -> None:
        spent, self._began = time.monotonic() - self._began, time.monotonic()
        self._run.update_run(status=status, seconds=self._run.info()["seconds"] + spent)

    @contextmanager
    def _noting_how_it_ended(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            raise Interrupted(f"Interrupted. {self._end_early('interrupted')}") from None
        except BenchError as error:
            log.info("The run failed: %s", error)
            error.add_note(self._end_early("failed"))
            raise

    def _end_early(self, status: Status) -> str:
        """Record `status`, and return how to go on."""
        if self._is_pending_review:
            return "The earlier results are unchanged. To finish, run the same command again."
        with suppress(BenchError):  # The store itself may be what failed.
            self._store_status(status)
        command = f"bench run --use-cache {shlex.quote(str(self._run.folder))}"
        if self._config.no_sandbox:
            command += " --no-sandbox"
        if self._config.ray_address:
            command += f" --ray-address {shlex.quote(self._config.ray_address)}"
        elif self._config.executor == "ray":
            command += " --executor ray"
        if self._config.report_to:
            command += f" --report-to {shlex.quote(','.join(self._config.report_to))}"
        given = self._config.given()
        if base_url := self._config.sandbox_manager_config.base_url:
            if base_url.startswith("ssh:"):  # Its user is no secret.
                del given["sandbox_manager_config"]
            else:
                base_url = bare_url(base_url)
            command += f" --sandbox-manager-config {shlex.quote(f'base_url={base_url}')}"
        hidden = has_secrets(given)
        reminder = ", adding your key and headers, which are not stored" if hidden else ""
        return f"Every reply so far is stored. To go on, run this{reminder}:\n  {command}"


def _grading_threads(plan: Plan) -> int:
    return plan.parts.scorer.concurrency(max(problem.repeats for problem in plan.problems))


@contextmanager
def _stopping_on_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Make Ctrl-C and SIGTERM set `stop`, so that neither lands in the middle of a write."""
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # A second signal may come while the first holds the event's lock.
            stop.set()

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                earlier = signal.signal(number, handle) or signal.SIG_DFL
                restore.callback(signal.signal, number, earlier)
        yield received
