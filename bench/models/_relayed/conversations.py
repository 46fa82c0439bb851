"""Reads the messages in a request's body, for the transcript. The body itself is not changed."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from bench.core.records import ChatMessage, Json, Role, ToolCall
from bench.models.anthropic_api import replies as messages_api

_ROLES: dict[str, Role] = {
    "system": "system",
    "developer": "system",
    "assistant": "assistant",
    "tool": "tool",
    "function": "tool",
}
_THOUGHTS = ("thinking", "redacted_thinking", "reasoning")
_ARGUMENT_FIELDS = ("arguments", "input", "action", "operation")


def of_chat(body: Json) -> list[ChatMessage]:
    return [
        ChatMessage(
            _ROLES.get(message["role"], "user"),
            _content(message.get("content")),
            tool_calls=list(map(_chat_call, message.get("tool_calls") or ())),
            tool_call_id=_optional_text(message.get("tool_call_id")),
        )
        for message in body["messages"]
    ]


def _chat_call(call: Json) -> ToolCall:
    function = call.get("function") or call["custom"]
    arguments = function.get("arguments", function.get("input", ""))
    return ToolCall(str(call.get("id", "")), str(function["name"]), _as_text(arguments))


def of_responses(body: Json) -> list[ChatMessage]:
    given = body.get("input") or []
    items = [{"role": "user", "content": given}] if isinstance(given, str) else given
    messages = _system(body.get("instructions"))
    for is_models, group in groupby(items, _is_models):
        turn = list(group)
        messages += [_models_turn(turn)] if is_models else map(_input_item, turn)
    return messages


def _is_models(item: Json) -> bool:
    kind = item.get("type") or ""
    return item.get("role") == "assistant" or kind == "reasoning" or kind.endswith("_call")


def _models_turn(items: list[Json]) -> ChatMessage:
    said = (ChatMessage("assistant", _content(i["content"])).text for i in items if "role" in i)
    return ChatMessage("assistant", "".join(said), tool_calls=calls_of_responses(items))


def calls_of_responses(items: list[Json]) -> list[ToolCall]:
    """Also those of tools that the API itself defines, such as a shell."""
    return [
        ToolCall(
            str(item["call_id"]),
            str(item.get("name") or item["type"].removesuffix("_call")),
            _as_text(next(filter(None, map(item.get, _ARGUMENT_FIELDS)), "")),
        )
        for item in items
        if "call_id" in item and item["type"].endswith("_call")
    ]


def _input_item(item: Json) -> ChatMessage:
    if "role" in item:
        return ChatMessage(_ROLES.get(item["role"], "user"), _content(item["content"]))
    if "output" in item:
        call_id = _optional_text(item.get("call_id"))
        return ChatMessage("tool", _content(item["output"]), tool_call_id=call_id)
    return ChatMessage("user", _as_text(item))


def of_messages(body: Json) -> list[ChatMessage]:
    turns = (message for turn in body["messages"] for message in _turn(turn))
    return [*_system(body.get("system")), *turns]


def _turn(turn: Json) -> Iterator[ChatMessage]:
    given = turn["content"]
    blocks = [{"type": "text", "text": given}] if isinstance(given, str) else given
    if turn["role"] == "assistant":
        calls = [ToolCall(*map(str, vars(one).values())) for one in messages_api.calls_of(blocks)]
        yield ChatMessage("assistant", messages_api.text_of(blocks), tool_calls=calls)
        return
    for is_result, group in groupby(blocks, lambda block: block["type"] == "tool_result"):
        if not is_result:
            yield ChatMessage(_ROLES.get(turn["role"], "user"), _content(list(group)))
            continue
        for block in group:
            call_id = _optional_text(block["tool_use_id"])
            yield ChatMessage("tool", _content(block.get("content")), tool_call_id=call_id)


def tools_of(body: Json) -> list[Json]:
    """The name, description and parameters of each."""
    functions = (
        tool.get("function") or tool.get("custom") or tool for tool in body.get("tools") or ()
    )
    return [
        {
            "name": str(function.get("name") or function.get("type")),
            "description": str(function.get("description") or ""),
            "parameters": function.get("parameters") or function.get("input_schema") or {},
        }
        for function in functions
    ]


def _system(content: Any) -> list[ChatMessage]:
    return [ChatMessage("system", _content(content))] if content else []


def _content(given: Any) -> str | list[Json]:
    """Plain text, unless there are images."""
    if not given or isinstance(given, str):
        return given or ""
    listed = given if isinstance(given, list) else [given]
    parts = [_part(part) for part in listed if part.get("type") not in _THOUGHTS]
    return "\n".join(p["text"] for p in parts) if all("text" in p for p in parts) else parts


def _part(part: Json) -> Json:
    if isinstance(text := part.get("text", part.get("refusal")), str):
        return {"type": "text", "text": text}
    image, source = part.get("image_url"), part.get("source") or {}
    url = image.get("url") if isinstance(image, dict) else image
    if part.get("type") == "image" and "data" in source:
        url = f"data:{source['media_type']};base64,{source['data']}"
    if url:
        return {"type": "image_url", "image_url": {"url": str(url)}}
    return {"type": "text", "text": _as_text(part)}


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _optional_text(value: object) -> str | None:
    return None if value is None else str(value)
