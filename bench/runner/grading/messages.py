"""Takes a reply from a list of messages, as trainers and chat APIs give it."""

import json
from collections.abc import Mapping
from typing import Any

from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall

_SHAPE = 'a string, or a list of messages such as {"role": "assistant", "content": "..."}'


def plain_reply(messages: Any) -> list[Json]:
    """The last message of the assistant, after the last question. Raises ValueError."""
    listed = [messages] if isinstance(messages, Mapping) else list(messages)
    if not all(isinstance(one, Mapping) and isinstance(one.get("role"), str) for one in listed):
        raise ValueError(f"program must be {_SHAPE}")
    while listed and listed[-1]["role"] != "assistant":
        listed.pop()
    if not listed:
        raise ValueError("the messages in program have none whose role is assistant")
    asked = [one for one in listed if one["role"] == "user"][-1:]
    plain: list[Json] = [
        {"role": one["role"], "content": _text(one)} for one in (*asked, listed[-1])
    ]
    if calls := listed[-1].get("tool_calls"):
        plain[-1]["tool_calls"] = _calls(calls)
    return plain


def question_and_output(item: Json) -> tuple[str, ModelOutput]:
    """From an item that has been read."""
    reply, stop_reason = item["program"], "length" if item.get("truncated") else "stop"
    if isinstance(reply, str):
        return "", ModelOutput(reply, stop_reason=stop_reason)
    calls = [ToolCall("", **call) for call in reply[-1].get("tool_calls", ())]
    message = ChatMessage("assistant", reply[-1]["content"], tool_calls=calls)
    question = reply[0]["content"] if len(reply) > 1 else ""
    return question, ModelOutput(message=message, stop_reason=stop_reason)


def _text(message: Mapping[str, Any]) -> str:
    """Without the parts that are thinking or images."""
    content = message.get("content") or ""
    if isinstance(content, str):
        return content
    if not (isinstance(content, list | tuple) and all(isinstance(p, Mapping) for p in content)):
        raise ValueError("a message's content must be a string, or a list of parts")
    said = (part for part in content if part.get("type") in (None, "text", "output_text"))
    return "\n".join(part["text"] for part in said if isinstance(part.get("text"), str))


def _calls(calls: Any) -> list[Json]:
    try:
        functions = [call.get("function") or call for call in calls]
        return [
            {"name": str(function["name"]), "arguments": _arguments(function.get("arguments"))}
            for function in functions
        ]
    except (AttributeError, LookupError, TypeError):
        raise ValueError("each of tool_calls must have a name and JSON arguments") from None


def _arguments(given: object) -> str:
    return given if isinstance(given, str) else json.dumps(given or {})
