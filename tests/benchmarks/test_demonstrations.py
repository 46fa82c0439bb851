"""A demonstration after the function, in each benchmark whose tests call one, and in `Grader`."""

import pytest

from bench import Grader, run_task
from bench.reading.blocks import fenced
from tests.conftest import require_image
from tests.support import livecodebench
from tests.support.command import write_jsonl
from tests.support.own_data import attempts, replay

pytestmark = pytest.mark.usefixtures("bubblewrap")

STUB = 'def f(x):\n    """Twice x."""\n'
RIGHT = "def f(x):\n    return K * x\n\nK = 2\n"
SHOWN = "x = int(input())\nprint(f(x))\n"
REPLIES = {
    fenced(RIGHT + SHOWN): "correct",
    f"<think>Double it.</think>{RIGHT}{SHOWN}": "correct",
    fenced(RIGHT.replace("2", "3") + SHOWN): "wrong",
    RIGHT + SHOWN: "wrong",
    f"\ufeff{RIGHT}{SHOWN}": "correct",
    f'"""Use:\n```python\nf(1)\n```\n"""\n{RIGHT}': "correct",
    fenced(RIGHT.replace("def f", "def g")): "wrong",
    f"{RIGHT}print(f(": "wrong",
}
CHECK = "def check(candidate):\n    assert candidate(2) == 4\n"
HUMANEVAL = {"prompt": STUB, "entry_point": "f", "canonical_solution": "    return 2 * x\n"}
INPUTS = {"base_input": [[1]], "plus_input": [[2]], "atol": 0}
ROWS = {
    "humaneval": {**HUMANEVAL, "task_id": "1", "test": CHECK},
    "humaneval_plus": {**HUMANEVAL, **INPUTS, "task_id": "HumanEval/1"},
    "mbpp": {"task_id": 11, "text": "Double.", "code": RIGHT, "test_list": ["assert f(2) == 4"]},
    "mbpp_plus": {
        **HUMANEVAL,
        **INPUTS,
        "task_id": "Mbpp/1",
        "prompt": '"""Double."""\n',
        "canonical_solution": RIGHT,
    },
    "humanevalpack": {**HUMANEVAL, "task_id": "Python/1", "test": f"{CHECK}check(f)\n"},
    "general_code": {"task_id": "1", "prompt": "Double.", "tests": "assert f(2) == 4"},
}


def outcomes(folder, name, row, replies, task_id):
    saved = [{"task_id": task_id, "completion": reply} for reply in replies]
    data = write_jsonl(folder / "rows.jsonl", [row])
    result = run_task(
        {
            "datasets": [name],
            "dataset_args": {name: {"dataset_id": data, "few_shot_num": 0}},
            "model": f"replay:{write_jsonl(folder / 'replies.jsonl', saved)}",
            "sandbox_type": "bubblewrap",
            "sandbox_workers": 1,
            "work_dir": folder / "outputs",
        }
    )
    return [attempt.score.outcome for attempt in attempts(result)]


@pytest.mark.parametrize("name", ROWS)
def test_only_a_chat_reply_loses_its_demonstration(tmp_path, name):
    row = ROWS[name]
    assert outcomes(tmp_path, name, row, REPLIES, str(row["task_id"])) == [*REPLIES.values()]


def test_livecodebench_cuts_a_method_and_not_a_script(tmp_path):
    method = "class Solution:\n    def f(self, x):\n        return 2 * x\n"
    row = livecodebench.row("1", private=[("2", "4")], public=[], function="f")
    reply = fenced(f"{method}assert Solution().f(1) == 3\n")
    assert outcomes(tmp_path, "livecodebench", row, [reply], "1") == ["correct"]
    script = livecodebench.row("1")
    assert outcomes(tmp_path, "livecodebench", script, [fenced(RIGHT + SHOWN)], "1") == ["correct"]


@pytest.mark.slow
def test_javascript_loses_its_demonstration_too(docker_api, tmp_path):
    require_image(docker_api, "javascript")
    stub, tests = "const f = (x) => {\n", "console.assert(f(2) === 4)\n"
    row = {**HUMANEVAL, "task_id": "JavaScript/1", "id": "JavaScript/1", "prompt": stub}
    code = f"{stub}  return K * x\n}}\nconst K = 2\nrequire('assert').equal(f(prompt()), 5)\n"
    replies = [fenced(code, "js"), fenced(code.replace("K = 2", "K = 3"), "js"), code]
    graded = attempts(replay(tmp_path, "humanevalpack", [{**row, "test": tests}], [replies]))
    assert [attempt.score.outcome for attempt in graded] == ["correct", "wrong", "wrong"]


@pytest.fixture(scope="module")
def grader(bubblewrap):
    with Grader(sandbox_type="bubblewrap", sandbox_workers=1) as opened:
        yield opened


@pytest.mark.parametrize(
    "problem",
    [
        {"tests": "assert f(2) == 4"},
        {"tests": "import solution as s\ndef test_it():\n    assert s.f(s.K) == 4"},
        {"cases": [([2], 4)], "entry_point": "f"},
    ],
)
def test_a_grader_gives_the_verdicts_of_a_run(grader, problem):
    assert {reply: grader.grade(reply, **problem).outcome for reply in REPLIES} == REPLIES


@pytest.mark.parametrize(
    ("after", "problem"),
    [
        (SHOWN, {"cases": [("2\n", "4\n")]}),
        (f"four = f(2)\n{SHOWN}", {"tests": "assert f(1) == 2 and four == 4"}),
        (f"four = f(2)\n{SHOWN}", {"tests": "import solution\nassert solution.f(solution.four)"}),
        (
            "with open('out.txt', 'w') as file:\n    print(f(2), file=file)\n",
            {"tests": "assert f(1) == 2\nassert open('out.txt').read() == '4\\n'"},
        ),
        (
            "if __name__ == '__main__':\n    print(f(2))\n",
            {
                "tests": "import runpy\nfrom solution import f\ndef test_it(capsys):\n"
                "    runpy.run_path('solution.py', run_name='__main__')\n"
                "    assert capsys.readouterr().out == f'{f(2)}\\n'"
            },
        ),
    ],
)
def test_what_the_tests_need_of_the_top_level_stays(grader, after, problem):
    assert grader.grade(fenced(RIGHT + after), **problem).passed
