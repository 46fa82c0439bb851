"""Notices a server that quietly gives its model less than it was sent."""

import json
import re

from bench.core.model import Request
from bench.core.records import Usage

# Any tokenizer needs about one token for each run of letters or of punctuation, or more.
_PIECE = re.compile(r"\w+|[^\w\s]+")
_LEAST_SHARE_OF_MESSAGES = 0.7
_LEAST_SHARE_OF_TOOLS = 0.4  # Some templates write tools more briefly than JSON does.
_FEWEST_MISSING_WITH_TOOLS = 50
_FEWEST_MISSING_OTHERWISE = 1000
_USUAL_CHARACTERS_PER_TOKEN = 5


def dropped_prompt(request: Request, usage: Usage | None) -> str | None:
    """A warning, if the server counted far fewer input tokens than the request holds."""
    counted = usage.input_tokens if usage else 0
    tools = json.dumps(request.tools, ensure_ascii=False) if request.tools else ""
    texts = [message.text for message in request.messages]
    if not 0 < counted < (len(tools) + sum(map(len, texts))) / _USUAL_CHARACTERS_PER_TOKEN:
        return None
    in_tools, in_messages = _pieces(tools), sum(map(_pieces, texts))
    held = in_tools + in_messages
    fewest = in_messages * _LEAST_SHARE_OF_MESSAGES + in_tools * _LEAST_SHARE_OF_TOOLS
    noticeable = _FEWEST_MISSING_WITH_TOOLS if tools else _FEWEST_MISSING_OTHERWISE
    if counted >= fewest or held - counted < noticeable:
        return None
    causes = [
        "dropped the tools, as llama.cpp does with a chat template that has none: "
        "try --agent-config tool_calling=text",
        "dropped old messages to fit its context, as Ollama does: give it a longer context",
    ]
    likely = ". Or it ".join(causes) if tools else causes[1]
    return (
        f"counted {counted:,} input tokens for a prompt of at least {held:,} words and marks, "
        f"so its scores may be too low. The server probably {likely}."
    )


def _pieces(text: str) -> int:
    return sum(1 for _ in _PIECE.finditer(text))
