"""Rows of `general_code` with cases, starters and files, through a run."""

import base64
import json
import pickle
import zlib

import pytest

from bench import BenchError, run_task
from bench.reading.blocks import fenced
from bench.reading.code import extract_module
from tests.support.command import write_jsonl
from tests.support.contest import ROWS_OF_STDIO
from tests.support.own_data import attempts, outcomes, problems, replay, value

STARTER = "class Solution:\n    def total(self, xs: List[int], k: int) -> int:\n        "
FUNCTIONAL = [{"input": "[1, 2]\n3", "output": "6", "testtype": "functional"}]
METHODS = [fenced(STARTER + "return sum(xs) + k"), fenced(STARTER + "return 0")]
TOTAL = "def total(xs: List[int]) -> int:\n"


def packed(cases):
    return base64.b64encode(zlib.compress(pickle.dumps(json.dumps(cases)))).decode()


def apps(inputs, outputs):
    return {"input_output": json.dumps({"fn_name": "f", "inputs": inputs, "outputs": outputs})}


# Each with a right reply and a wrong one.
LAYOUTS = [
    ({"starter_code": STARTER, "cases": FUNCTIONAL}, METHODS),
    (
        {
            "public_test_cases": json.dumps([{**FUNCTIONAL[0], "input": "[]\n0", "output": "0"}]),
            "private_test_cases": packed(FUNCTIONAL),
            "metadata": '{"func_name": "total"}',
        },
        METHODS,
    ),
    (apps([[1], [2]], [[[1]], [[2]]]), ["def f(x): return (x,)", "def f(x): return x"]),
    (apps([[1], [2]], [[1], [2, 2]]), ["f = lambda x: [x] * x", "f = lambda x: x % 2 or [2, 2]"]),
    (
        apps([[0, {"1": 2}]], [{"2": 2}]),
        ["def f(_, d): return {k + 1: v for k, v in d.items()}", "def f(_, d): return d"],
    ),
    (apps(['"a"\n2'], ['"aa"']), ["def f(s, n): return s * n", "def f(s, n): return s"]),
    (
        {"fn_name": "f", "inputs": "[[1], [2]]", "outputs": "[0.3333333, 0.6666667]"},
        ["def f(x): return x / 3", "def f(x): return round(x / 3, 3)"],
    ),
    (
        {
            "prompt": TOTAL + '    """Sum."""\n',
            "entry_point": "total",
            "tests": "assert total([1])",
        },
        ["    return sum(xs)", TOTAL + "    return 0"],
    ),
    (
        {"starter_code": TOTAL, "tests": "assert total([1, 2]) == 3"},
        [TOTAL + "    return sum(xs)", TOTAL + "    return 0"],
    ),
    (
        {"files": '{"data/n.txt": "7"}', "cases": [{"input": "", "output": "7"}], "split": "train"},
        ["print(open('data/n.txt').read())", "print(1)"],
    ),
]


@pytest.mark.slow
def test_each_layout_tells_right_from_wrong(bubblewrap, tmp_path):
    rows = [{"prompt": "Do it.", **row} for row, _ in LAYOUTS]
    result = replay(tmp_path, "general_code", rows, [replies for _, replies in LAYOUTS])
    assert outcomes(result) == ["correct", "wrong"] * len(LAYOUTS)
    asked = attempts(result)[0].sample.input[-1].text
    assert STARTER.strip() in asked
    assert "defines `Solution`" in asked


@pytest.mark.slow
def test_a_run_judges_as_a_contest_does(sandbox_type, tmp_path):
    large = ("print('1234567\\n' * 1_200_000)", "", "1234567\n" * 1_200_000, "correct")
    known = [*ROWS_OF_STDIO.values(), large]
    rows = [{"prompt": "Do it.", "inputs": [row[1]], "outputs": [row[2]]} for row in known]
    rows.append({"prompt": "Do it.", **LAYOUTS[0][0]})
    replies = [*(fenced(row[0]) for row in known), METHODS[0]]
    saved = [{"id": number, "response": reply} for number, reply in enumerate(replies)]
    config = {
        "datasets": ["general_code"],
        "dataset_args": {"general_code": {"dataset_id": write_jsonl(tmp_path / "a.jsonl", rows)}},
        "model": f"replay:{write_jsonl(tmp_path / 'replies.jsonl', saved)}",
    }
    result = run_task({**config, "sandbox_type": sandbox_type, "work_dir": tmp_path / "runs"})
    assert outcomes(result) == [*(row[3] for row in known), "correct"]


@pytest.mark.slow
def test_a_run_can_be_graded_again_with_a_tolerance_and_partial_credit(bubblewrap, tmp_path):
    row = {"prompt": "A third.", "inputs": ["3", "1"], "outputs": ["1.0", "0.333333"]}
    rows = [row, {**row, "tolerance": "1e-6"}]
    first = replay(tmp_path, "general_code", rows, ["print(round(int(input()) / 3, 3))"] * 2)
    assert outcomes(first) == ["wrong", "wrong"]
    assert "share_passed" not in first.to_json()["results"][-1]["metrics"]
    args = {"general_code": {"extra_params": {"tolerance": 1e-3, "partial": True}}}
    again = run_task({"use_cache": first.run_dir, "rerun_review": True, "dataset_args": args})
    assert outcomes(again) == ["correct", "wrong"]
    assert [value(again, name) for name in ("acc", "pass@1", "share_passed")] == [0.5, 0.5, 0.75]


