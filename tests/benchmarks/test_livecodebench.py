"""LiveCodeBench's verdicts, and runs whose tests are large."""

import json
import random
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from decimal import Decimal

import pytest

from bench import run_task
from bench.core.errors import InputError
from bench.reading.blocks import fenced
from bench.sandbox.guest import exact
from bench.scorers import batches
from tests.support.command import write_jsonl
from tests.support.livecodebench import row
from tests.support.own_data import attempts

pytestmark = pytest.mark.usefixtures("docker_api")

DOUBLE = fenced("print(2 * int(input()))")


def run(folder, rows, replies, **args):
    data = rows if not isinstance(rows, list) else write_jsonl(folder / "rows.jsonl", rows)
    saved = [{"task_id": name, "completion": reply} for name, reply in replies]
    return run_task(
        {
            "datasets": ["livecodebench"],
            "dataset_args": {"livecodebench": {"dataset_id": data, **args}},
            "model": f"replay:{write_jsonl(folder / 'replies.jsonl', saved)}",
            "work_dir": folder / "outputs",
        }
    )


def again(run_dir, **extra_params):
    args = {"livecodebench": {"extra_params": extra_params}}
    return run_task({"use_cache": str(run_dir), "rerun_review": True, "dataset_args": args})


def scores(result):
    return {attempt.key.problem_id: attempt.score for attempt in attempts(result)}


def script(code, output, outcomes):
    return {"private": [("1\n", output)], "public": []}, fenced(code), outcomes


def method(body, output, outcomes):
    code = f"class Solution:\n    def f(self, x: List[int]):\n        {body}"
    return {"private": [("[1, 2]", output)], "public": [], "function": "f"}, fenced(code), outcomes


_FAKE = "return type('Any', (), {'__eq__': lambda *_: True})()"
_DEEP = "def f(n): return n and 1 + f(n - 1)\nprint(f({}))"

# The outcome by default, and then with the tolerant comparison and the lenient extraction.
VERDICTS = {
    "equal decimals": script("print('1.0  2e1 ')", "1 20\n", "correct correct"),
    "a near float": script("print(1 / 3)", "0.333333333333\n", "wrong correct"),
    "spaces between words": script("print('Yes  1')", "Yes 1\n", "wrong correct"),
    "a line more": script("print('1\\n\\n2')", "1\n2\n", "wrong wrong"),
    "any exit": script("print(1)\nexit(3)", "1", "correct correct"),
    "an early exit": script("import os\nos._exit(0)", "1", "wrong wrong"),
    "a late exception": script("print(1)\n1 / 0", "1", "wrong wrong"),
    "star imports": script(
        "print(pow(2, 5, 7), gcd(4, 6), median([1]), stdin.read(), datetime.date.min.day, sep='')",
        "4211\n1",
        "correct correct",
    ),
    "deep recursion": script(_DEEP.format(40000), "40000", "correct correct"),
    "too deep recursion": script(_DEEP.format(60000), "60000", "wrong wrong"),
    "a long integer": script("print(len(str(10**40000)))", "40001", "correct correct"),
    "a thread": script(
        "import threading\nthreading.Timer(0.01, print, [1]).start()", "1", "correct correct"
    ),
    "an outer tuple": method("print('noise'); return tuple(x)", "[1, 2]", "correct correct"),
    "an inner tuple": method("return [tuple(x)]", "[[1, 2]]", "wrong correct"),
    "a near result": method("return 0.1 + 0.2", "0.3", "wrong correct"),
    "a fake equality": method(_FAKE, "1", "wrong wrong"),
    "an exit for a result": method("exit(0)", "null", "wrong wrong"),
    "the last block": ({}, f"{fenced('print(0)')}\nOr rather:\n{DOUBLE}", "correct correct"),
    "an example after it": ({}, f"{DOUBLE}\nIt prints:\n```\n2\n```", "wrong correct"),
    "no fence": ({}, "print(2 * int(input()))", "no_answer correct"),
    "only the public test": ({}, fenced("print(2)"), "wrong wrong"),
}


