"""Reads replies of the Responses API."""

from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall, Usage
from bench.models._remote.events import Stream
from bench.models._remote.failures import BadReply, from_error
from bench.models._remote.parts import attach, usage_from

EVAL_TYPE = "openai_responses"


def read_reply(reply: Json | Stream) -> ModelOutput:
    response = _whole(reply) if isinstance(reply, Stream) else reply
    if error := response.get("error"):
        raise from_error(error)
    if (status := response.get("status")) not in ("completed", "incomplete", None):
        raise BadReply(f"its status is {status!r}")
    items: list[Json] = response["output"]
    if not (items or status):
        raise BadReply("it is empty, and has no status")
    message = ChatMessage("assistant", text_of(items), _reasoning(items), calls_of(items))
    if any(item["type"] != "message" or item.get("phase") for item in items):
        attach(message, EVAL_TYPE, {"output": items})
    logprobs = [entry for part in _said(items) for entry in part.get("logprobs") or ()]
    metadata = {"model": response.get("model"), "logprobs": logprobs and {"content": logprobs}}
    return ModelOutput(
        message=message,
        stop_reason=_stop_reason(response, message),
        usage=_usage(response.get("usage")),
        metadata={name: value for name, value in metadata.items() if value},
    )


def text_of(items: list[Json]) -> str:
    return "".join(part.get("text") or part.get("refusal") or "" for part in _said(items))


def calls_of(items: list[Json]) -> list[ToolCall]:
    return [
        ToolCall(item["call_id"], item["name"], item.get("arguments") or "")
        for item in items
        if item["type"] == "function_call"
    ]


def _whole(stream: Stream) -> Json:
    """The last event holds the response, but only each item's own event must hold it whole."""
    for event in stream.events:
        if event.get("error") or event.get("type") == "error":
            raise from_error(event)
    last = stream.events[-1] if stream.events else {}
    response: Json = last.get("response") or {}
    if not stream.is_done or not response:
        raise BadReply("the stream was cut off")
    done = [e["item"] for e in stream.events if e.get("type") == "response.output_item.done"]
    return {**response, "output": max(done, response.get("output") or [], key=len)}


def _said(items: list[Json]) -> list[Json]:
    """The parts of the final answer or, where none is marked so, of every message."""
    messages = [item for item in items if item["type"] == "message"]
    final = [item for item in messages if item.get("phase") == "final_answer"]
    return [part for item in final or messages for part in item["content"]]


def _reasoning(items: list[Json]) -> str | None:
    thoughts = (item for item in items if item["type"] == "reasoning")
    parts = (part for item in thoughts for part in item.get("content") or item.get("summary") or ())
    return "\n\n".join(part["text"] for part in parts) or None


def _stop_reason(response: Json, message: ChatMessage) -> str:
    if response.get("status") == "incomplete":
        reason = (response.get("incomplete_details") or {}).get("reason")
        return "length" if reason in (None, "max_output_tokens", "max_tokens") else str(reason)
    return "tool_calls" if message.tool_calls else "stop"


def _usage(usage: Json | None) -> Usage | None:
    if not usage:
        return None
    reasoning = (usage.get("output_tokens_details") or {}).get("reasoning_tokens")
    cached = (usage.get("input_tokens_details") or {}).get("cached_tokens")
    return usage_from(usage.get("input_tokens"), usage.get("output_tokens"), reasoning, cached)
