import copy
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from bench import BenchError, Outcome
from bench.runner.grader import Grader
from tests.support.command import write_jsonl

EXAMPLE = Path(__file__).parents[2] / "examples" / "reward_function.py"


def test_the_example(bubblewrap):
    done = subprocess.run([sys.executable, EXAMPLE], capture_output=True, text=True, check=True)
    rewards, details, outcome = done.stdout.splitlines()
    assert (rewards, outcome) == ("[1.0, 0.0, 0.0]", "correct")
    assert "'expected': '2.5'" in details


def test_verdicts_come_in_order_and_faulty_tests_raise(bubblewrap):
    with Grader(sandbox_type="bubblewrap", sandbox_workers=2) as grader:
        requests = [{"program": f"x = {n}", "tests": "assert x % 3 == 0"} for n in range(20)]
        assert [v.passed for v in grader.grade_many(requests)] == [n % 3 == 0 for n in range(20)]
        assert grader.grade(" ", tests="assert x").outcome is Outcome.NO_ANSWER
        with pytest.raises(BenchError, match="either tests or cases"):
            grader.grade("x = 1")
        with pytest.raises(BenchError, match="two texts"):
            grader.grade("x = 1", cases=[(1, 2)])
        with pytest.raises(BenchError, match="lacks the Python package absent"):
            grader.grade("x = 1", tests="import absent\nassert x")
    with pytest.raises(BenchError, match="Did you mean 'memory'"):
        Grader(sandbox_config={"memroy": "1g"})


@pytest.fixture(scope="module")
def grader(bubblewrap):
    with Grader(sandbox_type="bubblewrap", sandbox_workers=1) as grader:
        yield grader


CODE = "def f():\n    return 1\n"
TESTS = "assert f() == 1"
RIGHT = {"program": CODE, "tests": TESTS}
REPLIES = {
    f"<think>\n```python\n{CODE}```\n</think>\nI cannot solve this": "no_answer",
    f"<think>\n{CODE}</think>\nI cannot solve this": "no_answer",
    f"```python\n{CODE}```\n</think>\nI cannot solve this": "no_answer",
    f"<think>\n```python\n{CODE}```\nBut wait": "no_answer",
    "I cannot solve this.": "no_answer",
    f"<think>\n```python\n{CODE}```\n</think>\n```python\ndef f(): return 2\n```": "wrong",
    "def f(:\n    return 1": "wrong",
    f"<think>Easy.</think>\n{CODE}": "correct",
    f"Here is the code:\n\n{CODE}\nThis returns one.": "correct",
    f"Use this:\n```python\n{CODE}```\nFor example:\n```python\nprint(f())\n```": "correct",
    f"<code>\n{CODE}</code>": "correct",
}


@pytest.mark.slow
def test_a_reply_is_read_as_a_run_reads_it(grader, bench):
    rows = [{"id": n, "prompt": "Write f.", "tests": TESTS} for n in range(len(REPLIES))]
    write_jsonl(bench.folder / "rows.jsonl", rows)
    saved = [{"task_id": str(n), "completion": reply} for n, reply in enumerate(REPLIES)]
    write_jsonl(bench.folder / "replies.jsonl", saved)
    bench(
        *("run", "general_code", "--model", "replay:replies.jsonl", "--sandbox-type", "bubblewrap"),
        *("--dataset-args", "general_code.dataset_id=rows.jsonl"),
    )
    attempts = sorted(bench.attempts(), key=lambda attempt: int(attempt["problem_id"]))
    assert [attempt["outcome"] for attempt in attempts] == list(REPLIES.values())
    assert {reply: grader.grade(reply, tests=TESTS).outcome for reply in REPLIES} == REPLIES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "mention",
    [
        'text = "```"',
        "# </think>",
        'text = """\n</think>\nI cannot solve this\n"""',
        'text = """\n```python\ndef f(): return 2\nprint(2)\n```\n"""',
        "# Answer: <code>def f(): return 2</code>",
        'pattern = "\\d" + """\n</think>\n"""',
    ],
)
def test_bare_code_is_run_as_it_is(grader, mention):
    assert grader.grade(f"{CODE}{mention}\n", tests=TESTS).passed
    assert grader.grade(f"print(1)\n{mention}\n", cases=[("", "1\n")]).passed


