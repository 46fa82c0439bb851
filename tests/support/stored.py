"""Replies and reviews to hand straight to the store, for the `run` fixture of tests/store."""

import sqlite3
from contextlib import closing

from bench.core.records import (
    AttemptKey,
    ChatMessage,
    ModelOutput,
    Outcome,
    Sample,
    Score,
    TaskState,
    Usage,
    as_messages,
)
from bench.core.store import Reply, Review

PROMPT = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Go."}]


def key(repeat=0):
    return AttemptKey("b", "default", "p", repeat)


def sample():
    return Sample(as_messages(PROMPT), id="p")


def said(text, step=None, role="assistant"):
    message = ChatMessage(role, text)
    message.step = step
    return message


def reply(*messages, repeat=0, completed=True, prompt=PROMPT, tokens=1, artifacts=()):
    output = ModelOutput(message=messages[-1], usage=Usage(tokens, tokens))
    state = TaskState("m", sample(), [*as_messages(prompt), *messages], output, completed)
    state.artifacts.update(artifacts)
    return Reply(key(repeat), 0, state)


def checkpoint(*messages, **options):
    return reply(*messages, completed=False, **options)


def failure(repeat=0):
    return Reply(key(repeat), 0, None, "It failed.")


def review(outcome, repeat=0, **fields):
    return Review(key(repeat), Score({"acc": 1.0}, outcome=Outcome(outcome), **fields))


def only_state(run):
    [attempt] = run.attempts("b")
    return attempt.state


def sql(run, query):
    with closing(sqlite3.connect(run.folder / "run.db")) as connection:
        return connection.execute(query).fetchall()
