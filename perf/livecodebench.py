"""o1-mini's LiveCodeBench replies, whole command, against EvalScope 1.14.1 with as many workers"""

import json
import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from bench.datasets.files import read_rows
from bench.sandbox import engine
from bench.sandbox.images.maker import ImageMaker
from bench.sandbox.providers.local import usable_cores
from bench.store.reader import StoredRun
from perf._timing import BENCH, SHARED_DATA, Figure, pip_install, timed

_DATASET = SHARED_DATA / "datasets" / "livecodebench" / "release_v5_recovered.jsonl.gz"
_REPLIES = SHARED_DATA / "replies" / "livecodebench" / "o1-mini.jsonl"
_EVERY = int(os.environ.get("BENCH_PERF_EVERY", "15"))
# These rows have about 3 tests each, and upstream's have many more. bench forks for each test.
_COPIES_OF_EACH_TEST = (1, 10)
# What EvalScope needs to be imported. Its other dependencies are for generating and downloading.
_PACKAGES = (
    "aiohttp colorlog datasets docstring_parser editdistance filelock filetype jinja2 jsonlines "
    "jsonschema more_itertools openai pandas pillow pydantic python-dotenv pyyaml requests rich "
    "tabulate tqdm"
)
# The calls of its adapter, which by default runs programs with no sandbox.
_EVALSCOPE = """
import json, sys
from concurrent.futures import ThreadPoolExecutor

if __name__ == "__main__":
    from evalscope.benchmarks.live_code_bench.evaluate_utils import codegen_metrics
    from evalscope.benchmarks.live_code_bench.extract_utils import extract_code_generation
    from evalscope.benchmarks.live_code_bench.load_utils import transform

    def passes(row, reply):
        tests = [{"input_output": transform(json.loads(row))["evaluation_sample"]}]
        code = [[extract_code_generation(json.loads(reply)["completion"])]]
        metrics = codegen_metrics(tests, code, k_list=[1], num_process_evaluate=1, timeout=6)[0]
        return bool(metrics["pass@1"] > 0)

    with ThreadPoolExecutor(int(sys.argv[1])) as pool:
        print(json.dumps(list(pool.map(passes, open("rows.jsonl"), open("replies.jsonl")))))
"""


def measure(folder: Path) -> Iterator[Figure]:
    pip_install(folder, "--only-binary=:all:", "--no-deps", "evalscope==1.14.1")
    pip_install(folder, "--only-binary=:all:", *_PACKAGES.split())
    (folder / "grade.py").write_text(_EVALSCOPE)
    folder.chmod(0o755)
    with closing(engine.connect()) as api, closing(ImageMaker(offline=True)) as images:
        image = images.chosen(api, None).id
    # It runs the replies as they are, so all of it runs in a container with no network.
    theirs = ["docker", "run", "--rm", "--network=none", "--read-only", "--tmpfs=/tmp:mode=1777"]
    theirs += ["--user=65534", "--cap-drop=ALL", "--memory=8g", "--pids-limit=256"]
    theirs += [f"--volume={folder}:/job:ro", "--workdir=/job", "--env=PYTHONPATH=/job/packages"]
    theirs += ["--env=HOME=/tmp", "--env=DO_NOT_TRACK=1", "--env=HF_HUB_DISABLE_TELEMETRY=1"]
    theirs += ["--entrypoint=python3", image, "grade.py", str(usable_cores())]
    ours = [BENCH, "run", "livecodebench", "--json", "--sandbox-type", "docker"]
    ours += ["--model", "replay:replies.jsonl"]
    ours += ["--dataset-args", "livecodebench.dataset_id=rows.jsonl"]

    for copies in _COPIES_OF_EACH_TEST:
        ids, tests = _write_files(folder, copies)
        upstream, run = timed(*theirs, cwd=folder), timed(*ours, cwd=folder)
        with StoredRun(folder / json.loads(run.stdout)["run_dir"]) as stored:
            attempts = stored.attempts("livecodebench")
            passed = {a.key.problem_id for a in attempts if a.score and a.score.value["acc"]}
        verdicts = zip(ids, json.loads(upstream.stdout.splitlines()[-1]), strict=True)
        alike = sum((name in passed) == passes for name, passes in verdicts) / len(ids)
        job = f"{len(ids)} replies, {tests} tests"
        yield Figure(f"EvalScope, {job}", upstream.seconds, "s")
        yield Figure(f"bench, {job}", run.seconds, "s")
        yield Figure("bench / EvalScope", run.seconds / upstream.seconds, at_most=0.5)
        yield Figure("share of the verdicts that agree", alike, at_least=0.95)


def _write_files(folder: Path, copies: int) -> tuple[list[str], int]:
    """Returns the problems' ids, and how many tests they have."""
    replies = {row["task_id"]: row for row in read_rows(_REPLIES)}
    # A few rows have upstream's packed tests, which cannot be copied as they are.
    rows = [row for row in read_rows(_DATASET) if row["private_test_cases"].startswith("[")]
    rows = [row for row in rows[::_EVERY] if row["public_test_cases"] != "[]"]
    tests = 0
    for row in rows:
        public, private = (json.loads(row[f"{kind}_test_cases"]) for kind in ("public", "private"))
        row["private_test_cases"] = json.dumps(private + (public + private) * (copies - 1))
        tests += len(public + private) * copies
    ids = [row["question_id"] for row in rows]
    for name, lines in (("rows.jsonl", rows), ("replies.jsonl", [replies[name] for name in ids])):
        (folder / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    return ids, tests