@pytest.mark.parametrize(
    ("extra_params", "reason"),
    [
        ({"split": True}, "problem 0 .* opposite things"),
        ({"partial": "some"}, "extra_params.partial must be true or false"),
        ({"tolerance": "tight"}, "extra_params.tolerance must be a number"),
    ],
)
def test_faulty_options_stop_the_run(bubblewrap, tmp_path, extra_params, reason):
    row = {"prompt": "Do it.", "tests": "assert f()", "one_process": True}
    with pytest.raises(BenchError, match=reason):
        replay(tmp_path, "general_code", [row], ["pass"], extra_params=extra_params)


def test_real_rows_of_livecodebench_have_their_private_cases(shared_data):
    path = shared_data / "datasets" / "livecodebench" / "whole_rows.jsonl"
    rows = list(map(json.loads, path.read_text().splitlines()))
    for row, sample in zip(rows, problems("general_code", path), strict=True):
        assert len(sample.metadata["cases"]) > len(json.loads(row["public_test_cases"]))
        assert sample.metadata["entry_point"] == json.loads(row["metadata"]).get("func_name", "")


def test_rows_as_datasets_and_tables_hold_them(tmp_path):
    long = "1" * 5000
    rows = [
        {"input_output": f'{{"fn_name": "f", "inputs": [[1]], "outputs": [{long}]}}'},
        {"input_output": f'{{"inputs": ["1"], "outputs": [{long}]}}'},
        {"verifier_metadata": json.dumps({"unit_tests": {"inputs": ["1"], "outputs": [long]}})},
        {
            "starter_code": "def f(n: int, endNode=0):",
            "fn_name": "f",
            "inputs": ["1"],
            "outputs": [long],
        },
    ]
    path = write_jsonl(tmp_path / "mine.jsonl", [{"prompt": "Do it.", **row} for row in rows])
    cases = [sample.metadata["cases"] for sample in problems("general_code", path)]
    assert cases == [[["1", long]]] * len(rows)


def test_a_plain_row_is_stored_as_older_runs_hold_it(tmp_path):
    row = {"prompt": "Echo.", "inputs": ["1"], "outputs": ["1"], "language": "Python3", "files": {}}
    (sample,) = problems("general_code", write_jsonl(tmp_path / "mine.jsonl", [row]))
    empty = dict.fromkeys(["tests", "entry_point", "stub", "checker"], "")
    stored = {**empty, "names": [], "one_process": False, "cases": [["1", "1"]]}
    assert json.loads(json.dumps(sample.metadata)) == stored


def test_a_starter_is_shown_once_among_messages(tmp_path):
    asked = [[{"role": "user", "content": text}] for text in ("Sum.", f"Sum.\n{STARTER}")]
    rows = [{"messages": messages, **LAYOUTS[0][0]} for messages in asked]
    for sample in problems("general_code", write_jsonl(tmp_path / "mine.jsonl", rows)):
        assert sample.input[-1].text.count("def total") == 1


@pytest.mark.parametrize("likely_names", [[], ["add", "os"]])
def test_a_module_is_told_from_its_use(likely_names):
    module = "import os\ndef add(a, b):\n    return a + b\n"
    use = "import solution\ndef show():\n    print(solution.add(1, 2))"
    assert extract_module(f"{fenced(module)}\nTry it:\n{fenced(use)}", likely_names) == module


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"cases": FUNCTIONAL}, "need fn_name or starter_code"),
        ({"cases": [*FUNCTIONAL, {**FUNCTIONAL[0], "testtype": "stdin"}]}, "the same testtype"),
        ({"fn_name": "f", "inputs": [1], "outputs": [1]}, "case 1 .* list of arguments"),
        ({"fn_name": "a b", "inputs": [[1]], "outputs": [1]}, "not the name of a function"),
        ({"private_test_cases": "eJxrYJ"}, "private_test_cases must be a list of cases"),
        ({"tests": "assert f()", "language": "go"}, "tests are only for Python"),
        ({"tests": "assert f()", "tolerance": 0.1}, "a tolerance goes with cases"),
        ({"tests": "assert f()", "files": "helper.py"}, "a text for each name"),
        ({"tests": "assert f()", "files": {"a.py": 1}}, "must be text"),
        ({"inputs": ["1"], "outputs": ["1"], "language": "c#"}, "language must be one of"),
        ({"test_cases": str(FUNCTIONAL)}, "test_cases is in Python's notation"),
        ({"inputs": "['1']", "outputs": "['1']"}, "inputs is in Python's notation"),
        ({"tests": "assert f()", "files": '{"a": '}, "files is not valid JSON"),
        ({"cases": {"input": "1", "output": "1"}}, "write cases as a list"),
        ({"verifier_metadata": "none"}, "verifier_metadata must be a JSON object"),
        ({"input": "1", "output": "1"}, "this has neither"),
        (
            {"cases": FUNCTIONAL, "starter_code": "def f(self, at: Optional[TreeNode]) -> int:"},
            "f takes or gives a TreeNode",
        ),
    ],
)
def test_a_faulty_row_is_named(tmp_path, fields, reason):
    path = write_jsonl(tmp_path / "mine.jsonl", [{"prompt": "Do it.", **fields}])
    with pytest.raises(BenchError, match=f"line 1: .*{reason}"):
        problems("general_code", path)
