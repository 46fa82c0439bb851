"""Writes requests to the Responses API. Each holds the whole conversation."""

import hashlib

from bench.core.model import Request
from bench.core.records import ChatMessage, Json
from bench.models._remote.parts import (
    attached,
    function_of,
    image_of,
    is_in_a_loop,
    sampling_fields,
)
from bench.models.openai_responses.replies import EVAL_TYPE, calls_of, text_of

API = "the Responses API"


def request_body(model: str, request: Request) -> Json:
    config = request.config
    body: Json = {
        "model": model,
        "input": [item for message in request.messages for item in _items(message)],
        # The provider keeps nothing, so the reasoning must come here to go back.
        "store": False,
        "include": ["reasoning.encrypted_content"],
        **sampling_fields(config, "temperature", "top_p", "top_logprobs"),
    }
    if config.max_tokens:
        body["max_output_tokens"] = config.max_tokens
    if config.reasoning_effort:
        body["reasoning"] = {"effort": config.reasoning_effort}
    if config.logprobs or config.top_logprobs is not None:
        body["include"] = ["message.output_text.logprobs"]  # Models that reason give none.
    if config.stream:
        body["stream"] = True
    if request.tools:
        # Left out, `strict` is on, and makes every optional parameter required.
        body["tools"] = [
            {"strict": False, **function_of(tool), "type": "function"} for tool in request.tools
        ]
        body.update(sampling_fields(config, "parallel_tool_calls"))
    if is_in_a_loop(request.messages, request.tools):
        # Sends a problem's steps to the machine that has cached their beginning.
        body["prompt_cache_key"] = hashlib.sha256(ascii(request.key[:3]).encode()).hexdigest()[:32]
    return body


def _items(message: ChatMessage) -> list[Json]:
    if message.role == "assistant":
        return _assistant_items(message)
    content = message.content
    if not isinstance(content, str):
        content = list(map(_part, content))
    if message.role == "tool":
        return [
            {"type": "function_call_output", "call_id": message.tool_call_id, "output": content}
        ]
    return [{"type": "message", "role": message.role, "content": content}]


def _assistant_items(message: ChatMessage) -> list[Json]:
    """The items as they came, unless the message has been changed since."""
    if not (message.text or message.tool_calls):
        return []  # Reasoning that nothing follows is refused.
    came: list[Json] = attached(message, EVAL_TYPE).get("output", [])
    if text_of(came) == message.text and calls_of(came) == message.tool_calls:
        return came
    items = [item for item in came if item["type"] not in ("message", "function_call")]
    if message.text:
        items.append({"type": "message", "role": "assistant", "content": message.text})
    return items + [
        {
            "type": "function_call",
            "call_id": call.id,
            "name": call.name,
            "arguments": call.arguments,
        }
        for call in message.tool_calls
    ]


def _part(part: Json) -> Json:
    if "text" in part:
        return {"type": "input_text", "text": part["text"]}
    image = image_of(part, API)
    return {"type": "input_image", "image_url": image["url"], "detail": image.get("detail", "auto")}
