"""Writes replies and checkpoints, and sets a try aside when its attempt begins again.

`reply` and `review` hold only the current try of each attempt, so no reader has to filter them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Executable, Table, bindparam, literal, select
from sqlalchemy.dialects.sqlite import insert

from bench.core.records import ChatMessage, TaskState
from bench.core.store import Reply
from bench.store import rows, transcripts
from bench.store.artifacts import Hashed, save_artifacts
from bench.store.tables import earlier_reply, earlier_review, grading, reply, review
from bench.store.transcripts import Try


class Place(NamedTuple):
    """An attempt, as the tables name it."""

    problem: int
    repeat: int


def _upsert(columns: Sequence[str], where: ColumnElement[bool] | None = None) -> Executable:
    new = insert(reply)
    changes = {name: new.excluded[name] for name in columns}
    return new.on_conflict_do_update(reply.primary_key, set_=changes, where=where)


_COLUMNS = [column.name for column in reply.c if not column.primary_key]
_SAVE_REPLY = _upsert(_COLUMNS)
_SAVE_ERROR = _upsert(["seed", "created_at", "finished", "error"])
_SAVE_UNLESS_BEGUN = _upsert(
    [name for name in _COLUMNS if name != "try_number"], where=reply.c.text.is_(None)
)
_FIND = select(reply.c.try_number, reply.c.finished, reply.c.text.is_not(None).label("begun"))
_FIND = _FIND.where(reply.c.problem == bindparam("problem"), reply.c.repeat == bindparam("repeat"))


class _Checkpoint(NamedTuple):
    """What is already stored of a try that is going on."""

    messages: list[ChatMessage]
    prompt_messages: int
    artifacts: dict[str, Hashed]


class ReplyWriter:
    def __init__(self) -> None:
        self._checkpoints: dict[Place, _Checkpoint] = {}

    def save(self, connection: Connection, replies: Sequence[tuple[Place, Reply]]) -> None:
        """The entries of one attempt take effect in order. A finished reply is never replaced."""
        needs_care = {
            place for place, entry in replies if place in self._checkpoints or not _is_plain(entry)
        }
        plain = [
            {"problem": place.problem, "repeat": place.repeat, **rows.reply_row(entry)}
            for place, entry in replies
            if place not in needs_care
        ]
        # One statement stores the plain replies, except any whose attempt had begun before.
        stored = connection.execute(_SAVE_UNLESS_BEGUN, plain).rowcount if plain else 0
        for place, entry in replies:
            if place in needs_care or stored < len(plain):
                self._save_one(connection, place, entry)

    def forget_checkpoints(self) -> None:
        """After a rollback they are no longer what is stored. Each attempt then gets a new try."""
        self._checkpoints.clear()

    def _save_one(self, connection: Connection, place: Place, entry: Reply) -> None:
        last, state = self._checkpoints.pop(place, None), entry.state
        stored = connection.execute(_FIND, place._asdict()).first()
        if stored and stored.finished:
            return
        if last and state and not transcripts.continues(last.messages, state.messages):
            last = None
        owner = Try(*place, stored.try_number if stored else 0)
        if stored and stored.begun and last is None:
            _set_aside(connection, owner)
            owner = Try(*place, owner.try_number + 1)
        row = {**owner._asdict(), **rows.reply_row(entry)}
        if state is None:
            connection.execute(_SAVE_ERROR, row)
            return
        artifacts = save_artifacts(connection, state.artifacts, last.artifacts if last else {})
        prompt_messages: int | None
        if state.completed or entry.error is not None:
            prompt_messages = _save_final_transcript(connection, owner, state)
        else:
            prompt_messages = _save_new_messages(connection, owner, state, last)
            self._checkpoints[place] = _Checkpoint(list(state.messages), prompt_messages, artifacts)
        hashes = {name: hashed.sha256 for name, hashed in artifacts.items()}
        row.update(prompt_messages=prompt_messages, artifacts=hashes or None)
        connection.execute(_SAVE_REPLY, row)


def mark_unfinished(connection: Connection, place: Place, reason: str) -> bool:
    """Whether there was a finished reply. It stays in view, as a failure, until the next try."""
    stored = connection.execute(_FIND, place._asdict()).first()
    if not (stored and stored.finished):
        return False
    owner = Try(*place, stored.try_number)
    _set_reviews_aside(connection, owner)
    its_reply = reply.update().where(_is_of(reply, owner))
    connection.execute(its_reply.values(finished=False, error=reason))
    return True


def _is_plain(entry: Reply) -> bool:
    """Whether it is a finished reply that fits in its one row."""
    state = entry.state
    return bool(state and state.completed and not state.artifacts and _is_one_turn(state))


def _is_one_turn(state: TaskState) -> bool:
    return state.messages == [*state.sample.input, state.output.message]


def _save_new_messages(
    connection: Connection, owner: Try, state: TaskState, last: _Checkpoint | None
) -> int:
    """Returns `reply.prompt_messages`."""
    if last:
        transcripts.append(connection, owner, state.messages, len(last.messages))
        return last.prompt_messages
    prompt_messages = transcripts.count_prompt_messages(connection, owner.problem, state.messages)
    transcripts.append(connection, owner, state.messages, prompt_messages)
    return prompt_messages


def _save_final_transcript(connection: Connection, owner: Try, state: TaskState) -> int | None:
    """Returns `reply.prompt_messages`."""
    prompt_messages = transcripts.count_prompt_messages(connection, owner.problem, state.messages)
    if _is_one_turn(state) and prompt_messages == len(state.sample.input):
        transcripts.replace(connection, owner, [], 0)
        return None
    transcripts.replace(connection, owner, state.messages, prompt_messages)
    return prompt_messages


def _set_aside(connection: Connection, owner: Try) -> None:
    """Its messages and artifacts stay where they are."""
    _set_reviews_aside(connection, owner)
    its_reply = select(reply).where(_is_of(reply, owner))
    connection.execute(earlier_reply.insert().from_select(reply.c.keys(), its_reply))
    connection.execute(reply.delete().where(_is_of(reply, owner)))


def _set_reviews_aside(connection: Connection, owner: Try) -> None:
    # Naming the gradings lets SQLite use the primary key, which begins with them.
    is_its = review.c.grading.in_(select(grading.c.id)) & _is_of(review, owner)
    its_reviews = select(review, literal(owner.try_number)).where(is_its)
    move = earlier_review.insert().prefix_with("OR REPLACE")
    connection.execute(move.from_select([*review.c.keys(), "try_number"], its_reviews))
    connection.execute(review.delete().where(is_its))


def _is_of(table: Table, owner: Try) -> ColumnElement[bool]:
    return (table.c.problem == owner.problem) & (table.c.repeat == owner.repeat)