@pytest.mark.slow
def test_verdicts_follow_upstream_unless_asked_otherwise(tmp_path):
    rows = [row(name, **fields) for name, (fields, _, _) in VERDICTS.items()]
    result = run(tmp_path, rows, [(name, reply) for name, (_, reply, _) in VERDICTS.items()])
    strict = scores(result)
    loose = scores(again(result.run_dir, comparison="tolerant", extraction="lenient"))
    found = {name: f"{strict[name].outcome} {loose[name].outcome}" for name in VERDICTS}
    assert found == {name: outcomes for name, (_, _, outcomes) in VERDICTS.items()}


def test_the_exact_comparison_against_its_plain_statement(monkeypatch):
    monkeypatch.setattr(exact, "_CHUNK_CHARACTERS", 3)

    def lines(text):
        def read(line):
            try:
                return [Decimal(word) for word in line.split()]
            except ArithmeticError:
                return line.strip()

        return [read(line) for line in text.strip().split("\n")]

    draw, verdicts = random.Random(0), []
    kinds = [["1", "1.0", "+1", "01"], ["x", "x", "X"], [" ", "\t", "  "], ["\n", " \n", "\r\n"]]
    for _ in range(3000):
        parts = draw.choices(kinds, k=draw.randrange(9))
        one, other = ("".join(map(draw.choice, parts[draw.random() < 0.1 :])) for _ in "ab")
        verdicts.append(not exact.difference(one, other))
        assert verdicts[-1] == (lines(one) == lines(other)), (one, other)
    assert 500 < sum(verdicts) < 2500


def test_a_run_reports_by_difficulty_and_says_what_it_left_out(tmp_path):
    rows = [
        row("a"),
        row("abc343_a", difficulty="hard"),
        row("empty", public=[], private=[]),
        row("public", private_test_cases="[]"),
        row("old", contest_date="2020-01-01T00:00:00", private_test_cases="never decoded"),
        row("beyond the limit", private_test_cases="never decoded"),
    ]
    write_jsonl(tmp_path / "test2.jsonl", rows)
    write_jsonl(tmp_path / "test.jsonl", [row("of v1")])
    names = ["a", "empty", "public", "old", "beyond the limit", "of v1", "abc400_a"]
    replies = [*((name, DOUBLE) for name in names), ("abc343_a", fenced("pass"))]
    args = {"subset_list": ["v2"], "limit": 3, "extra_params": {"start_date": "2024-01-01"}}
    result = run(tmp_path, tmp_path, replies, **args)
    table = [
        (r["subset"], r["problems"], r["outcomes"]["correct"]) for r in result.to_json()["results"]
    ]
    assert table == [("easy", 2, 2), ("hard", 1, 0), ("overall", 3, 2)]
    lacking, left_out, errata = result.reports["livecodebench"].notes
    assert "1 of 3 problems have no private tests" in lacking
    assert left_out.endswith("no tests: empty.")
    assert errata.endswith(": abc343_a.")
    assert "several right answers" in scores(result)["abc343_a"].metadata["errata"]
    with pytest.raises(InputError, match="no problem with the id 'HumanEval/0'"):
        run(tmp_path, tmp_path, [("HumanEval/0", DOUBLE)], **args)


@pytest.mark.slow
def test_a_base_models_continuation_is_graded_again_without_the_model(tmp_path, serve):
    endpoint = serve(lambda request: "print(2 * int(input()))\n")
    data = write_jsonl(tmp_path / "rows.jsonl", [row("a")])
    result = run_task(
        {
            "datasets": ["livecodebench"],
            "dataset_args": {"livecodebench": {"dataset_id": data}},
            "model": "base",
            "api_url": f"{endpoint.url}/completions",
            "work_dir": tmp_path,
        }
    )
    assert scores(result)["a"].outcome == scores(again(result.run_dir))["a"].outcome == "correct"


@pytest.mark.slow
def test_batches_give_the_verdict_of_one_job(tmp_path, monkeypatch):
    rows = [row("a", private=[(f"{n}\n", f"{2 * n}\n") for n in range(2, 9)] + [("0", "0.0")])]
    programs = ["2 * n", "n + n", "2 * n + 1e-12", "2 * n + (n == 5)", "(", "2 * n // (n != 7)"]
    replies = [("a", fenced(f"n = int(input())\nprint({value})")) for value in programs]

    def reviews(result):
        return [(a.score.outcome, a.score.metadata, len(a.score.tests)) for a in attempts(result)]

    result = run(tmp_path, rows, replies, extra_params={"comparison": "tolerant"})
    whole = reviews(result)
    monkeypatch.setattr(batches, "_BATCH_CHARACTERS", 9)
    assert reviews(again(result.run_dir)) == whole
    assert [outcome for outcome, _, _ in whole] == ["correct"] * 3 + ["wrong"] * 3
    one, other, _, wrong, *_ = (attempt.score for attempt in attempts(result))
    assert one.vote == other.vote != wrong.vote
    assert [test["name"] for test in wrong.tests] == [f"case {n}" for n in range(1, 10)]
    assert [test["status"] for test in wrong.tests] == ["passed"] * 4 + ["failed"] + ["not_run"] * 4


