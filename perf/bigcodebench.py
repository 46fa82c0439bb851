"""Saved BigCodeBench replies, whole command, against bigcodebench 0.2.5 with the same packages"""

import gzip
import json
import os
from collections.abc import Iterator
from pathlib import Path

from bench.benchmarks.bigcodebench.packages import PINS
from bench.core.records import Json
from bench.sandbox.providers.local import usable_cores
from bench.store.reader import StoredRun
from perf._timing import BENCH, SHARED_DATA, Figure, pip_install, timed

_DATASET = SHARED_DATA / "datasets/bigcodebench/BigCodeBench-v0.1.0_hf.jsonl.gz"
_REPLIES = SHARED_DATA / "replies/bigcodebench/qwen2.5-coder-7b/full/completion.jsonl.gz"
# A few tasks take a large share of the time, so a part of the set can give quite another ratio.
_EVERY = int(os.environ.get("BENCH_PERF_EVERY", "1"))
# What it needs to grade. Its other dependencies are for generating, and for remote sandboxes.
_PACKAGES = "bigcodebench==0.2.5 appdirs multipledispatch tempdir termcolor tqdm wget"
_UNUSED = "bigcodebench.generate datasets e2b gradio_client httpx"
# It gets the memory that bench gives. With its own 30 GB, one reply can exhaust the machine.
_UPSTREAM = f"""
import os, sys, unittest.mock
sys.path.append("packages")
sys.modules.update(dict.fromkeys({_UNUSED!r}.split(), unittest.mock.Mock()))
os.environ["BIGCODEBENCH_OVERRIDE_PATH"] = "dataset.jsonl"
from bigcodebench.evaluate import evaluate
evaluate("complete", "full", "samples.jsonl", execution="local", parallel=int(sys.argv[1]),
         save_pass_rate=False, no_gt=True, max_data_limit=4096)
"""


def _rows(path: Path) -> list[Json]:
    with gzip.open(path) as lines:
        return list(map(json.loads, lines))


def _needs(row: Json) -> frozenset[str]:
    return PINS.needed_by(f"{row['complete_prompt']}{row['canonical_solution']}\n{row['test']}")


def _write_sample(folder: Path) -> frozenset[str]:
    """Of the problems that need only the common packages. Returns those packages."""
    common = PINS.with_companions(PINS.common.split())
    rows = [row for row in _rows(_DATASET) if _needs(row) <= common][::_EVERY]
    ids = {row["task_id"] for row in rows}
    replies = [reply for reply in _rows(_REPLIES) if reply["task_id"] in ids]
    for name, chosen in (("dataset.jsonl", rows), ("samples.jsonl", replies)):
        (folder / name).write_text("".join(f"{json.dumps(row)}\n" for row in chosen))
    return common


def measure(folder: Path) -> Iterator[Figure]:
    pip_install(folder, "--no-deps", *_PACKAGES.split())
    build = ["env", "BENCH_OFFLINE=0", BENCH, "images", "build", "--python", PINS.python]
    build += [f"--packages={line}" for line in PINS.lines(_write_sample(folder))]
    image = timed(*build, cwd=folder).stdout.strip()

    theirs = ["docker", "run", "--rm", "--network=none", "--memory=10g", "--tmpfs=/tmp:exec"]
    theirs += [f"--volume={folder}:/work", "--workdir=/work", "--env=XDG_CACHE_HOME=/work/cache"]
    theirs += [image, "python3", "-c", _UPSTREAM, str(usable_cores())]
    ours = [BENCH, "run", "bigcodebench", "--model", "replay:samples.jsonl", "--json"]
    ours += ["--sandbox-type", "docker", "--skip-reference-check"]
    args = {"dataset_id": "dataset.jsonl", "sandbox_config": {"image": image}}
    ours += ["--dataset-args", json.dumps({"bigcodebench": args})]

    upstream, run = timed(*theirs, cwd=folder), timed(*ours, cwd=folder)
    verdicts = json.loads((folder / "samples_eval_results.json").read_text())["eval"]
    with StoredRun(folder / json.loads(run.stdout)["run_dir"]) as stored:
        attempts = stored.attempts("bigcodebench")
        passed = {a.key.problem_id for a in attempts if a.score and a.score.value["acc"]}
    alike = sum((name in passed) == (one["status"] == "pass") for name, [one] in verdicts.items())
    yield Figure(f"bigcodebench, {len(verdicts)} replies", upstream.seconds, "s")
    yield Figure("bench", run.seconds, "s")
    yield Figure("bench / bigcodebench", run.seconds / upstream.seconds, at_most=0.33)
    yield Figure("share of the verdicts that agree", alike / len(verdicts), at_least=0.99)
