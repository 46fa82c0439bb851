import json
import random
from dataclasses import dataclass
from typing import Annotated, Literal

import pytest

from bench.core.errors import AttemptError, InputError
from bench.core.records import ToolCall
from bench.reading.tool_calls import parse_calls, write_call
from bench.solvers.tools import Toolbox, ToolError, clipped, schema_of


@dataclass
class Point:
    x: int
    title: str = ""


def move(json: Annotated[Point, "Where from."], by: int, way: Literal["up", "down"] = "up"):
    """Move a point
    along a line."""
    return Point(json.x + by // (way == "up"))


def call(arguments, name="move", *functions):
    return Toolbox(move, *functions).call(ToolCall("1", name, arguments))


def test_a_typed_function_describes_itself_without_references():
    schema = schema_of(move)
    assert (schema["name"], schema["description"]) == ("move", "Move a point along a line.")
    assert schema["parameters"]["required"] == ["json", "by"]
    point, _, way = schema["parameters"]["properties"].values()
    assert (point["description"], list(point["properties"])) == ("Where from.", ["x", "title"])
    assert (way["enum"], way["default"]) == (["up", "down"], "up")
    assert "$ref" not in json.dumps(schema)


def test_arguments_become_their_types_and_results_become_json():
    assert call('{"json": {"x": 1}, "by": "2"}') == '{"x": 3, "title": ""}'


@pytest.mark.parametrize(
    ("name", "arguments", "told"),
    [
        ("mvoe", "{}", "no tool called 'mvoe'. The tools are: move"),
        ("move", '{"by": ', "not valid JSON"),
        ("move", "[" * 100_000, "not valid JSON"),
        ("move", "[1]", "must be a JSON object"),
        ("move", "", "json: Field required; by: Field required"),
        ("move", '{"json": {"x": "a"}, "by": 1}', "json.x: Input should be a valid integer"),
        ("move", '{"json": {"x": 1}, "by": 1, "to": 2}', "to: Extra inputs"),
        ("move", '{"json": {"x": 1}, "by": 1, "way": "down"}', "ZeroDivisionError"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_call_says_what_to_put_right(name, arguments, told):
    with pytest.raises(ToolError, match=told):
        call(arguments, name)


def test_our_failure_within_a_tool_is_not_handed_to_the_model():
    def dead():
        raise AttemptError("gone")

    with pytest.raises(AttemptError):
        call("{}", "dead", dead)


@pytest.mark.parametrize("function", [lambda x: x, lambda *x: x])
def test_a_parameter_needs_a_name_and_a_type(function):
    with pytest.raises(InputError, match="'x'"):
        schema_of(function)


def test_clipping_keeps_both_ends_within_the_bytes():
    draw = random.Random(0)
    for _ in range(300):
        text = "<" + "".join(draw.choices("aé語😀\n", k=draw.randrange(200))) + ">"
        most = draw.randrange(1, 400)
        short = clipped(text, most)
        assert len(short.encode()) <= most
        assert (short == text) == (len(text.encode()) <= most)
        assert most < 40 or (short[0], short[-1]) == ("<", ">")


def test_calls_survive_being_written_as_text():
    draw = random.Random(0)
    pieces = ["</tool_call>", "<tool_call>", '"', "\\", "\n", "}", "é", "```"]
    for _ in range(200):
        sent = [{"a": "".join(draw.choices(pieces, k=4))} for _ in range(draw.randrange(4))]
        text = " then ".join(write_call(ToolCall("", "f", json.dumps(one))) for one in sent)
        assert [json.loads(found.arguments) for found in parse_calls(text)] == sent


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<tool_call>```json\n{"name": "f"}\n```</tool_call>', [("f", "{}")]),
        ('<tool_call>{"name": "f", "arguments": "{\\"a\\": 1}"}', [("f", '{"a": 1}')]),
        ('<tool_call>f(1)</tool_call><tool_call>{"name": "g"}', [("", "f(1)"), ("g", "{}")]),
        ("<tool_call>[1]</tool_call>", [("", "[1]")]),
    ],
)
def test_calls_in_text_as_models_write_them(text, expected):
    assert [(found.name, found.arguments) for found in parse_calls(text)] == expected
