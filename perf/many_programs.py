"""CodeGen-16B's 16,400 HumanEval programs, whole command, once; then that run's pages"""

import gzip
import json
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from perf import _human_eval
from perf._timing import BENCH, SHARED_DATA, Figure, timed

_REPLIES = SHARED_DATA / "replies" / "humaneval" / "codegen-16b-100-samples.jsonl.gz"
_PAGE_LOADS = 5


def measure(folder: Path) -> Iterator[Figure]:
    with gzip.open(_REPLIES) as lines:
        rows = sorted(map(json.loads, lines), key=lambda row: int(row["task_id"].split("/")[1]))
    (folder / "samples.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))

    timed(BENCH, "images", "build", cwd=folder)
    options = ["--model", "replay:samples.jsonl", "--sandbox-type", "docker", "--json"]
    run = timed(BENCH, "run", "humaneval", *options, cwd=folder)
    exported = timed(BENCH, "export", "latest", cwd=folder).stdout.rstrip("\n").split("\n")
    ours = [json.loads(line)["outcome"] == "correct" for line in exported]
    differing = sum(row["passed"] != passed for row, passed in zip(rows, ours, strict=True))
    yield Figure("bench", run.seconds, "s")
    yield Figure("verdicts unlike the published ones", differing, at_most=0)
    yield from _pages(folder / json.loads(run.stdout)["run_dir"])

    seconds, theirs = _human_eval.evaluate(folder)
    yield Figure("human-eval, 2 workers", seconds, "s")
    unlike = [
        f"{row['task_id']}, where human-eval says {result!r:.80}"
        for row, passed, result in zip(rows, ours, theirs, strict=True)
        if passed != (result == "passed")
    ]
    yield Figure("verdicts unlike human-eval's", len(unlike))
    for difference in unlike:
        print(f"    {difference}")
    yield Figure("bench / human-eval", run.seconds / seconds, at_most=0.3)


def _pages(run: Path) -> Iterator[Figure]:
    size = (run / "reports" / "report.html").stat().st_size / 1e6
    yield Figure("report.html, 16,400 attempts", size, "MB", at_most=10)
    command = [BENCH, "view", str(run), "--port", "0"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as viewer,
        sync_playwright() as playwright,
    ):
        try:
            assert viewer.stdout
            address = viewer.stdout.readline().decode().strip()
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            rounds = []
            for _ in range(_PAGE_LOADS):
                page.goto("about:blank")
                began = time.perf_counter()
                page.goto(address)
                page.wait_for_function("() => document.querySelector('.problems')?.offsetHeight")
                rounds.append(time.perf_counter() - began)
        finally:
            viewer.terminate()
    yield Figure("its page in the viewer, until the grid shows", median(rounds), "s", at_most=1)
