"""The tables of run.db. docs/stored-format.md describes them; a change needs a migration."""

import json
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import (
    Column,
    Dialect,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    literal_column,
)
from sqlmodel import Field, SQLModel

from bench.core.records import Json


class AnyText(TypeDecorator[str]):
    """Text, or a blob when it holds a lone surrogate, which UTF-8 text cannot."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> Any:
        if value is None or _is_unicode(value):
            return value
        return value.encode(errors="surrogatepass")

    def process_result_value(self, value: Any, dialect: Dialect) -> str | None:
        text: str | None = value.decode(errors="surrogatepass") if type(value) is bytes else value
        return text


class JsonText(TypeDecorator[Any]):
    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else to_json_text(value)

    def process_result_value(self, value: Any, dialect: Dialect) -> Any:
        try:
            return None if value is None else from_json(value)
        except ValueError:  # A lone surrogate, or nesting that only the slower parser takes.
            return json.loads(value)


def to_json_text(value: object) -> str:
    """Readable where it can be. Odd values become text rather than cost a reply."""
    try:
        return to_json(value, fallback=str).decode()  # Three times as fast on long prompts.
    except ValueError:  # A lone surrogate, which only an escape can carry.
        return json.dumps(value, default=str, skipkeys=True, separators=(",", ":"))


def _is_unicode(text: str) -> bool:
    if text.isascii():
        return True
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


class _Row(SQLModel):
    metadata = MetaData()  # Apart from the tables of a program that uses sqlmodel itself.
    model_config = {"defer_build": True}  # No row is ever validated.


class Run(_Row, table=True):
    id: str = Field(primary_key=True)
    created_at: str
    model: str = Field(sa_type=AnyText)
    status: str
    seconds: float
    config: Json = Field(sa_type=JsonText)
    model_identity: Json = Field(sa_type=JsonText)
    versions: Json = Field(sa_type=JsonText)
    notes: list[str] = Field(sa_type=JsonText)
    tags: Json | None = Field(sa_type=JsonText)
    selection: Json | None = Field(sa_type=JsonText)
    derived_from: Json | None = Field(sa_type=JsonText)


class Benchmark(_Row, table=True):
    name: str = Field(primary_key=True)
    position: int
    aggregation: str
    dataset_hashes: Json = Field(sa_type=JsonText)
    notes: list[str] = Field(sa_type=JsonText)
    grading: int | None
    report: Json | None = Field(sa_type=JsonText)


class Problem(_Row, table=True):
    id: int = Field(primary_key=True)
    benchmark: str = Field(foreign_key="benchmark.name")
    subset: str = Field(sa_type=AnyText)
    problem_id: str = Field(sa_type=AnyText, index=True)
    position: int
    repeats: int
    question: str = Field(sa_type=AnyText)
    prompt: list[Json] = Field(sa_type=JsonText)
    target: Any = Field(sa_type=JsonText)
    choices: list[str] | None = Field(sa_type=JsonText)
    tools: list[Json] | None = Field(sa_type=JsonText)
    subset_key: str | None = Field(sa_type=AnyText)
    details: Json = Field(sa_type=JsonText)
    artifacts: dict[str, str] | None = Field(sa_type=JsonText)
    left_out: str | None = Field(sa_type=AnyText)


class Reply(_Row, table=True):
    problem: int = Field(primary_key=True, foreign_key="problem.id")
    repeat: int = Field(primary_key=True)
    try_number: int = Field(sa_column_kwargs={"server_default": literal_column("0")})
    seed: int
    created_at: str
    finished: bool
    error: str | None = Field(sa_type=AnyText)
    stop_reason: str | None = Field(sa_type=AnyText)
    input_tokens: int | None
    output_tokens: int | None
    reasoning_tokens: int | None
    cached_tokens: int | None
    cost: float | None
    seconds: float | None
    prompt_messages: int | None
    text: str | None = Field(sa_type=AnyText)
    reasoning: str | None = Field(sa_type=AnyText)
    details: Json | None = Field(sa_type=JsonText)
    provider_fields: Json | None = Field(sa_type=JsonText)
    artifacts: dict[str, str] | None = Field(sa_type=JsonText)


class Message(_Row, table=True):
    problem: int = Field(primary_key=True, foreign_key="problem.id")
    repeat: int = Field(primary_key=True)
    try_number: int = Field(primary_key=True)
    position: int = Field(primary_key=True)
    kind: str = Field(sa_column_kwargs={"server_default": "message"})
    stop_reason: str | None = Field(sa_type=AnyText)
    input_tokens: int | None
    output_tokens: int | None
    reasoning_tokens: int | None
    cached_tokens: int | None
    cost: float | None
    seconds: float | None
    body: Json = Field(sa_type=JsonText)
    provider_fields: Json | None = Field(sa_type=JsonText)


class Artifact(_Row, table=True):
    sha256: str = Field(primary_key=True)
    size: int
    content: bytes


class Grading(_Row, table=True):
    id: int = Field(primary_key=True)
    benchmark: str = Field(foreign_key="benchmark.name")
    settings: Json = Field(sa_type=JsonText)
    sandbox: Json | None = Field(sa_type=JsonText)
    started_at: str
    scorer_version: str = Field(sa_type=AnyText, sa_column_kwargs={"server_default": "1"})


class Environment(_Row, table=True):
    grading: int = Field(primary_key=True, foreign_key="grading.id")
    name: str = Field(primary_key=True)
    packages: dict[str, str] = Field(sa_type=JsonText)
    details: Json | None = Field(sa_type=JsonText)


class Review(_Row, table=True):
    grading: int = Field(primary_key=True, foreign_key="grading.id")
    problem: int = Field(primary_key=True, foreign_key="problem.id")
    repeat: int = Field(primary_key=True)
    outcome: str
    scores: Json = Field(sa_type=JsonText)
    vote_is_extracted: bool = Field(sa_column_kwargs={"server_default": literal_column("0")})
    vote: str | None = Field(sa_type=AnyText)
    extracted: str | None = Field(sa_type=AnyText)
    explanation: str = Field(sa_type=AnyText)
    details: Json = Field(sa_type=JsonText)
    tests: list[Json] | None = Field(sa_type=JsonText)
    artifacts: dict[str, str] | None = Field(sa_type=JsonText)


metadata = _Row.metadata

# Queries use the plain tables: making a model object for each row would cost more than grading it.
run: Table = metadata.tables["run"]
benchmark: Table = metadata.tables["benchmark"]
problem: Table = metadata.tables["problem"]
reply: Table = metadata.tables["reply"]
grading: Table = metadata.tables["grading"]
review: Table = metadata.tables["review"]
message: Table = metadata.tables["message"]
artifact: Table = metadata.tables["artifact"]
environment: Table = metadata.tables["environment"]


def _for_earlier_tries(table: Table) -> Table:
    """A table with the same columns, and `try_number` at the end of its key."""
    columns = [
        Column(column.name, column.type, primary_key=column.primary_key, nullable=column.nullable)
        for column in table.c
        if column.name != "try_number"
    ]
    try_number = Column("try_number", Integer, primary_key=True)
    return Table(f"earlier_{table.name}", metadata, *columns, try_number)


earlier_reply = _for_earlier_tries(reply)
earlier_review = _for_earlier_tries(review)

ATTEMPT_VIEW = """
CREATE VIEW attempt AS
SELECT problem.benchmark, problem.subset, problem.problem_id, reply.repeat,
       CASE WHEN reply.error IS NOT NULL THEN 'error' ELSE review.outcome END AS outcome,
       review.scores, reply.text AS reply,
       CASE WHEN review.outcome IS NOT NULL THEN coalesce(review.extracted, reply.text) END
           AS extracted,
       coalesce(reply.error, review.explanation) AS explanation,
       reply.stop_reason, reply.input_tokens, reply.output_tokens, reply.seconds
FROM reply
JOIN problem ON problem.id = reply.problem
JOIN benchmark ON benchmark.name = problem.benchmark
LEFT JOIN review ON review.grading = benchmark.grading
    AND review.problem = reply.problem AND review.repeat = reply.repeat
"""
