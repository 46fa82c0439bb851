"""Writes requests to the Messages API."""

import json
from itertools import groupby, takewhile

from bench.core.config import GenerationConfig
from bench.core.model import Request
from bench.core.records import ChatMessage, Json, ToolCall
from bench.models._remote.parts import attached, function_of, image_of, is_in_a_loop
from bench.models.anthropic_api.replies import EVAL_TYPE, calls_of, text_of

API = "the Messages API"

_MAX_TOKENS = 16384  # The API has no default.
_CACHEABLE = ("text", "image", "tool_use", "tool_result")


def request_body(model: str, request: Request) -> Json:
    config = request.config
    # A prompt of nothing but system messages still needs a turn of the user's.
    opening = list(takewhile(lambda message: message.role == "system", request.messages[:-1]))
    system = [block for message in opening for block in _blocks(message)]
    turns = _turns(request.messages[len(opening) :])
    if is_in_a_loop(request.messages, request.tools):
        # The first mark serves all attempts, and the second this attempt's next step.
        for blocks in (system, turns[-1]["content"] if turns else []):
            _cache_up_to_end(blocks)
    optional = {
        "system": system,
        "tools": list(map(_tool, request.tools or ())),
        "stop_sequences": config.stop,
        "stream": config.stream,
    }
    if request.tools and config.parallel_tool_calls is False:
        optional["tool_choice"] = {"type": "auto", "disable_parallel_tool_use": True}
    return {
        "model": model,
        "max_tokens": config.max_tokens or _MAX_TOKENS,
        "messages": turns,
        **{name: value for name, value in optional.items() if value},
        **_thinking(config),
    }


def _thinking(config: GenerationConfig) -> Json:
    effort, budget = config.reasoning_effort, config.reasoning_tokens
    if effort == "none":
        return {"thinking": {"type": "disabled"}}
    fields: Json = {}
    if effort:
        fields.update(thinking={"type": "adaptive"}, output_config={"effort": effort})
    if budget:
        fields["thinking"] = {"type": "enabled", "budget_tokens": budget}
    return fields


def _tool(tool: Json) -> Json:
    function = function_of(tool)
    described = {"description": function["description"]} if function.get("description") else {}
    return {"name": function["name"], **described, "input_schema": function["parameters"]}


def _turns(messages: list[ChatMessage]) -> list[Json]:
    """The results of parallel calls must share one turn, and no turn may be empty."""
    spoken = [
        ("assistant" if message.role == "assistant" else "user", block)
        for message in messages
        for block in _blocks(message)
    ]
    turns = groupby(spoken, key=lambda pair: pair[0])
    return [{"role": role, "content": [block for _, block in pairs]} for role, pairs in turns]


def _blocks(message: ChatMessage) -> list[Json]:
    content = message.content
    parts = [{"text": content}] if isinstance(content, str) else content
    blocks = [_block(part) for part in parts if "text" not in part or part["text"].strip()]
    if message.role == "assistant":
        return _with_attachments(message, [*blocks, *map(_tool_use, message.tool_calls)])
    if message.role == "tool":
        result = content if isinstance(content, str) else blocks
        return [{"type": "tool_result", "tool_use_id": message.tool_call_id, "content": result}]
    return blocks or ([] if message.role == "system" else [{"type": "text", "text": "(empty)"}])


def _with_attachments(message: ChatMessage, said: list[Json]) -> list[Json]:
    """The blocks as they came, unless the message has been changed since."""
    if not said:
        return []  # Thinking that nothing follows is refused.
    came: list[Json] = attached(message, EVAL_TYPE).get("content", [])
    if text_of(came) == message.text and calls_of(came) == message.tool_calls:
        return [block for block in came if block["type"] != "text" or block["text"].strip()]
    return [*(block for block in came if block["type"] not in ("text", "tool_use")), *said]


def _block(part: Json) -> Json:
    if "text" in part:
        return {"type": "text", "text": part["text"]}
    url: str = image_of(part, API)["url"]
    if not url.startswith("data:"):
        return {"type": "image", "source": {"type": "url", "url": url}}
    header, _, data = url.removeprefix("data:").partition(",")
    source = {"type": "base64", "media_type": header.partition(";")[0], "data": data}
    return {"type": "image", "source": source}


def _tool_use(call: ToolCall) -> Json:
    try:
        arguments = json.loads(call.arguments)
    except (ValueError, RecursionError):
        arguments = None
    given = arguments if isinstance(arguments, dict) else {}
    return {"type": "tool_use", "id": call.id, "name": call.name, "input": given}


def _cache_up_to_end(blocks: list[Json]) -> None:
    if blocks and blocks[-1]["type"] in _CACHEABLE:
        blocks[-1] = {**blocks[-1], "cache_control": {"type": "ephemeral"}}
