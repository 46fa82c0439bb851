"""200 programs on a small pytest file, against a new pytest for each, in the same image"""

import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from bench.sandbox.providers.local import usable_cores
from perf._timing import BENCH, Figure, timed

_ROUNDS = 3
_ATTEMPTS = 200
_PYTEST_FOR_EACH = """
import json, pathlib, subprocess, sys, tempfile
from concurrent.futures import ThreadPoolExecutor
workers, tests, programs = json.load(sys.stdin)
def grade(program):
    with tempfile.TemporaryDirectory() as folder:
        pathlib.Path(folder, "solution.py").write_text(program)
        pathlib.Path(folder, "test_solution.py").write_text(tests)
        command = [sys.executable, "-m", "pytest", "-q"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
with ThreadPoolExecutor(workers) as threads:
    list(threads.map(grade, programs))
"""


class _Problem(NamedTuple):
    name: str
    packages: list[str]
    program: str
    tests: str
    target: float | None


_SMALL = _Problem(
    "small",
    [],
    """
def mean(xs):
    if not xs:
        raise ValueError("no values")
    return sum(xs) / len(xs)
""",
    """
import pytest
from solution import mean

@pytest.fixture
def values():
    return [1, 2, 3]

@pytest.mark.parametrize("xs, expected", [([1], 1), ([1, 2], 1.5), ([0.1, 0.2], 0.15)])
def test_mean(xs, expected):
    assert mean(xs) == pytest.approx(expected)

def test_keeps_its_argument(values):
    mean(values)
    assert values == [1, 2, 3]

def test_empty():
    with pytest.raises(ValueError):
        mean([])
""",
    target=0.3,
)
_PANDAS = _Problem(
    "pandas",
    ["pandas"],
    """
import pandas as pd

def totals(frame):
    return frame.groupby("k", as_index=False)["v"].sum()
""",
    """
import pandas as pd
from solution import totals

def test_totals():
    frame = pd.DataFrame({"k": ["a", "a", "b"], "v": [1, 2, 3]})
    pd.testing.assert_frame_equal(totals(frame), pd.DataFrame({"k": ["a", "b"], "v": [3, 3]}))
""",
    target=None,
)


def _image(problem: _Problem, folder: Path) -> str:
    packages = [f"--packages={package}" for package in problem.packages]
    command = ["env", f"BENCH_OFFLINE={int(not packages)}", BENCH, "images", "build", *packages]
    return timed(*command, cwd=folder).stdout.strip()


def _pytest_seconds(problem: _Problem, programs: list[str], image: str) -> float:
    command = ["docker", "run", "--rm", "-i", "--network", "none", "--tmpfs", "/tmp", image]
    work = json.dumps([usable_cores(), problem.tests, programs])
    began = time.perf_counter()
    subprocess.run([*command, "python3", "-c", _PYTEST_FOR_EACH], input=work, text=True, check=True)
    return time.perf_counter() - began


def _bench_seconds(problem: _Problem, programs: list[str], folder: Path) -> float:
    row = {"id": "it", "prompt": "Write it.", "tests": problem.tests}
    (folder / "problem.jsonl").write_text(json.dumps(row))
    replies = (json.dumps({"id": "it", "completion": program}) for program in programs)
    (folder / "replies.jsonl").write_text("\n".join(replies))
    args = {"dataset_id": "problem.jsonl", "sandbox_config": {"packages": problem.packages}}
    options = ["--dataset-args", json.dumps({"general_code": args}), "--sandbox-type", "docker"]
    options += ["--model", "replay:replies.jsonl", "--repeats", str(len(programs)), "--json"]
    run = timed(BENCH, "run", "general_code", *options, cwd=folder)
    assert run.result()["outcomes"]["correct"] == len(programs)
    return run.seconds


def measure(folder: Path) -> Iterator[Figure]:
    for problem in (_SMALL, _PANDAS):
        image = _image(problem, folder)
        programs = [f"{problem.program}\nVARIANT = {number}\n" for number in range(_ATTEMPTS)]
        rounds = [
            (_pytest_seconds(problem, programs, image), _bench_seconds(problem, programs, folder))
            for _ in range(_ROUNDS)
        ]
        theirs, ours = map(median, zip(*rounds, strict=True))
        yield Figure(f"{problem.name}: a new pytest for each", theirs, "s")
        yield Figure(f"{problem.name}: bench, whole command", ours, "s")
        yield Figure(f"{problem.name}: bench / pytest", ours / theirs, at_most=problem.target)
