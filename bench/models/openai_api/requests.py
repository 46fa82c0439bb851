"""Writes requests to the Chat Completions and Completions APIs."""

from bench.core.model import Request
from bench.core.openai_layout import openai_call, openai_tool
from bench.core.records import ChatMessage, Json
from bench.models._remote.parts import attached, sampling_fields
from bench.models.openai_api.replies import EVAL_TYPE, text_of

MESSAGE_FIELDS = ("role", "content", "name", "tool_calls", "tool_call_id")

_SENT_AS_THEY_ARE = (
    *("max_tokens", "temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty"),
    *("logit_bias", "stop", "reasoning_effort", "chat_template_kwargs"),
)
# Left out, the Completions API would stop at 16.
_COMPLETION_TOKENS = 1024
_MOST_STOP_STRINGS = 4  # OpenAI's limit. The others are applied to the reply.


def request_body(model: str, request: Request, *, chat: bool) -> Json:
    config = request.config
    body = {"model": model, "seed": request.seed, **sampling_fields(config, *_SENT_AS_THEY_ARE)}
    if config.stream:
        body.update(stream=True, stream_options={"include_usage": True})
    return {**body, **(_chat_fields(request) if chat else _completion_fields(request))}


def _chat_fields(request: Request) -> Json:
    config = request.config
    fields: Json = {"messages": [_message(message) for message in request.messages]}
    if config.logprobs or config.top_logprobs is not None:
        fields["logprobs"] = True
    if config.top_logprobs is not None:
        fields["top_logprobs"] = config.top_logprobs
    if request.tools:
        fields["tools"] = list(map(openai_tool, request.tools))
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
        fields["stop"] = stop[:_MOST_STOP_STRINGS]
    if config.logprobs or config.top_logprobs is not None:
        fields["logprobs"] = config.top_logprobs or 0
    return fields


def _message(message: ChatMessage) -> Json:
    """With whatever the server attached to it and nothing else, which another server may refuse."""
    attachments = attached(message, EVAL_TYPE)
    sent = message.to_json()
    sent.pop("reasoning", None)
    if message.tool_calls:
        on_calls = attachments.get("tool_calls", {})
        sent["content"] = message.content or None
        sent["tool_calls"] = [
            {**openai_call(call), **on_calls.get(call.id, {})} for call in message.tool_calls
        ]
    if (parts := attachments.get("content")) and text_of(parts) == message.text:
        sent["content"] = parts
    reasoning = dict.fromkeys(attachments.get("reasoning_in", ()), message.reasoning or "")
    return {**attachments.get("message", {}), **reasoning, **sent}
