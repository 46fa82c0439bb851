"""Reads a stream of server-sent events."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bench.core.records import Json

_LAST_EVENTS = ("message_stop", "response.completed", "response.incomplete", "response.failed")


@dataclass
class Stream:
    events: list[Json]
    is_done: bool
    """Whether the server said that it was done, and did not just hang up."""


def read_stream(chunks: Iterable[bytes]) -> Stream:
    """An error, however the server marks it, becomes a last event with the key `error`."""
    events: list[Json] = []
    data: list[bytes] = []
    is_error = False
    for line in _lines(chunks):
        field, _, value = line.partition(b":")
        if field == b"error":
            return Stream([*events, {"error": _json_or_text(value)}], is_done=True)
        if field == b"event":
            is_error = value.strip() == b"error"
        elif field == b"data":
            data.append(value.strip())
        if data == [b"[DONE]"]:
            return Stream(events, is_done=True)
        if data and not line.strip():
            text, data = b"\n".join(data), []
            if is_error:
                return Stream([*events, {"error": _json_or_text(text)}], is_done=True)
            if text and (event := json.loads(text)):
                events.append(event)
                if event.get("type") in _LAST_EVENTS:
                    return Stream(events, is_done=True)
    return Stream(events, is_done=False)


def _lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Split bytes, not text: text would also split at U+2028 within a reply."""
    unfinished: list[bytes] = []
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            yield b"".join([*unfinished, end])
            unfinished = []
        unfinished.append(rest)
    yield from (b"".join(unfinished), b"")


def _json_or_text(data: bytes) -> object:
    try:
        return json.loads(data) or "an error"
    except ValueError:
        return data.decode(errors="replace") or "an error"
