"""Long replies are kept once in run.db, and once in the files with EvalScope's fields."""

import json

import pytest

from bench import run_task
from tests.support.agents import stored_attempts
from tests.support.command import write_jsonl

PROBLEMS = 20
WORKING = "Then I carry the one. " * 3000


def replay(folder, replies, metric):
    rows = [{"question": f"Twice {n}?", "answer": str(2 * n)} for n in range(PROBLEMS)]
    options = {"dataset_id": str(write_jsonl(folder / "q.jsonl", rows)), "metric_list": [metric]}
    settings = {"datasets": "general_qa", "dataset_args": {"general_qa": options}}
    return run_task({**settings, "model": f"replay:{replies}", "work_dir": folder})


@pytest.mark.parametrize("metric", ["numeric", "exact_match"])
@pytest.mark.parametrize("reply", [f"{WORKING}So 4.", f"<think>{WORKING}</think>4"], ids=len)
def test_long_replies_are_on_disk_twice(tmp_path, metric, reply):
    rows = [{"id": n, "response": reply} for n in range(PROBLEMS)]
    first = replay(tmp_path, write_jsonl(tmp_path / "r.jsonl", rows), metric)
    files = [first.run_dir / "run.db", *first.run_dir.rglob("*.jsonl")]
    assert sum(file.stat().st_size for file in files) < 2.3 * PROBLEMS * len(reply)

    [predictions] = first.run_dir.glob("predictions/*/*")
    row = json.loads(predictions.read_text().splitlines()[0])
    assert WORKING.strip() in json.dumps(row["model_output"])
    assert "(in model_output)" in row["messages"][-1].values()
    again = replay(tmp_path, predictions, metric)
    said = [[one.state.output.message for one in stored_attempts(run)] for run in (first, again)]
    assert said[0] == said[1]
