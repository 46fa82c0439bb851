"""What the providers' requests and replies have in common."""

from bench.core.config import GenerationConfig
from bench.core.errors import InputError
from bench.core.records import ChatMessage, Json, Step, Usage

_MOST_TOKENS = 1 << 40  # More is a server's slip, and would not fit in the database.


def sampling_fields(config: GenerationConfig, *names: str) -> Json:
    """The settings of these names that have a value."""
    values = {name: getattr(config, name) for name in names}
    if config.do_sample is False and "temperature" in names:
        values["temperature"] = 0
    return {name: value for name, value in values.items() if value not in (None, [], {})}


def function_of(tool: Json) -> Json:
    """A tool's name, description and parameters."""
    function: Json = tool.get("function", tool)
    return {**function, "parameters": {"type": "object", **(function.get("parameters") or {})}}


def image_of(part: Json, api: str) -> Json:
    """The `url`, and perhaps `detail`, of a part of a message that is not text."""
    if not (image := part.get("image_url")):
        raise InputError(
            f"A prompt has a part of type {part.get('type')!r}, and bench sends only text and "
            f"image_url parts to {api}. Remove it, or use --eval-type openai_api."
        )
    return image if isinstance(image, dict) else {"url": image}


def usage_from(*counts: int | None) -> Usage | None:
    """Takes the counts in the order of Usage's fields."""
    tokens = [int(count or 0) for count in counts]
    return Usage(*tokens) if max(map(abs, tokens)) < _MOST_TOKENS else None


def attach(message: ChatMessage, eval_type: str, value: object) -> ChatMessage:
    """Keep `value` with the message, to be stored and to go back with it to the same API."""
    if value:
        message.step = Step(provider_fields={eval_type: value})
    return message


def attached(message: ChatMessage, eval_type: str) -> Json:
    found: Json = message.step.provider_fields.get(eval_type, {}) if message.step else {}
    return found


def is_in_a_loop(messages: list[ChatMessage], tools: list[Json] | None) -> bool:
    """Whether the next request is likely to begin with all of this one."""
    return bool(tools) or any(message.step for message in messages)
