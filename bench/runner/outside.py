"""A run that another tool carries out: `--eval-backend`."""

import logging
import platform
import shlex
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from bench.adapters.backends import process
from bench.adapters.backends.job import Job
from bench.adapters.backends.results import parse_results, store_result
from bench.core.errors import BenchError, InputError, Interrupted
from bench.core.records import Json
from bench.core.results import RunResult, Status
from bench.core.secrets import Scrubber, first_hidden, is_tool_secret, without_secrets
from bench.core.version import __version__
from bench.report.files import write_files
from bench.runner import backends
from bench.runner.config import TaskConfig
from bench.runner.logs import RunLog
from bench.store import derived, tables
from bench.store.folders import new_run_folder
from bench.store.writer import RunWriter

log = logging.getLogger(__name__)

_PLACE_KEYS = ("python", "work_dir", "api_base", "openai_api_base", "judge_base_url")


def preview_outside(config: TaskConfig) -> Json:
    job = backends.make_job(config, backends.read_settings(config))
    process.find_python(job)
    return {"settings": _stored_form(config, job), "benchmarks": []}


def run_outside(config: TaskConfig, logs: RunLog, stack: ExitStack) -> RunResult:
    """`config.eval_config` is data by now, and `config.use_cache` a folder."""
    if config.use_cache:
        run = stack.enter_context(RunWriter(Path(config.use_cache)))
        config = _as_before(config, run.info()["config"])
        if run.status() == "complete":
            backends.refuse_other_options(config)
            if config.tags:
                run.update_run(
                    config={**run.info()["config"], "tags": config.tags}, tags=config.tags
                )
            return _write_files(run)
    job = backends.make_job(config, backends.read_settings(config))
    python = process.find_python(job)
    if config.use_cache:
        [waiting] = run.benchmarks().values()
        if waiting["dataset_hashes"] != job.dataset_hashes:
            raise InputError("The data has changed since that run. Start a new one.")
    else:
        run = stack.enter_context(_create(config, job))
    run.update_run(status="running", config=_stored_form(config, job), tags=config.tags or None)
    logs.write_to(run.folder / "logs" / "eval_log.log")
    derived.write_config(run)
    log.info("Handing the run to %s in %s", job.tool.name, python)
    began, scrub = time.monotonic(), Scrubber(config.given())
    try:
        answer = process.run_driver(job, python, run.folder, scrub, offline=config.is_offline)
        _store(run, job, scrub.data(answer), began)
    except KeyboardInterrupt:
        raise Interrupted(f"Interrupted. {_end_early(run, 'interrupted', began)}") from None
    except BenchError as error:
        log.info("The run failed: %s", error)
        advice = _end_early(run, "failed", began)
        if not isinstance(error, InputError):
            error.add_note(advice)
        raise
    return _write_files(run)


def _as_before(given: TaskConfig, stored: Json) -> TaskConfig:
    """A tool reuses what it finds in its folder, so it must be asked for the same again."""
    if stored.get("eval_backend", "Native") == "Native":
        raise InputError(f"That run is not {given.eval_backend}'s. Drop --use-cache.")
    if given.rerun_review:
        raise InputError(
            f"{stored['eval_backend']} graded this run, so --rerun-review cannot. Start a new one."
        )
    config = TaskConfig.parse({**stored, **given.given(), "model_id": stored["model_id"]})
    config.tags = stored.get("tags", {}) | given.tags
    now = without_secrets(config.given())
    is_same = _what_is_asked(now["eval_config"]) == _what_is_asked(stored["eval_config"])
    if not is_same or now["eval_backend"] != stored["eval_backend"]:
        raise InputError(
            "These are not the back end and the --eval-config of that run, and only keys, "
            "addresses and `python` may change. Start a new run without --use-cache."
        )
    return config


def _what_is_asked(value: object) -> object:
    if isinstance(value, list):
        return list(map(_what_is_asked, value))
    if not isinstance(value, dict):
        return value
    return {
        name: _what_is_asked(item)
        for name, item in value.items()
        if name not in _PLACE_KEYS and not is_tool_secret(name)
    }


def _stored_form(config: TaskConfig, job: Job) -> Json:
    settings = config.model_dump(mode="json", include={"eval_backend", "eval_config"})
    tags = {"tags": config.tags} if config.tags else {}
    return without_secrets({"model_id": job.model, **settings, **tags})


def _create(config: TaskConfig, job: Job) -> RunWriter:
    work_dir = config.work_dir
    if "work_dir" not in config.model_fields_set:
        work_dir = job.work_dir or work_dir
    run_id, folder = new_run_folder(Path(work_dir), timestamped=not config.no_timestamp)

    def fill(run: RunWriter) -> None:
        run.update_run(model=job.model, config=_stored_form(config, job))
        # It stands in the lists of runs until the tool has said what its benchmarks are.
        run.update_benchmark(
            job.tool.name, aggregation="mean", dataset_hashes=job.dataset_hashes, notes=[]
        )

    return RunWriter.create(folder, run_id, fill)


def _store(run: RunWriter, job: Job, answer: Json, began: float) -> None:
    results = parse_results(answer["results"], job.tool.name)
    versions = {"bench": __version__, "python": platform.python_version(), **answer["versions"]}
    with run.transaction() as connection:
        connection.execute(tables.benchmark.delete())
        for result in results:
            store_result(run, result, job.tool.name, job.dataset_hashes)
        run.update_run(versions=versions)
        _note(run, "complete", began)


def _note(run: RunWriter, status: Status, began: float) -> None:
    run.update_run(status=status, seconds=run.info()["seconds"] + time.monotonic() - began)


def _end_early(run: RunWriter, status: Status, began: float) -> str:
    with suppress(BenchError):  # The store itself may be what failed.
        _note(run, status, began)
    command = f"bench run --use-cache {shlex.quote(str(run.folder))}"
    if first_hidden(run.info()["config"], ""):
        command += " --eval-config FILE"
    return f"The tool keeps its own files in the run. To have it go on:\n  {command}"


def _write_files(run: RunWriter) -> RunResult:
    result = run.result()
    derived.write_config(run)
    write_files(run, result)
    return result
