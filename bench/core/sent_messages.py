"""Says which messages of a transcript each call to the model was sent.

Mostly that is all before it. A compaction, a task's next step, or an agent that keeps several
conversations makes it fewer, and the reply's step then notes their positions.
"""

from collections.abc import Sequence

from bench.core.records import ChatMessage, Json

_KEY = "bench"


def notes_of(message: ChatMessage) -> Json:
    """bench's own, among the fields that providers attach."""
    notes: Json = message.step.provider_fields.get(_KEY, {}) if message.step else {}
    return notes


def note(message: ChatMessage, **notes: object) -> None:
    assert message.step
    message.step.provider_fields[_KEY] = {**notes_of(message), **notes}


def note_context(reply: ChatMessage, positions: Sequence[int], own_position: int) -> None:
    if list(positions) == list(range(own_position)):
        return
    ranges: list[list[int]] = []
    for position in positions:
        if ranges and ranges[-1][1] == position:
            ranges[-1][1] += 1
        else:
            ranges.append([position, position + 1])
    note(reply, context=ranges)


def context_of(messages: Sequence[ChatMessage], position: int) -> list[int]:
    ranges = notes_of(messages[position]).get("context", [[0, position]])
    return [number for start, end in ranges for number in range(start, end)]
