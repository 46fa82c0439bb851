"""Requests and replies in the layout of the Chat Completions and Completions APIs."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from bench.core.model import Request
from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall, Usage
from bench.models._remote.failures import BadReply, error_message

_SENT_AS_THEY_ARE = (
    *("max_tokens", "temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty"),
    *("logit_bias", "stop", "reasoning_effort", "chat_template_kwargs"),
)
# Left out, the Completions API would stop at 16.
_COMPLETION_TOKENS = 1024
_FAILED_FINISHES = ("error", "abort", "aborted", "insufficient_system_resource")
_CUT_OFF_FINISHES = ("model_length", "max_tokens", "max_output_tokens")
_REASONING_PARTS = ("reasoning", "reasoning_text", "thinking")
_MOST_TOKENS = 1 << 40  # More is a server's slip, and would not fit in the database.


def request_body(model: str, request: Request, *, chat: bool) -> Json:
    config = request.config
    body: Json = {"model": model, "seed": request.seed}
    for name in _SENT_AS_THEY_ARE:
        if (value := getattr(config, name)) not in (None, [], {}):
            body[name] = value
    if config.do_sample is False:
        body["temperature"] = 0
    if config.stream:
        body.update(stream=True, stream_options={"include_usage": True})
    body.update(_chat_fields(request) if chat else _completion_fields(request))
    return {**body, **config.extra_body}


def _chat_fields(request: Request) -> Json:
    config = request.config
    fields: Json = {"messages": [_message(message) for message in request.messages]}
    if config.logprobs or config.top_logprobs is not None:
        fields["logprobs"] = True
    if config.top_logprobs is not None:
        fields["top_logprobs"] = config.top_logprobs
    if request.tools:
        fields["tools"] = [
            tool if "function" in tool else {"type": "function", "function": tool}
            for tool in request.tools
        ]
        if config.parallel_tool_calls is not None:
            fields["parallel_tool_calls"] = config.parallel_tool_calls
    return fields


def _completion_fields(request: Request) -> Json:
    config = request.config
    fields: Json = {
        "prompt": "\n\n".join(message.text for message in request.messages),
        "max_tokens": config.max_tokens or _COMPLETION_TOKENS,
    }
    if stop := request.base_model_stops:
        fields["stop"] = stop
    if config.logprobs or config.top_logprobs is not None:
        fields["logprobs"] = config.top_logprobs or 0
    return fields


def _message(message: ChatMessage) -> Json:
    sent = message.to_json()
    sent.pop("reasoning", None)
    if message.tool_calls:
        sent["content"] = message.content or None
        sent["tool_calls"] = [
            {"id": c.id, "type": "function", "function": {"name": c.name, "arguments": c.arguments}}
            for c in message.tool_calls
        ]
    return sent


def server_events(lines: Iterable[bytes]) -> Iterator[Any]:
    """The JSON of each server-sent event, then None if the server said that it was done."""
    data: list[bytes] = []
    is_error = False
    for line in lines:
        if line.startswith(b"error:"):
            raise BadReply(error_message(line.removeprefix(b"error:").decode(errors="replace")))
        is_error |= line.replace(b" ", b"").strip() == b"event:error"
        if line.startswith(b"data:"):
            data.append(line.removeprefix(b"data:").strip())
        if data == [b"[DONE]"]:
            yield None
            return
        if data and not line.strip():
            event = json.loads(b"\n".join(data))
            yield {"error": event} if is_error else event
            data = []


class ReplyBuilder:
    """Builds one reply from a whole response, or from the chunks of a streamed one."""

    def __init__(self) -> None:
        self.finish_reason: str | None = None
        self._has_choice = False
        self._text: list[str] = []
        self._reasoning: list[str] = []
        self._calls: dict[object, ToolCall] = {}
        self._logprobs: dict[str, list[Any]] = {}
        self._usage: Usage | None = None
        self._metadata: Json = {}

    def add(self, chunk: Json) -> None:
        if error := chunk.get("error") or (chunk.get("object") == "error" and chunk):
            raise BadReply(error_message(error))
        if usage := chunk.get("usage"):
            tokens = [int(usage.get(name) or 0) for name in ("prompt_tokens", "completion_tokens")]
            self._usage = Usage(*tokens) if max(map(abs, tokens)) < _MOST_TOKENS else None
        for name in ("model", "system_fingerprint"):
            if chunk.get(name):
                self._metadata[name] = chunk[name]
        for choice in (chunk.get("choices") or [])[:1]:
            self._add_choice(choice)

    def _add_choice(self, choice: Json) -> None:
        if error := choice.get("error"):
            raise BadReply(error_message(error))
        self._has_choice |= any(choice.get(key) is not None for key in ("message", "delta", "text"))
        self.finish_reason = choice.get("finish_reason") or self.finish_reason
        message = choice.get("message") or choice.get("delta") or {"content": choice.get("text")}
        content = message.get("content") or message.get("refusal") or ""
        parts = [{"text": content}] if isinstance(content, str) else content
        for part in parts:
            kind = self._reasoning if part.get("type") in _REASONING_PARTS else self._text
            kind.append(part.get("text") or "")
        self._reasoning.append(message.get("reasoning_content") or message.get("reasoning") or "")
        for piece in message.get("tool_calls") or ():
            self._add_call(piece, is_whole="message" in choice)
        for name, entries in (choice.get("logprobs") or {}).items():
            if isinstance(entries, list):
                self._logprobs.setdefault(name, []).extend(entries)

    def _add_call(self, piece: Json, *, is_whole: bool) -> None:
        slot = len(self._calls) if is_whole else piece.get("index", piece.get("id"))
        if slot is None:
            slot = next(reversed(self._calls), 0)
        call = self._calls.setdefault(slot, ToolCall(f"call_{len(self._calls)}", "", ""))
        function = piece.get("function") or {}
        arguments = function.get("arguments")
        call.id = piece.get("id") or call.id
        call.name = function.get("name") or call.name
        call.arguments += json.dumps(arguments) if isinstance(arguments, dict) else arguments or ""

    def build(self) -> ModelOutput:
        if not self._has_choice:
            raise BadReply("it has no choices")
        finish = str(self.finish_reason or "").lower()
        if finish in _FAILED_FINISHES:
            raise BadReply(f"it ended with finish_reason {finish!r}")
        if not (finish or any(self._text) or self._calls):
            raise BadReply("it is empty, and has no finish_reason")
        reasoning, calls = "".join(self._reasoning) or None, list(self._calls.values())
        return ModelOutput(
            message=ChatMessage("assistant", "".join(self._text), reasoning, calls),
            stop_reason="length" if finish in _CUT_OFF_FINISHES else finish or "stop",
            usage=self._usage,
            metadata={**self._metadata, **({"logprobs": self._logprobs} if self._logprobs else {})},
        )
