"""Messages through a chat template, and the tool calls in a reply."""

import base64
import io
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.core.config import GenerationConfig
from bench.core.errors import AttemptError, InputError
from bench.core.model import Request
from bench.core.openai_layout import openai_call, openai_tool
from bench.core.records import AttemptKey, ChatMessage, Json, ToolCall
from bench.datasets.text import open_text
from bench.models._local.checkpoint import one_line
from bench.reading.thinking import without_thinking

_CALL = re.compile(r"<tool_call>((?:(?!<tool_call>).)*?)</tool_call>", re.DOTALL)


def read_template(given: str) -> str:
    """`--chat-template` is Jinja, or the file that holds it."""
    if "{{" in given:
        return given
    with suppress(OSError):
        if (path := Path(given).expanduser()).is_file():
            with open_text(path) as file:
                return file.read()
    raise InputError(f"--chat-template {given!r:.80} is neither a file nor Jinja with {{{{ }}}}.")


class ChatTemplate:
    def __init__(self, owner: Any, template: str | None, *, takes_parts: bool) -> None:
        """`owner` is a tokenizer, or a processor, whose own templates want content in parts."""
        self._owner = owner
        self._template = template
        self._takes_parts = takes_parts

    def check(self) -> None:
        """Find a fault of syntax before the run."""
        key = AttemptKey("", "", "", 0)
        with suppress(AttemptError):
            self.render(Request(key, [ChatMessage("user", "?")], GenerationConfig(), seed=0))

    def render(self, request: Request) -> str:
        import jinja2

        try:
            try:
                return self._render(request.messages, request)
            except jinja2.TemplateError:  # Some refuse a system message.
                return self._render(_without_system(request.messages), request)
        except jinja2.TemplateSyntaxError as error:
            raise InputError(
                f"The chat template is not valid Jinja: {error.message} at line {error.lineno}. "
                "Mend --chat-template."
            ) from None
        except (jinja2.TemplateError, TypeError, ValueError) as error:
            raise AttemptError(f"The chat template failed ({one_line(error)}).") from None

    def _render(self, messages: list[ChatMessage], request: Request) -> str:
        options = dict(request.config.chat_template_kwargs)
        if request.config.reasoning_effort:
            options["reasoning_effort"] = request.config.reasoning_effort
        if request.tools:
            options["tools"] = list(map(openai_tool, request.tools))
            self._check_calls_can_be_read()
        options = {"add_generation_prompt": True, **options, "tokenize": False}
        turns = [self._turn(message) for message in messages]
        return str(self._owner.apply_chat_template(turns, chat_template=self._template, **options))

    def _check_calls_can_be_read(self) -> None:
        source = str(self._template or self._owner.chat_template)
        if "<tool_call>" not in source or re.search("<function=|<arg_key>", source):
            raise InputError(
                "This model's chat template does not write tool calls as JSON in <tool_call> tags, "
                "so bench cannot read them. Add --agent-config tool_calling=text, or serve the "
                "model with its tool parser and add --api-url URL."
            )

    def _turn(self, message: ChatMessage) -> Json:
        turn = {**message.to_json(), "content": message.text}
        if self._takes_parts and (not self._template or message.has_images):
            content = message.content
            parts = [{"text": content}] if isinstance(content, str) else content
            turn["content"] = [
                {"type": "text", "text": part["text"]} if "text" in part else {"type": "image"}
                for part in parts
            ]
        if message.tool_calls:
            turn["tool_calls"] = list(map(_with_parsed_arguments, message.tool_calls))
        return turn


def _with_parsed_arguments(call: ToolCall) -> Json:
    written = openai_call(call)
    with suppress(ValueError, RecursionError):
        written["function"]["arguments"] = json.loads(call.arguments)
    return written


def _without_system(messages: list[ChatMessage]) -> list[ChatMessage]:
    if len(messages) < 2 or messages[0].role != "system":
        return messages
    lead, first = f"{messages[0].text}\n\n", messages[1]
    if isinstance(first.content, str):
        return [ChatMessage(first.role, lead + first.content), *messages[2:]]
    parts = [{"type": "text", "text": lead}, *first.content]
    return [ChatMessage(first.role, parts), *messages[2:]]


def with_tool_calls(reply: str, turn: int, tags: Sequence[str] = ()) -> ChatMessage:
    """A call that is not well formed stays in the text. One within the thinking is no call."""
    calls: list[ToolCall] = []

    def take(found: re.Match[str]) -> str:
        try:
            call = json.loads(found[1])
            name, arguments = str(call["name"]), call.get("arguments", {})
        except (KeyError, TypeError, ValueError, RecursionError):
            return found[0]
        written = arguments if isinstance(arguments, str) else json.dumps(arguments)
        calls.append(ToolCall(f"call_{turn}_{len(calls)}", name, written))
        return ""

    meant = len(_CALL.findall(without_thinking(reply, tags)))
    starts = [found.start() for found in _CALL.finditer(reply)]
    start = min(starts[-meant:] if meant else (), default=len(reply))
    text = reply[:start] + _CALL.sub(take, reply[start:])
    return ChatMessage("assistant", text.strip() if calls else reply, tool_calls=calls)


def with_image_marks(message: ChatMessage, mark: str) -> str:
    if isinstance(message.content, str) or not message.has_images:
        return message.text
    return "".join(part.get("text", mark) for part in message.content)


def image_urls(messages: list[ChatMessage]) -> list[str]:
    parts = (p for m in messages if not isinstance(m.content, str) for p in m.content)
    places = (part.get("image_url", "") for part in parts if "text" not in part)
    return [place["url"] if isinstance(place, dict) else place for place in places]


def open_image(url: str) -> Any:
    from PIL import Image, ImageOps

    header, _, data = url.partition(",")
    if not (header.startswith("data:image/") and header.endswith(";base64")):
        raise AttemptError(f"A local model takes images as data URLs, not {url!r:.60}.")
    try:
        picture = Image.open(io.BytesIO(base64.b64decode(data)))
        return ImageOps.exif_transpose(picture).convert("RGB")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise AttemptError(f"An image cannot be read ({one_line(error)}).") from None
