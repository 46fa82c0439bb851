"""Each kind of item gets one verdict from a local Grader, a remote one and the route itself."""

import asyncio
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from bench import BenchError, Grader, trl_reward
from bench.runner.grading.items import ARGUMENTS
from bench.scorers.cases import long_integers
from tests.conftest import require_image
from tests.support.endpoint import closed_port
from tests.support.service import RIGHT

ADD = "def add(a, b):\n    return a + b\n"
DOUBLE = "```python\nprint(int(input()) * 2)\n```"
NO_COMMA = {
    "instruction_id_list": ["punctuation:no_comma", "startend:quotation"],
    "kwargs": [{}, {"x": None}],
}
HUMANEVAL = {"benchmark": "humaneval", "problem_id": "HumanEval/53"}
COLOURS = {"reference": "blue", "choices": ["red", "blue", "green"]}


def said(*texts):
    roles = ["user", "assistant"] * len(texts)
    return [
        {"role": r, "content": text} for r, text in zip(roles[-len(texts) :], texts, strict=True)
    ]


CLASS = "import unittest\nclass T(unittest.TestCase):\n def test(self): self.assertEqual(f(), {})"
NAMESAKES = [
    [form.format(2), form.format(1)]
    for form in (
        CLASS,
        "def test_it():\n    assert f() == {}",
        "def check(candidate):\n    assert candidate() == {}\ncheck(f)",
    )
]

GRADED = [
    *(({**RIGHT, "tests": tests, "partial": True}, "wrong", 0.5) for tests in NAMESAKES),
    ({"program": "print(input())", "cases": [{"input": [5, "b"], "output": 5}]}, "correct", 1),
    (
        {
            "program": "def main(): print(1)\nmain()",
            "entry_point": "main",
            "cases": [{"input": "", "output": "1", "testtype": "stdin"}],
        },
        "correct",
        1,
    ),
    (
        {"program": r"\boxed{72}", "reference": "48 + 24 = 72\n#### 72", "kind": "math"},
        "correct",
        1,
    ),
    ({"program": r"\boxed{5}", "reference": "The answer is 5.", "kind": "math"}, "correct", 1),
    ({"program": ADD, "tests": ["assert add(1, 2) == 3", "assert add(0, 0) == 0"]}, "correct", 1),
    (
        {"program": ADD, "tests": ["assert add(1, 2) == 3", "assert add(0, 0)"], "partial": True},
        "wrong",
        0.5,
    ),
    ({"program": DOUBLE, "cases": [{"input": "2", "output": "4"}]}, "correct", 1),
    (
        {
            "program": DOUBLE,
            "cases": {"inputs": ["2", "3"], "outputs": ["4", "7"]},
            "partial": True,
        },
        "wrong",
        0.5,
    ),
    (
        {"program": ADD, "cases": {"inputs": [[1, 2]], "outputs": [[3]], "fn_name": "add"}},
        "correct",
        1,
    ),
    (
        {"program": ADD, "cases": [[[10**5000, 1], 10**5000 + 1]], "entry_point": "add"},
        "correct",
        1,
    ),
    ({"program": "def f(:", "tests": "assert f()", "truncated": True}, "truncated", 0),
    ({**RIGHT, "truncated": True}, "correct", 1),
    ({**RIGHT, "program": RIGHT["program"] + "\ud800"}, "wrong", 0),
    (
        {**RIGHT, "cases": [], "reference": None, "kind": "", "files": {"other.txt": None}},
        "correct",
        1,
    ),
    (
        {**RIGHT, "program": said("def f(): return 2", "No.", f"```\n{RIGHT['program']}\n```")},
        "correct",
        1,
    ),
    (
        {**RIGHT, "program": [*said(RIGHT["program"]), {"role": "tool", "content": "x"}]},
        "correct",
        1,
    ),
    (
        {
            **RIGHT,
            "program": {
                "role": "assistant",
                "content": None,
                "reasoning_content": RIGHT["program"],
            },
        },
        "no_answer",
        0,
    ),
    (
        {
            **RIGHT,
            "program": said(
                [
                    {"type": "thinking", "text": "def f(): return 1"},
                    {"type": "text", "text": "def f(): return 2"},
                ]
            ),
        },
        "wrong",
        0,
    ),
    (
        {
            "program": r"<think>\boxed{3}</think>\boxed{0.5}",
            "reference": r"\frac{1}{2}",
            "kind": "math",
        },
        "correct",
        1,
    ),
    (
        {"program": r"\boxed{x+1}", "reference": r"So $\boxed{1 + x}$.", "kind": "maths"},
        "correct",
        1,
    ),
    ({"program": r"\boxed{2}", "reference": r"$\sqrt{2}$", "kind": "math"}, "wrong", 0),
    ({"program": "It is 0.", "reference": 0, "kind": "number"}, "correct", 1),
    (
        {"program": "ANSWER: 1200", "reference": "3 * 400\n#### 1,200", "kind": "number"},
        "correct",
        1,
    ),
    (
        {"program": "First 7, and then", "reference": 7, "kind": "number", "truncated": True},
        "truncated",
        0,
    ),
    (
        {
            "program": said("How much, in millions?", "ANSWER: 3 million"),
            "reference": 3,
            "kind": "number",
        },
        "correct",
        1,
    ),
    ({"program": "ANSWER: 3 million", "reference": 3, "kind": "number"}, "wrong", 0),
    ({"program": "The answer is (G).", "reference": "g", "kind": "choice"}, "correct", 1),
    ({"program": "ANSWER: B", **COLOURS}, "correct", 1),
    ({"program": "ANSWER: A, C", "reference": ["C", "A"], "kind": "choice"}, "correct", 1),
    ({"program": "No idea.", **COLOURS}, "no_answer", 0),
    ({"program": '"Yes"', "reference": NO_COMMA, "kind": "ifeval"}, "correct", 1),
    ({"program": "Yes", "reference": NO_COMMA, "kind": "ifeval"}, "wrong", 0),
    ({"program": "Yes", "reference": NO_COMMA, "kind": "ifeval", "partial": True}, "wrong", 0.5),
    ({"program": "    return x + y\n", **HUMANEVAL}, "correct", 1),
    ({"program": "    return x - y\n", **HUMANEVAL, "partial": True}, "wrong", 0),
]

