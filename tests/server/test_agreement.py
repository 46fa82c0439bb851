"""Every row of cases/ gets its known outcome from `bench run`, `Grader` and the service."""

import gzip
import json
from operator import itemgetter
from pathlib import Path

import pytest

from bench import Grader, run_task
from tests.support.command import write_jsonl
from tests.support.own_data import attempts
from tests.support.service import Service

pytestmark = pytest.mark.slow

BENCHMARKS = {"number": "gsm8k", "math": "math_500", "choice": "general_mcq"}


def rows_of(*names):
    folder = Path(__file__).parents[1] / "cases"
    return [json.loads(line) for name in names for line in (folder / f"{name}.jsonl").open()]


def in_a_run(folder, name, replies, args=None, **settings):
    """`replies` are pairs of a problem's id and a reply. Returns their outcomes, in order."""
    saved = [{"task_id": str(problem), "completion": reply} for problem, reply in replies]
    settings |= {"model": f"replay:{write_jsonl(folder / 'replies.jsonl', saved)}"}
    result = run_task(
        {"datasets": name, "dataset_args": {name: args or {}}, "work_dir": folder, **settings}
    )
    found = {(one.key.problem_id, one.key.repeat): one.score.outcome for one in attempts(result)}
    ids = [row["task_id"] for row in saved]
    return [found[problem, ids[:place].count(problem)] for place, problem in enumerate(ids)]


def on_own_rows(folder, name, rows, replies, **args):
    data = write_jsonl(folder / "rows.jsonl", [{"id": n, **row} for n, row in enumerate(rows)])
    return in_a_run(folder, name, enumerate(replies), {"dataset_id": str(data), **args})


def check(service, items, expected, **settings):
    with Grader(**settings) as grader:
        assert [verdict.outcome for verdict in grader.grade_many(items)] == expected
    with Grader(url=service.url) as grader:
        assert [verdict.outcome for verdict in grader.grade_many(items)] == expected


@pytest.mark.parametrize("kind", BENCHMARKS)
def test_answers(service, tmp_path, kind):
    cases = [row for row in rows_of("answers", "more-answers") if row["kind"] == kind]
    expected, replies = [row["expect"] for row in cases], [row["reply"] for row in cases]
    rows = [{"question": "q", "answer": row["gold"], "choices": list("wxyz")} for row in cases]
    assert on_own_rows(tmp_path, BENCHMARKS[kind], rows, replies) == expected
    items = [{"program": row["reply"], "reference": row["gold"], "kind": kind} for row in cases]
    check(service, items, expected)


def test_code(service, tmp_path):
    rows = rows_of("code", "more-code")
    expected, replies = (
        [row["expect"] for row in rows],
        [(r["task_id"], r["completion"]) for r in rows],
    )
    assert in_a_run(tmp_path, "humaneval", replies) == expected
    items = [{"program": text, "benchmark": "humaneval", "problem_id": id} for id, text in replies]
    check(service, items, expected)


def test_a_later_test_of_the_same_name_hides_none(service, tmp_path):
    tests = [f"def test_it():\n    assert f() {relation}" for relation in ("> 0", "< 2")]
    programs = [f"def f(): return {n}" for n in range(3)]
    expected = ["wrong", "correct", "wrong"]
    rows = [{"prompt": "p", "tests": tests}] * 3
    assert on_own_rows(tmp_path, "general_code", rows, programs) == expected
    check(service, [{"program": program, "tests": tests} for program in programs], expected)


def test_standard_input(service, tmp_path):
    rows = rows_of("stdio")
    expected = [row["expect"] for row in rows]
    cases = [[{"input": given, "output": out} for given, out in row["cases"]] for row in rows]
    problems, programs = (
        [{"prompt": "p", "cases": one} for one in cases],
        [r["program"] for r in rows],
    )
    assert on_own_rows(tmp_path, "general_code", problems, programs) == expected
    check(service, [{"program": row["program"], "cases": row["cases"]} for row in rows], expected)


@pytest.mark.parametrize("sandbox_type", ["docker"], indirect=True)
def test_tests(tmp_path, with_pandas):
    items = [
        {"program": row[key], "tests": row["tests"], "files": row.get("files")}
        for row in rows_of("tests")
        for key in ("right", "wrong")
    ]
    expected, programs = ["correct", "wrong"] * (len(items) // 2), [i["program"] for i in items]
    problems = [{"prompt": "p", "tests": item["tests"], "files": item["files"]} for item in items]
    config = {"sandbox_config": with_pandas}
    assert on_own_rows(tmp_path, "general_code", problems, programs, **config) == expected
    with Service("--sandbox-config", json.dumps(with_pandas)) as service:
        check(service, items, expected, **config)


def test_calls(shared_data, docker_api, tmp_path):
    rows, data = rows_of("calls"), shared_data / "datasets"
    expected, replies = (
        [row["expect"] for row in rows],
        [(r["task_id"], r["completion"]) for r in rows],
    )
    assert in_a_run(tmp_path, "bfcl", replies, dataset_dir=data) == expected
    items = [{"program": text, "benchmark": "bfcl", "problem_id": id} for id, text in replies]
    call = {"name": "calculate_triangle_area", "arguments": {"base": 10, "height": 5}}
    native = {"role": "assistant", "tool_calls": [{"type": "function", "function": call}]}
    with Service("bfcl", "--dataset-dir", data) as service:
        check(
            service,
            [*items, {**items[0], "program": [native]}],
            [*expected, "correct"],
            dataset_dir=data,
        )


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("gsm8k", "gsm8k/gpt-4o-mini"),
        ("ifeval", "ifeval/gpt-4"),
        ("humaneval", "humaneval/llama3-70b-chat"),
    ],
)
def test_a_real_models_replies(shared_data, docker_api, tmp_path, name, file):
    data = shared_data / "datasets"
    with gzip.open(shared_data / "replies" / f"{file}.jsonl.gz") as lines:
        rows = [json.loads(line) for line in lines][:100]
    keys = ("task_id", "completion") if "task_id" in rows[0] else ("id", "response")
    replies = list(map(itemgetter(*keys), rows))
    expected = in_a_run(tmp_path, name, replies, {"few_shot_num": 0}, dataset_dir=data)
    assert {"correct", "wrong"} <= set(expected)
    items = [{"program": text, "benchmark": name, "problem_id": id} for id, text in replies]
    with Service("--dataset-dir", data) as service:
        check(service, items, expected, dataset_dir=data)


def test_a_problem_that_a_run_would_leave_out_is_an_error(with_pandas, sandbox_type, tmp_path):
    tests = "import pandas\nassert f() == 1"
    rows = [
        {"id": n, "prompt": "p", "tests": tests, "solution": f"def f(): return {n}"} for n in (1, 2)
    ]
    args = {"dataset_id": write_jsonl(tmp_path / "rows.jsonl", rows), "sandbox_config": with_pandas}
    with Grader(sandbox_type=sandbox_type, dataset_args={"general_code": args}) as grader:
        items = [
            {"program": "def f(): return 1", "benchmark": "general_code", "problem_id": n}
            for n in (1, 2)
        ]
        sound, broken = grader.grade_many(items, errors="return")
    assert (sound.outcome, broken.outcome) == ("correct", "error")
    assert "Its reference solution fails" in broken.explanation
