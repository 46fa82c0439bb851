import csv
import io
import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from bench import run_task
from tests.support.command import write_jsonl
from tests.support.staged import HOSTILE, HOSTILE_SHOWN, command, stage, stage_talk
from tests.support.sums import right_answer, run_sums


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    replies = {"x:1": ["correct", HOSTILE], "y:1": ["error", "-5", " @SUM(A1)", 'a,"b"\nç']}
    return stage(tmp_path_factory.mktemp("exported") / "run", replies).run_dir


def lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def test_jsonl_keeps_every_character(run):
    rows = lines(command("export", run))
    assert [row["repeat"] for row in rows] == [0, 1, 0, 1, 2, 3]
    assert (rows[1]["reply"], rows[1]["outcome"]) == (HOSTILE, "wrong")
    assert len(lines(command("export", run, "--subset", "x"))) == 2


def test_jsonl_holds_a_transcript(tmp_path):
    (row,) = lines(command("export", stage_talk(tmp_path).run_dir))
    assert [turn["role"] for turn in row["transcript"]] == [
        "user",
        "assistant",
        "tool",
        "assistant",
    ]


def test_csv_holds_no_formula(run, tmp_path):
    command("export", run, "--output", tmp_path / "rows.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "rows.csv").read_text())))
    replies = ["correct", f"'{HOSTILE_SHOWN}", "error", "-5", "' @SUM(A1)", 'a,"b"\nç']
    assert [row["reply"] for row in rows] == replies
    assert rows[1]["explanation"] == rows[1]["extracted"] == f"'{HOSTILE_SHOWN}"
    assert (rows[0]["scores.acc"], rows[0]["scores.length"]) == ("1.0", "7.0")


def test_junit(run):
    (suite,) = ElementTree.fromstring(command("export", run, "--format", "junit"))
    counts = {"tests": "6", "failures": "4", "errors": "1", "skipped": "0"}
    assert suite.attrib == {"name": "staged", **counts}
    passed, hostile, error, *_ = suite
    assert (passed.get("classname"), passed.get("name"), len(passed)) == ("staged.x", "x:1#0", 0)
    shown = HOSTILE_SHOWN.replace("\uffff", r"\uffff")
    assert hostile.find("failure").get("message") == hostile.findtext("system-out") == shown
    assert f"actual: {shown}" in hostile.findtext("failure")
    assert error[0].tag == "error"


def test_samples_are_for_one_benchmark_and_leave_errors_out(run, serve, tmp_path):
    assert len(lines(command("export", run, "--format", "samples"))) == 5
    both = run_sums(serve(right_answer), tmp_path, datasets=["sums", "more_sums"]).run_dir
    kept = tmp_path / "kept.jsonl"
    kept.write_text("earlier")
    assert "--benchmark" in command("export", both, "--format", "samples", "--output", kept, code=2)
    assert kept.read_text() == "earlier"
    chosen = command("export", both, "--format", "samples", "--benchmark", "sums")
    assert lines(chosen) == [{"task_id": "0", "completion": "0"}]


def test_an_export_cannot_replace_the_run(run):
    assert "would destroy a run" in command("export", run, "--output", run / "run.db", code=2)


def human_eval(run, folder):
    """human-eval's verdict on each attempt."""
    command("export", run, "--format", "samples", "--output", folder / "samples.jsonl")
    script = (
        "from human_eval.evaluation import evaluate_functional_correctness as evaluate\n"
        "evaluate('samples.jsonl', [1], n_workers=2, timeout=60, ignore_incomplete=True)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, capture_output=True)
    return [row["passed"] for row in lines((folder / "samples.jsonl_results.jsonl").read_text())]


def test_human_eval_agrees_on_every_form_of_reply(tmp_path, docker_api):
    whole = "def add(x, y):\n    return x + y\n"
    replies = ["    return x + y\n", whole, f"Here:\n```python\n{whole}```\nDone."]
    replies += [f"from __future__ import annotations\n{whole}", "    return x - y\n", "No."]
    rows = [{"task_id": "HumanEval/53", "completion": reply} for reply in replies]
    model = f"replay:{write_jsonl(tmp_path / 'replies.jsonl', rows)}"
    result = run_task({"datasets": "humaneval", "model": model, "work_dir": tmp_path})
    assert result.reports["humaneval"].score == pytest.approx(4 / 6)
    assert human_eval(result.run_dir, tmp_path) == [True] * 4 + [False] * 2


@pytest.mark.slow
def test_human_eval_gives_our_score_for_real_chat_replies(replayed, tmp_path):
    folder = replayed("llama3-70b-chat").run_dir
    ours = [row["outcome"] == "correct" for row in lines(command("export", folder))]
    assert human_eval(folder, tmp_path) == ours
    assert sum(ours) == 134


def test_the_files_of_a_run_have_evalscopes_fields(run):
    predictions = lines((run / "predictions/run/staged.jsonl").read_text())
    assert predictions[1].keys() >= {"index", "model", "messages", "metadata", "model_output"}
    output = predictions[1]["model_output"]
    assert output.keys() == {"model", "choices", "usage", "time", "metadata", "error"}
    message = {"role": "assistant", "content": HOSTILE}
    assert output["choices"] == [{"message": message, "stop_reason": "stop", "logprobs": None}]

    reviews = lines((run / "reviews/run/staged.jsonl").read_text())
    assert [row["index"] for row in reviews] == [row["index"] for row in predictions] == [*range(6)]
    assert (reviews[3]["input"], reviews[3]["target"]) == ("Question y:1", "correct")
    assert reviews[3]["sample_score"] == {
        "sample_id": 3,
        "group_id": 1,
        "sample_metadata": {},
        "score": {
            "value": {"acc": 0, "length": 2},
            "extracted_prediction": "-5",
            "prediction": "-5",
            "explanation": "-5",
            "metadata": {"actual": "-5"},
            "main_score_name": "acc",
        },
    }

    report = json.loads((run / "reports/run/staged.json").read_text())
    assert (report["name"], report["score"], report["analysis"]) == ("run@staged", 0.25, "N/A")
    totals = {"num": 5, "score": 0.25, "macro_score": 0.25}
    subsets = [{"name": "x", "score": 0.5, "num": 2}, {"name": "y", "score": 0, "num": 3}]
    category = {"name": ["default"], **totals, "subsets": subsets}
    assert report["metrics"][0] == {"name": "mean_acc", **totals, "categories": [category]}
    assert "mean_acc_pass@2" in [metric["name"] for metric in report["metrics"]]
