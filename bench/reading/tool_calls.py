"""Tool calls that are written as text, in `<tool_call>` blocks."""

import json
import re

from bench.core.records import ToolCall

OPEN, CLOSE = "<tool_call>", "</tool_call>"
_BEFORE_JSON = re.compile(r"\s*(```(json)?\s*)?")


def parse_calls(text: str) -> list[ToolCall]:
    """The calls in a reply. One that cannot be read has no name, and its text as arguments."""
    calls: list[ToolCall] = []
    start = text.find(OPEN)
    while start >= 0:
        start += len(OPEN)
        try:
            # By the JSON's own end, since a string in it may hold the closing tag.
            padding = _BEFORE_JSON.match(text, start)
            body, end = json.JSONDecoder(strict=False).raw_decode(
                text, padding.end() if padding else 0
            )
            name, arguments = str(body["name"]), body.get("arguments", body.get("parameters", {}))
        except (ValueError, KeyError, TypeError, RecursionError):
            name, arguments, end = "", text[start:].partition(CLOSE)[0].strip(), start
        written = arguments if isinstance(arguments, str) else _json(arguments)
        calls.append(ToolCall(f"call_{len(calls)}", name, written))
        start = text.find(OPEN, end)
    return calls


def write_call(call: ToolCall) -> str:
    body = f'{{"name": {_json(call.name)}, "arguments": {call.arguments or "{}"}}}'
    return f"{OPEN}\n{body if call.name else call.arguments}\n{CLOSE}"


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
