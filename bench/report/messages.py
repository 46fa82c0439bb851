"""What to show of each message of a prompt or a transcript."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress

from bench.core.records import ChatMessage, Json, ToolCall
from bench.core.sent_messages import notes_of
from bench.report.remarks import token_split
from bench.report.text import as_text, duration, without_colours

_COMMAND_KEYS = {"command", "cmd", "code"}


def transcript_view(messages: Sequence[ChatMessage]) -> list[Json]:
    """Each call to the model is a step, with a number."""
    views, steps = [], 0
    for message in messages:
        view = message_view(message)
        if message.role == "assistant" and message.step:
            view["step"] = (steps := steps + 1)
        if facts := list(_facts(message)):
            view["facts"] = facts
        views.append(view)
    return views


def message_view(message: ChatMessage) -> Json:
    parts = [] if isinstance(message.content, str) else message.content
    optional = {
        "name": message.name,
        "reasoning": message.reasoning,
        "calls": list(map(_call, message.tool_calls)),
        "media": [_address(part) for part in parts if "text" not in part],
        "folded": message.role == "user" and "compaction" in notes_of(message),
    }
    text = message.text
    if message.role == "tool":
        text = without_colours(_as_lines(text) or text)
    return {"role": message.role, "text": text, **{k: v for k, v in optional.items() if v}}


def _facts(message: ChatMessage) -> Iterator[str]:
    if not (step := message.step):
        return
    if "compaction" in notes_of(message):
        yield "compaction"
    if step.usage:
        yield token_split(step.usage, " tokens")
    if step.seconds:
        yield duration(step.seconds)


def _call(call: ToolCall) -> tuple[str, ...]:
    """Its name and arguments, and then those as plain text if they hold a command."""
    text = _as_lines(call.arguments)
    return (call.name, call.arguments) if text is None else (call.name, call.arguments, text)


def _as_lines(document: str) -> str | None:
    """A JSON object with a command or several lines in it, without the quotes and escapes."""
    with suppress(ValueError, AttributeError, RecursionError):
        fields = json.loads(document).items()
        texts = {name: value for name, value in fields if isinstance(value, str)}
        if texts.keys() & _COMMAND_KEYS and len(fields) == 1:
            return next(iter(texts.values()))
        if texts.keys() & _COMMAND_KEYS or any("\n" in text for text in texts.values()):
            return "\n".join(_field(name, as_text(value)) for name, value in fields)
    return None


def _field(name: str, text: str) -> str:
    return f"{name}:\n{text.rstrip()}" if "\n" in text else f"{name}: {text}"


def _address(part: object) -> str:
    """An image's URL, or else the name of the part's type."""
    if not isinstance(part, dict):
        return as_text(part)
    image = part.get("image_url")
    return str((image.get("url") if isinstance(image, dict) else image) or part.get("type"))
