import json
import random

import pytest

from bench import run_task
from bench.benchmarks.bfcl.calls import read_calls
from bench.benchmarks.bfcl.matching import Call, mismatch
from bench.runner.validation import validate
from bench.solvers.tools import ToolError
from tests.support.agents import calling, stored_attempts


def fits(value, allowed, kind, inner=None):
    schema = {"type": kind, **({"items": {"type": inner}} if inner else {})}
    functions = [{"name": "m.f", "parameters": {"properties": {"p": schema}}}]
    return mismatch([Call("m_f", {"p": value})], [Call("m.f", {"p": allowed})], functions) is None


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ((3, [3.0], "float"), True),
        ((3.0, [3], "integer"), False),
        ((True, [1], "integer"), False),
        (("3", [3], "integer"), False),
        (("new-york, NY", ["New York NY"], "string"), True),
        (("York", ["New York"], "string"), False),
        ((["B", "a"], [["a", "b"]], "array", "string"), False),
        (([1, 3], [[1.0, 3.0]], "array", "float"), False),
        (([], [["a"], ""], "array", "string"), True),
        (("rows", ["rows"], "array", "float"), True),
        (({"a": "X"}, [{"a": ["x"], "b": [1, ""]}], "dict"), True),
        (({"b": 1}, [{"a": ["x"], "b": [1, ""]}], "dict"), False),
        (([{"a": 1}, 2], [[{"a": [1]}, {"a": [2]}], ""], "array", "dict"), False),
    ],
)
def test_values(case, expected):
    assert fits(*case) == expected


def test_parallel_calls_match_in_any_order_even_where_answers_overlap():
    functions = [{"name": "f", "parameters": {"properties": {"p": {"type": "integer"}}}}]
    draw = random.Random(0)
    for _ in range(200):
        values = draw.choices(range(4), k=4)
        expected = [Call("f", {"p": [draw.randrange(4), value]}) for value in values]
        calls = [Call("f", {"p": value}) for value in draw.sample(values, 4)]
        assert mismatch(calls, expected, functions) is None
        assert mismatch([*calls[1:], Call("f", {"p": 9})], expected, functions)


def test_calls_in_text_are_read_and_never_run(tmp_path):
    canary = tmp_path / "canary"
    text = f"```python\n[m.f(a=(1, -2), b=open({str(canary)!r}, 'w'))]\n```"
    assert read_calls([], text) == [Call("m.f", {"a": [1, -2], "b": f"open({str(canary)!r}, 'w')"})]
    assert not canary.exists()
    assert read_calls([], "I cannot do that (sorry).") == read_calls([], "[]") == []
    with pytest.raises(ToolError):
        read_calls([], '[{"f": "{broken"}]')


@pytest.mark.parametrize(
    ("name", "correct"), [("simple", 353), ("multiple_function", 182), ("parallel_function", 180)]
)
def test_gpt_4o_gets_upstreams_verdicts(shared_data, tmp_path, name, correct):
    replies = shared_data / "replies/bfcl-v1/gpt-4o"
    result = run_task(
        {
            "datasets": "bfcl",
            "model": f"replay:{replies}/gorilla_openfunctions_v1_test_{name}_result.json",
            "dataset_args": {"bfcl": {"dataset_id": shared_data / "older/bfcl-v1"}},
            "work_dir": tmp_path,
        }
    )
    _, *failures = map(json.loads, (replies / f"{name}_score.json").read_text().splitlines())
    attempts = stored_attempts(result)
    ours = {a.key.problem_id for a in attempts if a.score.outcome != "correct"}
    assert ours == {failure["prompt"]["id"] for failure in failures}
    assert len(attempts) - len(ours) == correct


def test_every_answer_can_be_given(shared_data):
    [result] = validate({"datasets": "bfcl", "dataset_dir": shared_data / "datasets"})
    assert (result.references, result.faults) == (1240, [])


@pytest.mark.parametrize("protocol", ["native", "text"])
def test_an_endpoints_calls_are_graded_and_graded_again(shared_data, serve, tmp_path, protocol):
    def script(call):
        name = "math_factorial" if "factorial" in call.prompt else "math_sum"
        if "triangle" in call.prompt:
            return "None of these will do."
        if protocol == "text":
            return f'<tool_call>{{"name": "{name}", "arguments": {{"number": 5}}}}</tool_call>'
        [tool] = call.body["tools"]
        assert (tool["function"]["name"], tool["function"]["parameters"]["type"]) == (
            name,
            "object",
        )
        return calling((name, {"number": 5}))

    endpoint = serve(script)
    result = run_task(
        {
            "datasets": "bfcl",
            "dataset_dir": shared_data / "datasets",
            "limit": 2,
            "model": "scripted",
            "api_url": endpoint.url,
            "work_dir": tmp_path,
            "dataset_args": {"bfcl": {"subset_list": ["simple", "irrelevance"]}},
            "agent_config": {"tool_calling": protocol},
        }
    )
    expected = ["no_answer", "correct", "correct", "wrong"]
    assert [attempt.score.outcome for attempt in stored_attempts(result)] == expected
    again = run_task({"use_cache": result.run_dir, "rerun_review": True})
    assert [attempt.score.outcome for attempt in stored_attempts(again)] == expected
    assert len(endpoint.calls) == 4