FAULTY = [
    ({"program": "", "cases": [["-" * 50_000 + "1", "1"]], "entry_point": "f"}, "too deeply"),
    ({**RIGHT, "tests": ["def check(g): assert g()"] * 2, "entry_point": "f"}, "must also call it"),
    (
        {"program": "", "cases": [{"input": "1", "output": "1", "testtype": "functional"}]},
        "entry_point",
    ),
    ({"program": "4", "reference": r"\boxed{}", "kind": "math"}, "states no answer"),
    ({"program": "4", "reference": float("nan"), "kind": "math"}, "is NaN"),
    (7, "must be a dict"),
    ({"program": "x"}, "either tests or cases, a reference"),
    ({**RIGHT, "tests": ["assert f()", {"input": ""}]}, "put inputs and outputs in `cases`"),
    ({**RIGHT, "reference": "1"}, "tests does not go with reference"),
    ({**RIGHT, "program": said("Only a question.", "")[:1]}, "none whose role is assistant"),
    ({**RIGHT, "program": ["text"]}, "a list of messages"),
    ({"program": "x", "cases": {"inputs": ["1"]}}, "write cases as"),
    ({"program": "x", "cases": {"inputs": ["1"], "outputs": []}}, "the same length"),
    ({"program": "4", "reference": "4"}, "needs a kind"),
    ({"program": "4", "kind": "math"}, "needs a reference"),
    ({"program": "4", "reference": "four apples", "kind": "number"}, "is not a number"),
    ({"program": "4", "reference": ["4", "5"], "kind": "math"}, "one text or number"),
    ({"program": "B", "reference": 1, "choices": ["0", "1"]}, "must be its letter"),
    ({"program": "B", **COLOURS, "reference": "D"}, "not among the 3 choices"),
    (
        {
            "program": "",
            "reference": {"instruction_id_list": ["x"], "kwargs": [{}]},
            "kind": "ifeval",
        },
        "not a type of instruction",
    ),
    (
        {
            "program": "",
            "reference": {
                "instruction_id_list": ["keywords:existence"],
                "kwargs": [{"keywords": 5}],
            },
            "kind": "ifeval",
        },
        "instruction_id_list and kwargs",
    ),
    ({"program": "", "benchmark": "humaneval"}, "both benchmark and problem_id"),
    ({"program": "", **HUMANEVAL, "problem_id": 53}, "one id is 'HumanEval/0'"),
    ({"program": "", **HUMANEVAL, "benchmark": "human_eval"}, "Did you mean 'humaneval'"),
    ({"program": "", **HUMANEVAL, "benchmark": __file__}, "Unknown benchmark"),
    ({"program": "", **HUMANEVAL, "benchmark": "shell_tasks"}, "more than a reply's text"),
    *(
        ({**RIGHT, name: "x"}, f"unexpected keyword argument '{name}'")
        for name in ("image", "packages", "network_enabled", "sandbox_config", "timeout")
    ),
    ({**RIGHT, "files": {"/etc/passwd": ""}}, "must be relative"),
]


