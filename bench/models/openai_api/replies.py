"""Reads replies of the Chat Completions and Completions APIs."""

import json
from typing import Any

from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall, Usage
from bench.models._remote.events import Stream
from bench.models._remote.failures import BadReply, from_error
from bench.models._remote.parts import attach, usage_from
from bench.models.openai_api.deltas import whole_message

EVAL_TYPE = "openai_api"

_FAILED_FINISHES = ("error", "abort", "aborted", "insufficient_system_resource")
_CUT_OFF_FINISHES = ("model_length", "max_tokens", "max_output_tokens")
_REASONING_PARTS = ("reasoning", "reasoning_text", "thinking")
_REASONING_FIELDS = ("reasoning_content", "reasoning")
# Any other field is the server's own, and goes back to it.
_USUAL_FIELDS = (
    *("role", "content", "tool_calls", "refusal", "annotations", "audio", "function_call"),
    *("index", "tool_call_id"),
)
_USUAL_CALL_FIELDS = ("id", "type", "function", "index")


def read_reply(reply: Json | Stream) -> ModelOutput:
    chunks = reply.events if isinstance(reply, Stream) else [reply]
    choices = [choice for chunk in chunks for choice in (chunk.get("choices") or [])[:1]]
    for part in (*chunks, *choices):
        if error := part.get("error") or (part.get("object") == "error" and part):
            raise from_error(error)
    finish = str(_last(choices, "finish_reason") or "").lower()
    if isinstance(reply, Stream) and not (reply.is_done or finish):
        raise BadReply("the stream was cut off")
    message = _message(_as_it_came(choices))
    if finish in _FAILED_FINISHES:
        raise BadReply(f"it ended with finish_reason {finish!r}")
    if not (finish or message.content or message.tool_calls):
        raise BadReply("it is empty, and has no finish_reason")
    metadata = {name: _last(chunks, name) for name in ("model", "system_fingerprint")}
    metadata["logprobs"] = _logprobs(choices)
    return ModelOutput(
        message=message,
        stop_reason="length" if finish in _CUT_OFF_FINISHES else finish or "stop",
        usage=_usage(_last(chunks, "usage")),
        metadata={name: value for name, value in metadata.items() if value},
    )


def text_of(parts: list[Json]) -> str:
    return "".join(p.get("text") or "" for p in parts if p.get("type") not in _REASONING_PARTS)


def _last(parts: list[Json], name: str) -> Any:
    return next((part[name] for part in reversed(parts) if part.get(name)), None)


def _as_it_came(choices: list[Json]) -> Json:
    pieces = [
        choice.get("message") or choice.get("delta") or {"content": choice.get("text")}
        for choice in choices
        if any(choice.get(key) is not None for key in ("message", "delta", "text"))
    ]
    if not pieces:
        raise BadReply("it has no choices")
    return pieces[0] if len(pieces) == 1 else whole_message(pieces)


def _message(given: Json) -> ChatMessage:
    content = given.get("content") or given.get("refusal") or ""
    parts = [{"text": content}] if isinstance(content, str) else content
    thoughts = [part for part in parts if part.get("type") in _REASONING_PARTS]
    stated = (given.get(name) for name in (*_REASONING_FIELDS, "reasoning_details"))
    reasoning = _words(thoughts) + next(filter(None, map(_words, stated)), "")
    raw_calls = given.get("tool_calls") or []
    calls = [_call(raw, number) for number, raw in enumerate(raw_calls)]
    # Naming the field saves storing the reasoning twice.
    reasoning_in = [name for name in _REASONING_FIELDS if given.get(name) == reasoning]
    on_calls = {
        call.id: _others(raw, _USUAL_CALL_FIELDS)
        for call, raw in zip(calls, raw_calls, strict=True)
    }
    attachments = {
        "reasoning_in": reasoning_in,
        "message": _others(given, (*_USUAL_FIELDS, *reasoning_in)),
        "content": thoughts and parts,
        "tool_calls": _others(on_calls, ()),
    }
    message = ChatMessage("assistant", text_of(parts), reasoning or None, calls)
    return attach(message, EVAL_TYPE, _others(attachments, ()))


def _others(fields: Json, usual: tuple[str, ...]) -> Json:
    return {name: value for name, value in fields.items() if value and name not in usual}


def _words(thought: object) -> str:
    """The readable text of a thought, which servers nest in several ways."""
    if isinstance(thought, list):
        return "".join(map(_words, thought))
    if isinstance(thought, dict):
        return _words([thought.get(name) for name in ("text", "thinking", "summary")])
    return thought if isinstance(thought, str) else ""


def _call(raw: Json, number: int) -> ToolCall:
    function = raw.get("function") or {}
    arguments = function.get("arguments")
    if not isinstance(arguments, str):
        arguments = "" if arguments is None else json.dumps(arguments)
    return ToolCall(str(raw.get("id") or f"call_{number}"), function.get("name") or "", arguments)


def _logprobs(choices: list[Json]) -> Json:
    found: Json = {}
    for choice in choices:
        for name, entries in (choice.get("logprobs") or {}).items():
            if isinstance(entries, list):
                found.setdefault(name, []).extend(entries)
    return found


def _usage(usage: Json | None) -> Usage | None:
    if not usage:
        return None
    prompt, completion = usage.get("prompt_tokens") or 0, usage.get("completion_tokens") or 0
    reasoning = (usage.get("completion_tokens_details") or usage).get("reasoning_tokens") or 0
    cached = (usage.get("prompt_tokens_details") or {}).get("cached_tokens")
    if reasoning and usage.get("total_tokens") == prompt + completion + reasoning:
        completion += reasoning  # xAI and Gemini count it beside the completion, not within.
    return usage_from(prompt, completion, reasoning, cached or usage.get("prompt_cache_hit_tokens"))
