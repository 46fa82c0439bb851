"""In each row of cases/tests.jsonl, the right program passes and the wrong one does not."""

import json
from pathlib import Path

import pytest

from bench import Grader
from tests.conftest import require
from tests.support.command import write_jsonl

pytestmark = pytest.mark.slow

ROWS = list(map(json.loads, (Path(__file__).parents[1] / "cases/tests.jsonl").open()))
WITHOUT_PACKAGES = [row for row in ROWS if "packages" not in row]


def check_shared_cases(sandbox_type, rows, **config):
    with Grader(sandbox_type=sandbox_type, sandbox_workers=1, sandbox_config=config) as grader:
        for row in rows:
            for key, outcome in (("right", "correct"), ("wrong", "wrong")):
                verdict = grader.grade(row[key], tests=row["tests"], files=row.get("files"))
                assert verdict.outcome == outcome, (row["case"], verdict)


def test_the_shared_cases(sandbox_type):
    check_shared_cases(sandbox_type, WITHOUT_PACKAGES)


def test_the_shared_cases_with_packages(sandbox_type, with_pandas):
    rows = [row for row in ROWS if "packages" in row]
    assert [row["packages"] for row in rows] == [with_pandas["packages"]]
    check_shared_cases(sandbox_type, rows, **with_pandas)


@pytest.mark.parametrize(
    "python", ["3.8", *(pytest.param(f"3.{n}", marks=pytest.mark.heavy) for n in (10, 12, 13, 14))]
)
def test_the_shared_cases_on_other_pythons(bubblewrap, python, monkeypatch):
    require("rattler", "conda")
    monkeypatch.setenv("BENCH_OFFLINE", "0")
    check_shared_cases("bubblewrap", WITHOUT_PACKAGES, python=python)


def test_the_shared_cases_in_a_run(bench, bubblewrap):
    rows = WITHOUT_PACKAGES
    problems = [
        {"id": row["case"], "prompt": "Write it.", "tests": row["tests"], "files": row.get("files")}
        for row in rows
    ]
    replies = [
        {"id": row["case"], "completion": f"```python\n{row[key]}\n```"}
        for row in rows
        for key in ("right", "wrong")
    ]
    data = write_jsonl(bench.folder / "problems.jsonl", problems)
    model = f"replay:{write_jsonl(bench.folder / 'replies.jsonl', replies)}"
    options = ["--dataset-args", f"general_code.dataset_id={data}", "--sandbox-type", "bubblewrap"]
    bench("run", "general_code", "--model", model, "--repeats", 2, *options)
    attempts = map(json.loads, bench("export", "latest", "--format", "jsonl").stdout.splitlines())
    outcomes = {(row["problem_id"], row["repeat"]): row["outcome"] for row in attempts}
    assert outcomes == {
        (row["case"], repeat): outcome
        for row in rows
        for repeat, outcome in enumerate(("correct", "wrong"))
    }