@pytest.fixture(scope="module")
def local(docker_api):
    with Grader(sandbox_type="docker") as grader:
        yield grader


@pytest.fixture(scope="module")
def remote(service):
    with Grader(url=service.url) as grader:
        yield grader


@pytest.fixture(params=["local", "remote"])
def grader(request):
    return request.getfixturevalue(request.param)


@pytest.mark.slow
def test_every_kind_of_item(local, remote, service):
    items, expected = [row[0] for row in GRADED], [row[1:] for row in GRADED]
    verdicts = local.grade_many(items)
    assert [(verdict.outcome, verdict.score) for verdict in verdicts] == expected
    assert remote.grade_many(items) == verdicts
    with long_integers():
        assert service.grade(*items) == [{**vars(one), "passed": one.passed} for one in verdicts]


def test_another_language(grader, docker_api):
    require_image(docker_api, "javascript")
    reply = "```js\nconsole.log(2)\n```"
    verdict = grader.grade(reply, cases=[("", "2"), ("", "3")], language="js", partial=True)
    assert (verdict.outcome, verdict.score) == ("wrong", 0.5)


def test_a_faulty_item_is_an_error_that_names_its_cause(local, remote, service):
    items = [*(item for item, _ in FAULTY), RIGHT]
    ways = [list(map(vars, one.grade_many(items, errors="return"))) for one in (local, remote)]
    for *faulty, last in (*ways, service.grade(*items)):
        assert last["outcome"] == "correct"
        for verdict, (_, cause) in zip(faulty, FAULTY, strict=True):
            assert (verdict["outcome"], verdict["score"]) == ("error", 0)
            assert cause in verdict["explanation"]


def test_one_faulty_item_raises(grader):
    with pytest.raises(BenchError, match="needs a kind"):
        grader.grade("4", reference="4")
    with pytest.raises(BenchError, match=r"Item 1: .*lacks the Python package absent") as raised:
        grader.grade_many([RIGHT, {**RIGHT, "tests": "import absent\nassert f()"}])
    assert [verdict.outcome for verdict in raised.value.verdicts] == ["correct", "error"]


def test_values_that_json_lacks_keep_their_types(grader):
    program = "def f(pair, table):\n    return [type(pair).__name__, table[1], table[(2, 3)]]"
    cases = [([(1, 2), {1: "a", (2, 3): "b"}], ["tuple", "a", "b"])]
    assert grader.grade(program, cases=cases, entry_point="f").passed


def test_identical_items_are_graded_once(grader):
    item = {"program": "import os\nprint(os.urandom(9).hex())\nf = int", "tests": "assert f(1)"}
    reordered = dict(reversed(item.items()))
    other = {**item, "program": f"{item['program']} "}
    first, second, third, fourth = grader.grade_many([item, other, reordered, item])
    assert first.output == third.output == fourth.output != second.output
    assert first.details is not fourth.details


