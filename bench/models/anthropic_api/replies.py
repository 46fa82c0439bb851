"""Reads replies of the Messages API."""

import json
from collections import defaultdict

from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall, Usage
from bench.models._remote.events import Stream
from bench.models._remote.failures import BadReply, from_error
from bench.models._remote.parts import attach, usage_from

EVAL_TYPE = "anthropic_api"

_STOP_REASONS = {
    "end_turn": "stop",
    "stop_sequence": "stop",
    "tool_use": "tool_calls",
    "max_tokens": "length",
    "model_context_window_exceeded": "length",
    "refusal": "content_filter",
}
_WRITTEN_IN_PIECES = ("text", "thinking", "signature", "partial_json")


def read_reply(reply: Json | Stream) -> ModelOutput:
    whole = _whole(reply) if isinstance(reply, Stream) else reply
    if whole.get("error"):
        raise from_error(whole)
    blocks: list[Json] = whole["content"]
    if not (blocks or whole.get("stop_reason")):
        raise BadReply("it is empty, and has no stop_reason")
    reasoning = "\n\n".join(b["thinking"] for b in blocks if b.get("thinking"))
    message = ChatMessage("assistant", text_of(blocks), reasoning or None, calls_of(blocks))
    if any(block["type"] != "text" for block in blocks):
        attach(message, EVAL_TYPE, {"content": blocks})
    stop_reason = str(whole.get("stop_reason") or "stop")
    return ModelOutput(
        message=message,
        stop_reason=_STOP_REASONS.get(stop_reason, stop_reason),
        usage=_usage(whole.get("usage")),
        metadata={"model": whole["model"]} if whole.get("model") else {},
    )


def text_of(blocks: list[Json]) -> str:
    return "".join(block["text"] for block in blocks if block["type"] == "text")


def calls_of(blocks: list[Json]) -> list[ToolCall]:
    return [
        ToolCall(block["id"], block["name"], _arguments(block["input"]))
        for block in blocks
        if block["type"] == "tool_use"
    ]


def _arguments(given: object) -> str:
    return given if isinstance(given, str) else json.dumps(given, ensure_ascii=False)


def _whole(stream: Stream) -> Json:
    """The message as it would have come without streaming."""
    message: Json = {}
    usage: Json = {}
    blocks: dict[int, Json] = {}
    deltas: dict[int, list[Json]] = defaultdict(list)
    for event in stream.events:
        if event.get("error"):
            raise from_error(event["error"])
        match event.get("type"):
            case "message_start":
                message = event["message"]
                usage = message.get("usage") or {}
            case "content_block_start":
                blocks[event["index"]] = event["content_block"]
            case "content_block_delta":
                deltas[event["index"]].append(event["delta"])
            case "message_delta":
                message.update(event["delta"])
                usage.update((name, n) for name, n in (event.get("usage") or {}).items() if n)
    if not (stream.is_done or message.get("stop_reason")):
        raise BadReply("the stream was cut off")
    content = [_whole_block(block, deltas[index]) for index, block in blocks.items()]
    return {**message, "content": content, "usage": usage}


def _whole_block(start: Json, deltas: list[Json]) -> Json:
    block = dict(start)
    for name in _WRITTEN_IN_PIECES:
        if pieces := [delta[name] for delta in deltas if name in delta]:
            block[name] = "".join([block.get(name) or "", *pieces])
    if citations := [delta["citation"] for delta in deltas if "citation" in delta]:
        block["citations"] = citations
    if written := block.pop("partial_json", None):
        try:
            block["input"] = json.loads(written)
        except (ValueError, RecursionError):  # Cut off, or malformed: the model's doing.
            block["input"] = written
    if block["type"] == "tool_use":
        block.setdefault("input", {})
    return block


def _usage(usage: Json | None) -> Usage | None:
    """This API's `input_tokens` are only those that the cache had no part in."""
    if not usage:
        return None
    cached = usage.get("cache_read_input_tokens") or 0
    uncached = (usage.get("input_tokens") or 0) + (usage.get("cache_creation_input_tokens") or 0)
    reasoning = (usage.get("output_tokens_details") or {}).get("thinking_tokens")
    return usage_from(uncached + cached, usage.get("output_tokens"), reasoning, cached)