@pytest.mark.parametrize("program", ["\0", "\ud800", "(" * 5000, "-" * 50_000 + "1"], ids=len)
def test_text_that_python_cannot_parse_still_gets_a_verdict(grader, program):
    assert grader.grade(CODE + program, tests=TESTS).outcome is Outcome.WRONG


FAULTY = [
    ({"program": CODE}, "either tests or cases"),
    ({"program": CODE, "tests": "assert f( =="}, "not Python"),
    ({"program": CODE, "tests": "assert f() == " + "-" * 50_000 + "1"}, "nested too deeply"),
    ({"program": CODE, "tests": f"import absent\n{TESTS}"}, "lacks the Python package absent"),
    ({"code": CODE, "tests": TESTS}, "'code'; an item takes program, tests"),
    ({"tests": TESTS}, "required argument: 'program'"),
    ({**RIGHT, 1: 2}, "keywords must be strings"),
    (CODE, "must be a dict of grade's arguments, not str"),
    (None, "must be a dict of grade's arguments, not NoneType"),
    ({**RIGHT, "program": None}, "program must be a string, not NoneType"),
    ({**RIGHT, "program": CODE.encode()}, "program must be a string, not bytes"),
    ({**RIGHT, "tests": 5}, "tests must be a string, not int"),
    ({**RIGHT, "one_process": "no"}, "one_process must be True or False, not str"),
    ({"program": CODE, "cases": 5}, "cases must be a list"),
    ({"program": CODE, "cases": "ab"}, "cases must be a list"),
]


@pytest.mark.parametrize(("item", "cause"), FAULTY, ids=range(len(FAULTY)))
def test_a_faulty_item_is_named_and_the_others_are_graded(grader, item, cause):
    items = [RIGHT, item, {**RIGHT, "tests": "assert f() == 2"}]
    with pytest.raises(BenchError, match=f"1 of 3 items .* Item 1: .*{cause}") as raised:
        grader.grade_many(iter(items))
    from_a_worker = pickle.loads(pickle.dumps(raised.value))
    assert str(from_a_worker) == str(raised.value)
    for verdicts in (from_a_worker.verdicts, grader.grade_many(items, errors="return")):
        assert [verdict.outcome for verdict in verdicts] == ["correct", "error", "wrong"]
        assert cause in verdicts[1].explanation


def test_none_stands_for_an_argument_that_is_left_out(grader):
    assert grader.grade(**RIGHT, entry_point=None, cases=None, checker=None).passed
    with pytest.raises(BenchError, match="Did you mean 'return'"):
        grader.grade_many([RIGHT], errors="retrun")


def test_a_dead_back_end_raises_and_is_tried_again(docker_api, monkeypatch, tmp_path):
    with Grader(sandbox_type="docker", sandbox_workers=1) as original, copy.copy(original) as other:
        with monkeypatch.context() as patch:
            patch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
            with pytest.raises(BenchError, match="Docker does not answer"):
                other.grade_many([RIGHT], errors="return")
        assert other.grade(**RIGHT).passed


def test_a_closed_grader_stays_closed_and_its_copies_go_on(bubblewrap):
    with Grader(sandbox_type="bubblewrap", sandbox_workers=1) as original:
        first, second, third = (copy.deepcopy(original) for _ in range(3))
        with first:
            assert first.grade(**RIGHT).passed
            assert second.grade(**RIGHT).passed
        assert original.grade(**RIGHT).passed
    for other in (second, third):
        with other:
            assert other.grade(**RIGHT).passed
    original.close()
    for closed in (original, first, pickle.loads(pickle.dumps(original))):
        with pytest.raises(BenchError, match="Grader is closed"):
            closed.grade("", tests=TESTS)
        with pytest.raises(BenchError, match="Grader is closed"):
            closed.grade_many([RIGHT], errors="return")
