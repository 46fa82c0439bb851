"""Saved patches for 15 real SWE-bench instances, against the swebench package on the same images"""

import json
import os
from collections.abc import Iterator
from pathlib import Path

from perf._timing import BENCH, SHARED_DATA, Figure, timed
from tests.support import swe_images
from tests.support.command import write_jsonl

_PYTHON = os.environ.get("BENCH_SWEBENCH_PYTHON")
"""Of an environment that has swebench 5."""
_WORKERS = "2"

# Its containers get no network and no added capability. Their first process ignores the signal to
# stop, so each takes 15 s to; under an init process they stop at once.
_HARNESS = """
import runpy, sys
from docker.models.containers import ContainerCollection

create, init = ContainerCollection.create, sys.argv.pop(1) == "init"
ContainerCollection.create = lambda self, **options: create(
    self, **options | {"network_mode": "none", "cap_add": None, "init": init}
)
runpy.run_module("swebench.harness.run_evaluation", run_name="__main__")
"""

os.environ.update(HF_HUB_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1")


def _patches(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """A saved one for each instance that has one, and otherwise the gold."""
    patches = {row["instance_id"]: row["patch"] for row in rows}
    for file in sorted(SHARED_DATA.glob("replies/swe_bench/*/predictions.jsonl")):
        saved = map(json.loads, file.read_text().splitlines())
        patches |= {
            p["instance_id"]: p["model_patch"] for p in saved if p["instance_id"] in patches
        }
    return [
        {"instance_id": name, "model_name_or_path": "saved", "model_patch": patch}
        for name, patch in patches.items()
    ]


def _bench(folder: Path) -> tuple[float, set[str]]:
    os.environ["BENCH_REFERENCE_CACHE_DIR"] = str(folder / "references")
    given = ["--model", "replay:saved.jsonl", "--dataset-args", "swe_bench.dataset_id=rows.jsonl"]
    done = timed(BENCH, "run", "swe_bench", *given, "--sandbox-workers", _WORKERS, cwd=folder)
    rows = map(json.loads, timed(BENCH, "export", "latest", cwd=folder).stdout.splitlines())
    return done.seconds, {row["problem_id"] for row in rows if row["outcome"] == "correct"}


def _upstream(folder: Path, way: str) -> tuple[float, set[str]]:
    """It reads the file that bench exports."""
    timed(BENCH, "export", "latest", "--format", "predictions", "--output", "p.jsonl", cwd=folder)
    options = ["--dataset_name", "rows.jsonl", "--predictions_path", "p.jsonl", "--run_id", way]
    done = timed(str(_PYTHON), "-c", _HARNESS, way, *options, "--max_workers", _WORKERS, cwd=folder)
    reports = (json.loads(f.read_text()) for f in folder.glob(f"logs/*/{way}/*/*/report.json"))
    return done.seconds, {name for r in reports for name, one in r.items() if one["resolved"]}


def measure(folder: Path) -> Iterator[Figure]:
    if not _PYTHON:
        print("  Skipped: set BENCH_SWEBENCH_PYTHON to a Python that has swebench.")
        return
    rows = list(map(swe_images.build, swe_images.INSTANCES))
    write_jsonl(folder / "rows.jsonl", rows)
    write_jsonl(folder / "saved.jsonl", _patches(rows))
    runs = {
        "bench, trying the gold patches first": _bench(folder),
        "bench, once those are cached": _bench(folder),
        "swebench": _upstream(folder, "usual"),
        "swebench, with no wait to stop": _upstream(folder, "init"),
    }
    assert len({frozenset(resolved) for _, resolved in runs.values()}) == 1, runs
    first, later, theirs, without_wait = (seconds for seconds, _ in runs.values())
    yield from (Figure(label, seconds, "s") for label, (seconds, _) in runs.items())
    yield Figure("resolved by all of them", len(runs["swebench"][1]))
    yield Figure("bench / swebench", later / theirs, "x", at_most=0.5)
    yield Figure("bench with the gold patches / swebench", first / theirs, "x", at_most=0.5)
    yield Figure("bench / swebench with no wait", later / without_wait, "x")