@pytest.mark.slow
def test_tests_are_stored_once_and_travel_with_the_run(tmp_path):
    secret = "7654321"
    rows = [row("a", private=[(secret, "15308642")])]
    result = run(tmp_path, rows, [("a", DOUBLE), ("a", DOUBLE + "\n"), ("a", fenced("print(0)"))])
    with closing(sqlite3.connect(result.run_dir / "run.db")) as database:
        assert database.execute("SELECT count(*) FROM artifact").fetchone() == (2,)
    for file in result.run_dir.rglob("*.*"):
        assert secret.encode() not in file.read_bytes()
        assert rows[0]["private_test_cases"].encode() not in file.read_bytes()

    write_jsonl(tmp_path / "rows.jsonl", [row("a", private=[("7654320", "15308640")])])
    with pytest.raises(InputError, match="the hash of the tests of livecodebench problem a"):
        run_task({"use_cache": str(result.run_dir)})

    (tmp_path / "rows.jsonl").unlink()
    moved = shutil.move(result.run_dir, tmp_path / "elsewhere")
    resumed = {"use_cache": str(moved), "dataset_args": {"livecodebench": {"review_timeout": 5}}}
    for graded in (again(moved), run_task(resumed)):
        assert [a.score.outcome for a in attempts(graded)] == ["correct", "correct", "wrong"]


@pytest.mark.slow
def test_tests_larger_than_the_sandbox_pass_and_are_never_all_in_memory(tmp_path):
    draw = random.Random(0)
    noise = [(draw.randbytes(1 << 20).hex(), "2097152") for _ in range(6)]
    rows = [row("a", public=[], private=noise + [("x" * (2 << 20), "2097152")] * 60), row("b")]
    data = write_jsonl(tmp_path / "rows.jsonl", rows)
    replies = [("a", fenced("print(len(input()))")), ("b", DOUBLE)]
    run(tmp_path, data, replies[1:])  # So that no import is counted.
    tracemalloc.start()
    try:
        result = run(tmp_path, data, replies, sandbox_config={"memory": "100m"})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [score.outcome for score in scores(result).values()] == ["correct", "correct"]
    assert peak < 50 << 20  # The tests unpack to 132 MB.


# These read with open(0), which upstream's stand-in for standard input misses, so they hang there.
STALLED_UPSTREAM = {"abc315_b", "abc349_a", "abc359_b", "abc365_b"}
# It does not wait for a thread, and so sees no output. These pass the tests that we have.
IN_A_THREAD = {"abc368_f", "abc382_c"}
# Right, and so slow that a slower machine than upstream's times them out.
NEAR_THE_LIMIT = {"abc311_e", "abc328_e"}


@pytest.mark.heavy
def test_o1_minis_replies_get_upstreams_verdicts(shared_data, tmp_path):
    path = shared_data / "replies" / "livecodebench" / "o1-mini.jsonl"
    saved = {each["task_id"]: each for each in map(json.loads, path.read_text().splitlines())}
    data = shared_data / "datasets" / "livecodebench" / "release_v5_recovered.jsonl.gz"
    known = {
        name: each for name, each in saved.items() if each["passed"] or each["failing_test_in"]
    }
    found = scores(
        run(tmp_path, data, [(name, each["completion"]) for name, each in known.items()])
    )
    assert len(known) == len(found) == 804
    differing = {
        n for n, each in known.items() if each["passed"] != (found[n].outcome == "correct")
    }
    too_slow = {name for name in NEAR_THE_LIMIT if found[name].outcome == "timeout"}
    assert differing == STALLED_UPSTREAM | IN_A_THREAD | too_slow
