"""What a tracker is told of a run: its scores and settings, and no problem, reply or key."""

import hashlib
from datetime import datetime
from pathlib import Path

from bench.core.display import main_metrics
from bench.core.options import as_number
from bench.core.records import Json
from bench.report.comparison import AVERAGE
from bench.report.settings import flattened
from bench.report.sides import sides_of
from bench.report.table import make_table
from bench.store.folders import file_name
from bench.store.reader import StoredRun


def scores_of(folder: Path) -> Json:
    with StoredRun(folder) as run:
        [side] = sides_of([run])
        info, result, [row] = run.info(), side.result, make_table([side]).rows
    # So that a selection's score does not join the curve of the whole benchmark.
    names = {name: f"{name}_selection" if name in result.selection else name for name in row.scores}
    average = f"{AVERAGE}_selection" if result.selection else AVERAGE
    metrics: dict[str, float | None] = {}
    finished = {name: one for name, one in result.reports.items() if not one.overall.pending}
    for name, report in finished.items():
        for metric in main_metrics(report):
            score = report.overall.metrics[metric]
            metrics |= _with_interval(f"{names[name]}/{metric}", score.value, score.low, score.high)
        spent = {**row.scores[name].usage, "cost": row.scores[name].cost}
        metrics |= {f"{names[name]}/{key}": amount for key, amount in spent.items() if amount}
    if len(finished) == len(result.reports):
        metrics |= _with_interval(average, row.average.value, row.average.low, row.average.high)
    step = as_number(result.tags.get("step", ""))
    step = int(step) if step is not None and step == int(step) else None
    others = "_".join(f"{k}-{value}" for k, value in sorted(result.tags.items()) if k != "step")
    settings = {name: value for name, value in info["config"].items() if name != "tags"}
    return {
        "key": hashlib.sha256(ascii((info["id"], info["created_at"])).encode()).hexdigest()[:16],
        "name": result.model,
        "folder": str(folder.resolve()),
        "line": file_name(f"{result.model}_{result.run_id}" if step is None else others or "steps"),
        "time": datetime.fromisoformat(info["created_at"]).timestamp(),
        "step": step,
        "tags": result.tags,
        "about": {"run_id": result.run_id, "status": result.status},
        "settings": dict(flattened(settings)),
        "metrics": {name: value for name, value in metrics.items() if value is not None},
    }


def _with_interval(
    name: str, value: float | None, low: float | None, high: float | None
) -> dict[str, float | None]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}
