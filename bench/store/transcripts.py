"""Writes and reads transcripts: a row for each message that is not part of the stored prompt."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from bench.core.records import ChatMessage, Json
from bench.store import rows
from bench.store.tables import message, problem, reply, to_json_text

_SAVE_MESSAGE = message.insert().prefix_with("OR REPLACE")

IS_OF_CURRENT_TRY = (
    (message.c.problem == reply.c.problem)
    & (message.c.repeat == reply.c.repeat)
    & (message.c.try_number == reply.c.try_number)
)


class Try(NamedTuple):
    """What a transcript belongs to."""

    problem: int
    repeat: int
    try_number: int


def continues(stored: Sequence[ChatMessage], messages: Sequence[ChatMessage]) -> bool:
    """Whether `messages` is the same conversation as `stored`, perhaps with more at its end."""
    if len(messages) < len(stored):
        return False
    if not stored or messages[len(stored) - 1] is stored[-1]:  # The usual case, in constant time.
        return True
    return all(map(_is_copy, stored, messages))


def _is_copy(old: ChatMessage, new: ChatMessage) -> bool:
    """A model that is asked again may say the same words, but its step then differs."""
    return old == new and (old.step is None or new.step is None or old.step == new.step)


def count_prompt_messages(
    connection: Connection, problem_id: int, messages: Sequence[ChatMessage]
) -> int:
    """How many of the first messages are the problem's prompt, and so need no rows.

    It reads the stored prompt, because an agent may have edited the sample's in place.
    """
    query = select(problem.c.prompt).where(problem.c.id == problem_id)
    prompt: list[Json] = connection.execute(query).scalar_one()
    count = 0
    for stored, given in zip(prompt, messages, strict=False):
        if given.step or given.to_json() != stored:
            break
        count += 1
    return count


def append(connection: Connection, owner: Try, messages: Sequence[ChatMessage], start: int) -> None:
    """Store the messages from position `start` on."""
    _save(connection, owner, _rows_by_position(messages, start))


def replace(
    connection: Connection, owner: Try, messages: Sequence[ChatMessage], start: int
) -> None:
    """Leave exactly the messages from position `start` on, and write only those that differ."""
    is_its = (
        (message.c.problem == owner.problem)
        & (message.c.repeat == owner.repeat)
        & (message.c.try_number == owner.try_number)
    )
    is_within = message.c.position.between(start, len(messages) - 1)
    connection.execute(message.delete().where(is_its, ~is_within))
    changed = _rows_by_position(messages, start)
    for stored in connection.execute(select(message).where(is_its)).mappings():
        wanted = changed[stored["position"]]
        # As text, since a value may not come back equal: a tuple becomes a list.
        if to_json_text(wanted) == to_json_text({name: stored[name] for name in wanted}):
            del changed[stored["position"]]
    _save(connection, owner, changed)


def read(
    connection: Connection, replies: ColumnElement[bool]
) -> dict[tuple[int, int], list[ChatMessage]]:
    """By problem and repeat: the messages after the prompt, in the current try of `replies`."""
    query = select(message).join(reply, IS_OF_CURRENT_TRY).where(replies)
    query = query.order_by(message.c.problem, message.c.repeat, message.c.position)
    found = defaultdict(list)
    for row in connection.execute(query).mappings():
        found[row["problem"], row["repeat"]].append(rows.message_from(row))
    return found


def _rows_by_position(messages: Sequence[ChatMessage], start: int) -> dict[int, Json]:
    return {n: rows.message_row(messages[n]) for n in range(start, len(messages))}


def _save(connection: Connection, owner: Try, by_position: dict[int, Json]) -> None:
    values = [{**owner._asdict(), "position": n, **row} for n, row in by_position.items()]
    if values:
        connection.execute(_SAVE_MESSAGE, values)
