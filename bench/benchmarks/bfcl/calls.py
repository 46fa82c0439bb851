"""Functions as the OpenAI protocol declares them, and calls as models write them."""

from collections.abc import Sequence

from bench.benchmarks.bfcl.matching import Call, api_name
from bench.core.records import Json, ToolCall
from bench.reading.tool_calls import parse_calls
from bench.solvers.tools import ToolError, clipped, parse_arguments

_SHOWN = 300
_JSON_TYPES = {"dict": "object", "float": "number", "tuple": "array", "any": "string"}


def as_tool(function: Json) -> Json:
    return {
        "name": api_name(function["name"]),
        "description": function.get("description", ""),
        "parameters": _json_schema(function["parameters"]),
    }


def _json_schema(schema: Json) -> Json:
    converted = {key: value for key, value in schema.items() if key != "optional"}
    kind = schema.get("type", "any")
    converted["type"] = _JSON_TYPES.get(kind, kind)
    if kind == "float":  # JSON Schema has one type for 1 and 1.0, which the check tells apart.
        converted["description"] = f"{schema.get('description', '')} A float, like 2.0.".strip()
    if "properties" in schema:
        converted["properties"] = {k: _json_schema(v) for k, v in schema["properties"].items()}
    if "items" in schema:
        converted["items"] = _json_schema(schema["items"])
    return converted


def read_calls(native: list[ToolCall], text: str, tools: Sequence[Json] = ()) -> list[Call]:
    """The calls in a reply. Raises ToolError for one that is malformed. Nothing is ever run."""
    written = native or parse_calls(text, tools)
    for call in written:
        if not call.name:
            raise ToolError(f"A call is malformed or cut off: {clipped(call.arguments, _SHOWN)!r}")
    return [Call(call.name, parse_arguments(call)) for call in written]
