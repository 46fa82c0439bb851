"""Has VLMEvalKit's own command evaluate each model, and reads the status that it leaves."""

import json
import os
import shutil
import ssl
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from vlmeval import run
from vlmeval.config import supported_VLM
from vlmeval.smp import LMUDataRoot, collect_run_benchmark_report
from vlmeval.smp.status_report import load_run_status

from bench.core.errors import BenchError, InputError, unknown

Json = dict[str, Any]

_OUTPUT = Path("output")
_JUDGE_IS_DOWN = "OPENAI API is not working"
_REPLY_FILES = ("", "_checkpoint", "_PREV")


def evaluate(settings: Json, folder: Path) -> list[Json]:
    # Importing VLMEvalKit turns certificate checks off, and it unpickles what it downloads.
    ssl._create_default_https_context = ssl.create_default_context
    # It would go on without a judge that is down, and give lower scores.
    warnings.filterwarnings("error", _JUDGE_IS_DOWN)
    for variable in ("MMEVAL_ROOT", "LOCAL_LLM"):  # These would override the settings.
        os.environ.pop(variable, None)
    _register(settings["models"], settings["retry"])
    homes = {}
    if settings["named"]:
        homes[os.path.abspath(LMUDataRoot())] = settings["named"]
    os.chdir(folder)
    if settings["files"]:
        homes[str(folder / "data")] = [_link(Path(file)) for file in settings["files"]]
    if not settings["reuse"] and _OUTPUT.exists():
        shutil.rmtree(_OUTPUT)
    results = []
    for label in settings["models"]:
        _forget_verdicts_on_failed_calls(label)
        for home, datasets in homes.items():
            os.environ["LMUData"] = home  # noqa: SIM112
            _run(label, datasets, settings)
        for name in (name for datasets in homes.values() for name in datasets):
            result = _result(name, label, is_judged=bool(settings["judge_url"]))
            if len(settings["models"]) > 1:
                result.update(benchmark=f"{name}@{label}", model=label)
            results.append(result)
    return results


def _register(models: dict[str, Json], retry: int) -> None:
    usual = dict(supported_VLM)
    for label, given in models.items():
        options = dict(given)
        if (name := options.pop("name")) not in usual:
            raise InputError(f"eval_config.model: {unknown('model', name, usual)}")
        if name == "CustomAPIModel":
            options.setdefault("key", os.environ.get("OPENAI_API_KEY") or "EMPTY")
        if "retry" in getattr(usual[name], "keywords", ()):
            options.setdefault("retry", retry)
        supported_VLM[label] = partial(_build, usual[name], options)


def _build(make: Any, options: Json, **more: Any) -> Any:
    model = make(**options, **more)
    if "api_base" in options:  # For some names it would go to their vendor, with the user's key.
        model.api_base = options["api_base"]
    return model


def _link(file: Path) -> str:
    """VLMEvalKit finds a file only in its data folder, by its name."""
    link = Path("data", file.name)
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(file)
    return file.stem


def _forget_verdicts_on_failed_calls(label: str) -> None:
    """On a resume it makes those calls again, but would keep them marked as wrong."""
    rows = collect_run_benchmark_report(_OUTPUT / label)
    replies = {f"{label}_{row['benchmark']}{end}" for row in rows for end in _REPLY_FILES}
    failed = (r for r in rows if r["infer_failed"] or (r["judge_failed"] and not r["eval_error"]))
    stale = tuple(f"{label}_{row['benchmark']}_" for row in failed)
    for file in (_OUTPUT / label).glob("*.*"):
        if file.name.startswith(stale) and file.stem not in replies:
            file.unlink()


def _run(label: str, datasets: list[str], settings: Json) -> None:
    sys.argv = ["vlmeval"]  # It saves the command line, so the settings go round it.
    args = run.parse_args()
    args.model, args.data, args.work_dir = [label], datasets, str(_OUTPUT.absolute())
    args.limit, args.retry, args.verbose = settings["limit"], settings["retry"], settings["verbose"]
    args.api_nproc = settings["nproc"]
    args.judge = settings["judge"] or "exact_matching"
    # With no address, a dataset that needs a judge would send the replies to OpenAI.
    judge = {"api_base": settings["judge_url"] or "none", "key": settings["judge_key"] or "EMPTY"}
    args.judge_args = json.dumps(judge)
    run.run_task(args)


def _result(name: str, label: str, *, is_judged: bool) -> Json:
    """VLMEvalKit goes on after any failure, and counts a failed call as a wrong answer."""
    status = load_run_status(_OUTPUT / label)["datasets"][name]
    rows = collect_run_benchmark_report(_OUTPUT / label)
    [row] = [row for row in rows if row["benchmark"] == name]
    if row["infer_failed"]:
        failed = f"{row['infer_failed']} of {row['infer_total']} calls to the model failed"
        raise BenchError(f"{name}: {failed}, and it would count them as wrong answers.")
    if _JUDGE_IS_DOWN in (row["eval_error"] or ""):
        raise BenchError("The judge does not answer. Check judge_base_url and judge_key.")
    metrics = status.get("metrics")
    if row["skip_reason"] or row["eval_error"] is not None or not metrics:
        cause = row["skip_reason"] or row["eval_error"]
        hint = "" if is_judged else " If it needs a judge, add `judge` and `judge_base_url`."
        raise BenchError(f"It did not score {name}: {cause or 'it gave no reason'}.{hint}")
    if is_judged and row["judge_failed"]:
        raise BenchError(f"{name}: the judge failed on {row['judge_failed']} of the replies.")
    main = row["primary_metric"] or []
    first = {
        key: metrics[key] for key in ([main] if isinstance(main, str) else main) if key in metrics
    }
    named = {key.removeprefix("split=none|"): value for key, value in {**first, **metrics}.items()}
    return {"benchmark": name, "metrics": named, "problems": row["infer_total"]}
