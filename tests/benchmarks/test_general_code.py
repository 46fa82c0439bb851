import json

import pytest

from bench import BenchError
from tests.support.command import write_jsonl
from tests.support.own_data import outcomes, problems, replay

DOUBLE = "def double(x):\n    return 2 * x"
ROWS = [
    (
        {"prompt": "Double it.", "tests": ["assert double(2) == 4", "assert double(0) == 0"]},
        [f"```python\n{DOUBLE}\n```", "def double(x):\n    return 4"],
    ),
    (
        {
            "prompt": 'def double(x):\n    """Twice x."""\n',
            "entry_point": "double",
            "test": "def check(candidate):\n    assert candidate(3) == 6",
        },
        ["    return x + x", "    return x"],
    ),
    (
        {"question": "Double it.", "cases": [{"input": "2\n", "output": 4}]},
        ["```python\nprint(int(input()) * 2)\n```", "print(input() * 2)"],
    ),
    (
        {
            "problem": "Print a divisor above 1.",
            "input_output": json.dumps({"inputs": [["6"]], "outputs": ["2"]}),
            "checker": "def check(n, _, d):\n    return int(d) > 1 and int(n) % int(d) == 0",
        },
        ["print(3)", "print(4)"],
    ),
]


def test_each_layout_tells_right_from_wrong(bubblewrap, tmp_path):
    result = replay(tmp_path, "general_code", *zip(*ROWS, strict=True))
    assert outcomes(result) == ["correct", "wrong"] * len(ROWS)


@pytest.mark.slow
def test_real_contest_problems(shared_data, bubblewrap, tmp_path):
    lines = (shared_data / "formats" / "stdin_stdout_problems.jsonl").read_text().splitlines()
    barrels = """
import sys
read = sys.stdin.buffer.readline
for _ in range(int(read())):
    k = int(read().split()[1])
    print(sum(sorted(map(int, read().split()))[-k - 1 :]))
"""
    result = replay(tmp_path, "general_code", list(map(json.loads, lines)), [barrels] * 5)
    assert outcomes(result) == ["wrong", "wrong", "wrong", "correct", "wrong"]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({}, "either tests or cases"),
        ({"prompt": "", "tests": "f()"}, "there is no prompt"),
        ({"tests": "assert f("}, "not Python"),
        ({"inputs": ["1"], "outputs": []}, "the same length"),
        ({"cases": [{"in": "1"}]}, "write each case as"),
        ({"cases": '[{"input": '}, "not valid JSON"),
        ({"inputs": ["1"], "outputs": ["1"], "checker": "x = 1"}, "defines check"),
        ({"tests": f"assert f() == {'1 + ' * 600}1"}, "nested too deeply"),
        ({"cases": "[" * 5000}, "cases is nested too deeply"),
        ({"tests": f"assert f({'-' * 20_000}1)"}, "nested too deeply"),
        (
            {"tests": ["def test_a(): pass", f"def test_a(): assert {'-' * 20_000}f()"]},
            "too deeply",
        ),
        ({"inputs": ["1"], "outputs": ["1"], "checker": f"{'-' * 20_000}1"}, "nested too deeply"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, fields, reason):
    path = write_jsonl(tmp_path / "mine.jsonl", [ROWS[0][0], {"prompt": "Do it.", **fields}])
    with pytest.raises(BenchError, match=f"line 2: .*{reason}"):
        problems("general_code", path)


def test_a_table_may_have_a_title_and_rows_that_fill_different_columns(tmp_path):
    (path := tmp_path / "mine.csv").write_text(
        "My problems\n\nid,prompt,tests,inputs,outputs\na,Do,assert f(),,\nb,Do,,[1],[2]\n"
    )
    assert [sample.id for sample in problems("general_code", path)] == ["a", "b"]
