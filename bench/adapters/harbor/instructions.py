"""Reads what an agent is told: instruction.md, and any earlier conversation of the task's."""

import json
import re
from itertools import dropwhile
from pathlib import Path

from bench.core.errors import InputError
from bench.core.records import ChatMessage, Json, ToolCall
from bench.datasets.documents import read_json_document
from bench.datasets.text import read_text

_LEADING_CANARY = re.compile(r"(?i)(?=.*canary)(#.*|<!--.*-->)")
_CANARY_ELSEWHERE = re.compile(r"(?i)(?=.*canary GUID)<!--.*-->")


def instruction(path: Path) -> str:
    """Less the comments by which a benchmark is found in training data."""
    lines = dropwhile(
        lambda line: _LEADING_CANARY.fullmatch(line.strip()), read_text(path).strip().split("\n")
    )
    text = "\n".join(line for line in lines if not _CANARY_ELSEWHERE.fullmatch(line.strip()))
    if not text.strip():
        raise InputError(f"{path} is empty. Write the task there.")
    return text.strip()


def history(path: Path) -> list[ChatMessage]:
    """The messages of a trajectory in ATIF, if there is one. bench has its own system prompt."""
    if not path.is_file():
        return []
    try:
        steps = read_json_document(path)["steps"]
        return [message for step in steps if step["source"] != "system" for message in _said(step)]
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(
            f"{path} is not a trajectory in ATIF ({type(error).__name__}: {error}). Mend it."
        ) from None


def _said(step: Json) -> list[ChatMessage]:
    if step["source"] == "user":
        return [ChatMessage("user", _text(step["message"]))]
    calls = [
        ToolCall(
            str(call["tool_call_id"]), str(call["function_name"]), json.dumps(call["arguments"])
        )
        for call in step.get("tool_calls") or ()
    ]
    results = (step.get("observation") or {}).get("results", ())
    by_call = {one.get("source_call_id"): _text(one.get("content")) for one in results}
    others = [_text(one.get("content")) for one in results if not one.get("source_call_id")]
    return [
        ChatMessage("assistant", _text(step["message"]), tool_calls=calls),
        *(ChatMessage("tool", by_call.get(call.id, ""), tool_call_id=call.id) for call in calls),
        *(ChatMessage("user", text) for text in others),
    ]


def _text(content: str | list[Json] | None) -> str:
    if isinstance(content, str):
        return content
    return "\n".join(part.get("text") or f"[{part['type']}]" for part in content or ())
