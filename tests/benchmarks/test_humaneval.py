import gzip
import json
from pathlib import Path

import pytest

from tests.support.command import write_jsonl

CASES = Path(__file__).parents[1] / "cases"


def replay(bench, path, *options):
    done = bench("run", "humaneval", "--model", f"replay:{path}", "--json", *options)
    return done, bench.attempts()


def disagreements(path, attempts):
    with gzip.open(path, "rt") as file:
        rows = [json.loads(line) for line in file]
    theirs = {}
    for row in rows:
        theirs.setdefault(row["task_id"], []).append(row["passed"])
    assert len(attempts) == len(rows)
    return {
        (a["problem_id"], a["repeat"]): a["explanation"]
        for a in attempts
        if (a["outcome"] == "correct") != theirs[a["problem_id"]][a["repeat"]]
    }


@pytest.mark.parametrize(
    "name", [pytest.param("code.jsonl", marks=pytest.mark.slow), "more-code.jsonl"]
)
def test_each_known_case_gets_its_outcome(bench, sandbox_type, name):
    cases = [json.loads(line) for line in (CASES / name).read_text().splitlines()]
    done, attempts = replay(bench, CASES / name, "--sandbox-type", sandbox_type)
    got = {case["case"]: attempt["outcome"] for case, attempt in zip(cases, attempts, strict=True)}
    assert got == {case["case"]: case["expect"] for case in cases}
    assert "163 problems have no saved reply, and are left out." in done.json["notes"]


@pytest.mark.parametrize(("model", "passed"), [("gpt-4-0613", 142), ("gpt-3.5-turbo-1106", 118)])
def test_agrees_with_upstream_on_every_attempt(bench, shared_data, model, passed):
    path = shared_data / "replies" / "humaneval" / f"{model}.jsonl.gz"
    done, attempts = replay(bench, path)
    assert disagreements(path, attempts) == {}
    assert done.overall["outcomes"]["correct"] == passed


def test_raw_chat_replies_score_as_upstream(bench, shared_data):
    done, _ = replay(bench, shared_data / "replies" / "humaneval" / "llama3-70b-chat.jsonl.gz")
    assert done.overall["outcomes"]["correct"] == 134
    assert done.overall["outcomes"]["no_answer"] == 0


def test_identical_programs_run_once_for_each_problem(bench):
    program = "    import os\n    print(os.urandom(8).hex(), flush=True)\n    os._exit(0)\n"
    rows = [
        {"task_id": f"HumanEval/{number}", "completion": code}
        for number in (0, 1)
        for code in (program, f"{program}# another", program)
    ]
    _, attempts = replay(bench, write_jsonl(bench.folder / "saved.jsonl", rows))
    printed = [attempt["details"]["output"] for attempt in attempts]
    assert [printed.index(text) for text in printed] == [0, 1, 0, 3, 4, 3]


@pytest.mark.slow
def test_copies_of_a_slow_program_hold_up_no_other(bench):
    program = "    import os, time; time.sleep({}); print(time.time(), flush=True); os._exit({})"
    rows = [{"task_id": "HumanEval/0", "completion": program.format(3, 0)}] * 60
    rows += [{"task_id": "HumanEval/1", "completion": program.format(0, n)} for n in range(4)]
    saved = write_jsonl(bench.folder / "saved.jsonl", rows)
    _, attempts = replay(bench, saved, "--sandbox-workers", "2")
    ended = [float(attempt["details"]["output"]) for attempt in attempts]
    assert min(ended[60:]) < ended[0]


@pytest.mark.heavy
@pytest.mark.timeout(3600)
def test_agrees_with_upstream_on_16400_samples(bench, shared_data):
    path = shared_data / "replies" / "humaneval" / "codegen-16b-100-samples.jsonl.gz"
    done, attempts = replay(bench, path)
    assert disagreements(path, attempts) == {}
    assert done.overall["outcomes"]["correct"] == 3627
    scores = [round(done.metric(f"pass@{k}"), 4) for k in (1, 10, 100)]
    assert scores == [0.2212, 0.5038, 0.7378]
