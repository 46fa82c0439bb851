"""Tool calls that are written as text, in any model family's format. Nothing is ever run."""

import json
from collections.abc import Sequence

from bench.core.records import Json, ToolCall
from bench.reading.tool_calls.finder import Finder
from bench.reading.tool_calls.offered import Offered

__all__ = ["parse_calls", "split_calls", "write_call"]


def parse_calls(text: str, tools: Sequence[Json] = (), *, will_run: bool = False) -> list[ToolCall]:
    """The calls in a reply, once its thinking is cut.

    A malformed one has no name, and its text as arguments.
    `tools` tell a call from other JSON or code, and give types to values that have none.
    With `will_run`, text that may be only an example is no call, and no argument is guessed at.
    """
    return split_calls(text, tools, will_run=will_run)[1]


def split_calls(
    text: str, tools: Sequence[Json] = (), *, will_run: bool = False
) -> tuple[str, list[ToolCall]]:
    """What comes before the first call, and the calls as `parse_calls` gives them."""
    start, calls = Finder(text, Offered(tools), will_run=will_run).find()
    return text[:start], [
        ToolCall(f"call_{number}", name, given if isinstance(given, str) else _json(given))
        for number, (name, given) in enumerate(calls)
    ]


def write_call(call: ToolCall) -> str:
    body = f'{{"name": {_json(call.name)}, "arguments": {call.arguments or "{}"}}}'
    return f"<tool_call>\n{body if call.name else call.arguments}\n</tool_call>"


_json = json.JSONEncoder(ensure_ascii=False).encode
