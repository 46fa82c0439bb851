"""The saved HumanEval+ replies, whole command, against EvalPlus 0.3.1 with as many workers"""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.datasets.text import open_bytes
from bench.sandbox.providers.local import usable_cores
from perf._timing import BENCH, SHARED_DATA, Figure, pip_install, timed

_DATASET = SHARED_DATA / "older" / "HumanEvalPlus-v0.1.9.jsonl.gz"
_REPLIES = SHARED_DATA / "replies" / "humaneval_plus" / "qwen2.5-coder-7b.jsonl.gz"
# What EvalPlus needs to grade. Its other dependencies are for generating, and take gigabytes.
_PACKAGES = "evalplus==0.3.1 appdirs multipledispatch psutil tempdir termcolor tqdm wget"
_EVALPLUS = """
import sys, unittest.mock
sys.path.insert(0, "packages")
sys.modules["evalplus.codegen"] = sys.modules["datasets"] = unittest.mock.Mock()
from evalplus.evaluate import evaluate
evaluate("humaneval", "samples.jsonl", parallel=int(sys.argv[1]))
"""


def measure(folder: Path) -> Iterator[Figure]:
    pip_install(folder, "--no-deps", *_PACKAGES.split())
    for source, name in ((_DATASET, "dataset.jsonl"), (_REPLIES, "samples.jsonl")):
        with open_bytes(source) as packed, (folder / name).open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    theirs = ["env", f"XDG_CACHE_HOME={folder}", "HUMANEVAL_OVERRIDE_PATH=dataset.jsonl"]
    theirs += [sys.executable, "-c", _EVALPLUS, str(usable_cores())]
    ours = ["env", f"BENCH_CACHE_DIR={folder / 'bench'}", BENCH, "run", "humaneval_plus", "--json"]
    ours += ["--model", "replay:samples.jsonl", "--sandbox-type", "docker"]
    ours += ["--dataset-args", "humaneval_plus.dataset_id=dataset.jsonl"]

    timed(BENCH, "images", "build", cwd=folder)
    for state in ("cold", "warm"):
        upstream, run = timed(*theirs, cwd=folder), timed(*ours, cwd=folder)
        os.remove(folder / "samples_eval_results.json")  # EvalPlus would reuse it.
        assert run.result()["outcomes"]["correct"] == 87
        yield Figure(f"EvalPlus, {state}", upstream.seconds, "s")
        yield Figure(f"bench, {state}", run.seconds, "s")
        yield Figure(f"bench / EvalPlus, {state}", run.seconds / upstream.seconds, at_most=0.5)
        yield Figure(f"peak memory of EvalPlus, {state}", upstream.peak_megabytes, "MB")
        yield Figure(f"peak memory of the bench process, {state}", run.peak_megabytes, "MB")