def test_the_service_also_shares_verdicts_between_requests(service):
    item = {
        "program": "import os, time\ntime.sleep(0.3)\nprint(os.urandom(9))",
        "cases": [["", ""]],
    }
    before = service.figure("bench_reused_total")
    with ThreadPoolExecutor(4) as threads:
        verdicts = [*threads.map(service.grade, [item] * 4), service.grade(item)]
    assert len({verdict["details"]["actual"] for (verdict,) in verdicts}) == 1
    assert service.figure("bench_reused_total") == before + 4
    assert service.grade(item, timeout=2) != verdicts[0]


def test_the_async_form_leaves_the_loop_free(grader):
    async def grade():
        slow = grader.agrade("import time; time.sleep(0.5)", cases=[("", "")])
        task = asyncio.ensure_future(slow)
        await asyncio.sleep(0.05)
        assert not task.done()
        async with pickle.loads(pickle.dumps(grader)) as copy:
            many = await copy.agrade_many(iter([RIGHT, {}]), errors="return")
        with pytest.raises(BenchError, match="needs a kind"):
            await grader.agrade("4", reference=4)
        return [verdict.outcome for verdict in (await task, *many)]

    with ThreadPoolExecutor(1) as thread:  # A browser's loop may be running in this one.
        assert thread.submit(asyncio.run, grade()).result() == ["correct", "correct", "error"]


def test_a_remote_grader_fits_its_batches_to_the_limits(remote):
    items = [
        {"program": "So. " * 7500 + f"ANSWER: {n}", "reference": n // 2 * 2, "kind": "number"}
        for n in range(330)
    ]
    items[101] = {**RIGHT, "program": "#" * (5 << 20)}
    verdicts = remote.grade_many(items, errors="return")
    assert [verdict.passed for verdict in verdicts] == [True, False] * 165
    assert [n for n, verdict in enumerate(verdicts) if verdict.outcome == "error"] == [101]
    assert "--max-body" in verdicts[101].explanation


def test_a_copy_waits_for_a_service_that_is_starting(small_service):
    port = closed_port()
    with pytest.raises(BenchError, match="does not answer"):
        Grader(url=f"http://127.0.0.1:{port}")
    reward = trl_reward(url=f"http://127.0.0.1:{port}", kind="number")
    with ThreadPoolExecutor(1) as thread:
        rewards = thread.submit(reward, completions=["4"], reference=[4])
        with small_service("--port", port):
            assert rewards.result() == [1]


def test_a_remote_grader_refuses_what_it_cannot_use(service, serve):
    for settings, message in (
        ({"url": service.url, "timeout": 31}, "--max-timeout"),
        (
            {"url": service.url, "sandbox_config": {"memory": "1g"}},
            "sandbox_config is the service's",
        ),
        ({"url": "localhost:8080"}, "http://HOST:PORT"),
        ({"url": serve(str).url}, "no `bench serve`"),
        ({"token": "secret"}, "Add its url"),
        ({"dataset_args": {"gsm9k": {}}}, "Did you mean 'gsm8k'"),
    ):
        with pytest.raises(BenchError, match=message):
            Grader(**settings)
    with Grader(url=f"{service.url}/v1/grade", timeout=0.2) as grader:
        assert "0.2 s" in grader.grade("while True: pass", cases=[("", "")]).explanation


def test_the_schema_has_the_arguments_of_grade(service):
    schema = service.ask("/openapi.json").json["paths"]["/v1/grade"]["post"]["requestBody"]
    items = schema["content"]["application/json"]["schema"]["properties"]["items"]
    assert [*items["items"]["properties"]] == [*ARGUMENTS]
    assert [*ARGUMENTS] == [*inspect.signature(Grader.grade).parameters][1:]
    assert service.outcomes(*items["examples"][0]) == ["correct", "correct"]
