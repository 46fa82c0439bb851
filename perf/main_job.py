"""820 distinct correct HumanEval programs, whole command, median of 5"""

import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from human_eval.data import read_problems

from bench.sandbox import engine
from bench.sandbox.images import obtain
from perf import _human_eval
from perf._endpoint import serving
from perf._timing import BENCH, Figure, timed

_ROUNDS = 5
_REPEATS = 5
# The floor: two processes in one container, each forking for a program and its tests together.
_FORK_LOOP = """
import json, os, sys, typing
programs = json.load(sys.stdin)
helper = os.fork()
for program in programs[bool(helper) :: 2]:
    if not (pid := os.fork()):
        exec(program, {})
        os._exit(0)
    assert os.waitpid(pid, 0)[1] == 0
assert not helper or os.wait()[1] == 0
"""


def _distinct(problem: dict[str, str], variant: int) -> str:
    return f"{problem['canonical_solution']}\n\nVARIANT = {variant}\n"


def _human_eval_seconds(folder: Path) -> float:
    seconds, results = _human_eval.evaluate(folder)
    assert set(results) == {"passed"}
    return seconds


def _floor_seconds(problems: list[dict[str, str]], image: str) -> float:
    programs = [
        f"{problem['prompt']}{_distinct(problem, repeat)}{problem['test']}\n"
        f"check({problem['entry_point']})"
        for problem in problems
        for repeat in range(_REPEATS)
    ]
    command = ["docker", "run", "--rm", "-i", "--network", "none", image, "python3", "-c"]
    began = time.perf_counter()
    subprocess.run([*command, _FORK_LOOP], input=json.dumps(programs), text=True, check=True)
    return time.perf_counter() - began


def measure(folder: Path) -> Iterator[Figure]:
    problems = list(read_problems().values())
    with (folder / "samples.jsonl").open("w") as samples:
        for problem in problems:
            for repeat in range(_REPEATS):
                row = {"task_id": problem["task_id"], "completion": _distinct(problem, repeat)}
                print(json.dumps(row), file=samples)

    def answer(request: dict[str, Any]) -> str:
        prompt = request["messages"][-1]["content"]
        problem = next(problem for problem in problems if problem["prompt"] in prompt)
        return f"```python\n{problem['prompt']}{_distinct(problem, request['seed'])}```"

    peaks = []

    def bench(*model: str) -> float:
        options = ["--repeats", str(_REPEATS), "--sandbox-type", "docker", "--json"]
        run = timed(BENCH, "run", "humaneval", *options, *model, cwd=folder)
        assert run.result()["outcomes"]["correct"] == len(problems) * _REPEATS
        peaks.append(run.peak_megabytes)
        return run.seconds

    image = obtain.ensure(engine.connect(), None, offline=True).id
    with serving(answer) as endpoint:
        rounds = [
            (
                _human_eval_seconds(folder),
                _floor_seconds(problems, image),
                bench("--model", "replay:samples.jsonl"),
                bench("--model", "loopback", "--api-url", endpoint.url),
                timed(BENCH, "--help", cwd=folder).seconds,
            )
            for _ in range(_ROUNDS)
        ]
    theirs, floor, replayed, served, helped = map(median, zip(*rounds, strict=True))
    yield Figure("human-eval, 2 workers", theirs, "s")
    yield Figure("a bare fork loop in one container", floor, "s")
    yield Figure("bench, replay file", replayed, "s")
    yield Figure("bench, loopback endpoint", served, "s")
    yield Figure("replay file / human-eval", replayed / theirs, at_most=0.3)
    yield Figure("loopback endpoint / human-eval", served / theirs, at_most=0.4)
    yield Figure("loopback endpoint / bare fork loop", served / floor)
    yield Figure("peak memory of the bench process", max(peaks), "MB", at_most=250)
    yield Figure("bench --help", helped, "s", at_most=0.2)
