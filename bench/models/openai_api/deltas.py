"""Puts the pieces of a streamed Chat Completions message together."""

import json
from typing import Any

from bench.core.records import Json

_WRITTEN_IN_PIECES = (
    *("reasoning_content", "reasoning", "reasoning_text", "thinking", "summary"),
    *("content", "text", "refusal", "arguments"),
)


def whole_message(deltas: list[Json]) -> Json:
    """The message as it would have come without streaming."""
    message = _joined([{**delta, "content": None, "tool_calls": None} for delta in deltas])
    contents = [delta["content"] for delta in deltas if delta.get("content")]
    if not all(isinstance(content, str) for content in contents):
        contents = [[{"type": "text", "text": c}] if isinstance(c, str) else c for c in contents]
    pieces = [piece for delta in deltas for piece in delta.get("tool_calls") or ()]
    content = _joined_values("content", contents) if contents else None
    return {**message, "content": content, "tool_calls": list(map(_joined, _by_call(pieces)))}


def _joined(pieces: list[Json]) -> Json:
    values: dict[str, list[Any]] = {}
    for piece in pieces:
        for name, value in piece.items():
            if value is not None:
                values.setdefault(name, []).append(value)
    return {name: _joined_values(name, found) for name, found in values.items()}


def _joined_values(name: str, values: list[Any]) -> Any:
    if name in _WRITTEN_IN_PIECES and all(isinstance(value, str) for value in values):
        return "".join(values)
    values = list(filter(None, values)) or values
    if all(isinstance(value, dict) for value in values):
        return values[-1] if name == "arguments" else _joined(values)
    if all(isinstance(value, list) for value in values):
        return _joined_blocks([item for value in values for item in value])
    return values[-1]


def _joined_blocks(items: list[Any]) -> list[Any]:
    """A signature covers a whole block, which OpenRouter and others send a few words at a time."""
    if not all(isinstance(item, dict) for item in items):
        return items
    blocks: list[list[Json]] = []
    for item in items:
        if blocks and _continues(blocks[-1], item):
            blocks[-1].append(item)
        else:
            blocks.append([item])
    return [pieces[0] if len(pieces) == 1 else _joined(pieces) for pieces in blocks]


def _continues(block: list[Json], piece: Json) -> bool:
    first, last = block[0], block[-1]
    if not any(name in first for name in _WRITTEN_IN_PIECES) or last.get("signature"):
        return False
    return all(piece.get(name) in (None, first.get(name)) for name in ("type", "index", "id"))


def _by_call(pieces: list[Json]) -> list[list[Json]]:
    calls: list[list[Json]] = []
    latest: dict[object, list[Json]] = {}
    by_id: dict[object, list[Json]] = {}
    for piece in pieces:
        index, id = piece.get("index"), piece.get("id")
        call = by_id.get((index, id)) or latest.get(index)
        if index is None and not id and calls:
            call = calls[-1]
        if call is None or _begins_another(call, piece):
            call = []
            calls.append(call)
        call.append(piece)
        latest[index] = call
        if id:
            by_id[index, id] = call
    return calls


def _begins_another(call: list[Json], piece: Json) -> bool:
    """Gemini gives all its calls index 0, and each one whole, with or without an id."""
    function = piece.get("function") or {}
    if not function.get("name"):
        return False
    if piece.get("id") and call[0].get("id") not in (None, "", piece["id"]):
        return True
    before = call[0].get("function") or {}
    return len(call) == 1 and all(_is_whole(f.get("arguments")) for f in (before, function))


def _is_whole(arguments: Any) -> bool:
    try:
        return isinstance(arguments, dict) or isinstance(json.loads(arguments), dict)
    except (ValueError, TypeError):
        return False
