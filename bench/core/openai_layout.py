"""Tools and their calls as Chat Completions writes them, and as chat templates expect them."""

from bench.core.records import Json, ToolCall


def openai_tool(tool: Json) -> Json:
    """`tool` may be in that layout already, or be only the function."""
    return tool if "function" in tool else {"type": "function", "function": tool}


def openai_call(call: ToolCall) -> Json:
    function = {"name": call.name, "arguments": call.arguments}
    return {"id": call.id, "type": "function", "function": function}
