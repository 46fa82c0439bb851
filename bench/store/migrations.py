"""Brings a run.db that an earlier release wrote up to this one's format.

A step is never edited once it is released, and so imports nothing of bench.
"""

import json
import sqlite3
from collections.abc import Callable

_VERSION_2_TABLES = """
ALTER TABLE run ADD COLUMN tags TEXT;
ALTER TABLE run ADD COLUMN selection TEXT;
ALTER TABLE run ADD COLUMN derived_from TEXT;
ALTER TABLE problem ADD COLUMN artifacts TEXT;
ALTER TABLE problem ADD COLUMN left_out TEXT;
ALTER TABLE grading ADD COLUMN scorer_version TEXT DEFAULT '1' NOT NULL;
DROP VIEW attempt;
ALTER TABLE reply RENAME TO reply_1;
ALTER TABLE review RENAME TO review_1;
CREATE TABLE reply (
    problem INTEGER NOT NULL, repeat INTEGER NOT NULL, try_number INTEGER DEFAULT 0 NOT NULL,
    seed INTEGER NOT NULL, created_at VARCHAR NOT NULL, finished BOOLEAN NOT NULL, error TEXT,
    stop_reason TEXT, input_tokens INTEGER, output_tokens INTEGER, reasoning_tokens INTEGER,
    cached_tokens INTEGER, cost FLOAT, seconds FLOAT, prompt_messages INTEGER, text TEXT,
    reasoning TEXT, details TEXT, provider_fields TEXT, artifacts TEXT,
    PRIMARY KEY (problem, repeat),
    FOREIGN KEY(problem) REFERENCES problem (id)
);
CREATE TABLE review (
    grading INTEGER NOT NULL, problem INTEGER NOT NULL, repeat INTEGER NOT NULL,
    outcome VARCHAR NOT NULL, scores TEXT NOT NULL, vote_is_extracted BOOLEAN DEFAULT 0 NOT NULL,
    vote TEXT, extracted TEXT, explanation TEXT NOT NULL, details TEXT NOT NULL, tests TEXT,
    artifacts TEXT,
    PRIMARY KEY (grading, problem, repeat),
    FOREIGN KEY(grading) REFERENCES grading (id),
    FOREIGN KEY(problem) REFERENCES problem (id)
);
CREATE TABLE earlier_reply (
    problem INTEGER NOT NULL, repeat INTEGER NOT NULL, seed INTEGER NOT NULL,
    created_at VARCHAR NOT NULL, finished BOOLEAN NOT NULL, error TEXT, stop_reason TEXT,
    input_tokens INTEGER, output_tokens INTEGER, reasoning_tokens INTEGER, cached_tokens INTEGER,
    cost FLOAT, seconds FLOAT, prompt_messages INTEGER, text TEXT, reasoning TEXT, details TEXT,
    provider_fields TEXT, artifacts TEXT, try_number INTEGER NOT NULL,
    PRIMARY KEY (problem, repeat, try_number)
);
CREATE TABLE earlier_review (
    grading INTEGER NOT NULL, problem INTEGER NOT NULL, repeat INTEGER NOT NULL,
    outcome VARCHAR NOT NULL, scores TEXT NOT NULL, vote_is_extracted BOOLEAN NOT NULL, vote TEXT,
    extracted TEXT, explanation TEXT NOT NULL, details TEXT NOT NULL, tests TEXT, artifacts TEXT,
    try_number INTEGER NOT NULL,
    PRIMARY KEY (grading, problem, repeat, try_number)
);
CREATE TABLE message (
    problem INTEGER NOT NULL, repeat INTEGER NOT NULL, try_number INTEGER NOT NULL,
    position INTEGER NOT NULL, kind VARCHAR DEFAULT 'message' NOT NULL, stop_reason TEXT,
    input_tokens INTEGER, output_tokens INTEGER, reasoning_tokens INTEGER, cached_tokens INTEGER,
    cost FLOAT, seconds FLOAT, body TEXT NOT NULL, provider_fields TEXT,
    PRIMARY KEY (problem, repeat, try_number, position),
    FOREIGN KEY(problem) REFERENCES problem (id)
);
CREATE TABLE artifact (
    sha256 VARCHAR NOT NULL, size INTEGER NOT NULL, content BLOB NOT NULL,
    PRIMARY KEY (sha256)
);
CREATE TABLE environment (
    grading INTEGER NOT NULL, name VARCHAR NOT NULL, packages TEXT NOT NULL, details TEXT,
    PRIMARY KEY (grading, name),
    FOREIGN KEY(grading) REFERENCES grading (id)
);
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

_VERSION_2_ROWS = """
INSERT INTO reply (
    problem, repeat, seed, created_at, finished, error, stop_reason,
    input_tokens, output_tokens, seconds, text, reasoning, details
)
SELECT problem, repeat, seed, created_at, finished, error, stop_reason,
       input_tokens, output_tokens, seconds, text, reasoning, details
FROM reply_1 ORDER BY rowid;
INSERT INTO review (
    grading, problem, repeat, outcome, scores, vote_is_extracted, vote, extracted,
    explanation, details
)
SELECT grading, problem, repeat, outcome, scores,
       length(extracted) > 4096 AND vote IS extracted,
       CASE WHEN length(extracted) > 4096 THEN nullif(vote, extracted) ELSE vote END,
       CASE WHEN length(extracted) > 4096 THEN nullif(extracted, text) ELSE extracted END,
       explanation, review_1.details
FROM review_1 LEFT JOIN reply_1 USING (problem, repeat) ORDER BY review_1.rowid
"""


def _to_version_2(connection: sqlite3.Connection) -> None:
    # Otherwise a view of the user's own would follow the renamed tables, which are then dropped.
    connection.execute("PRAGMA legacy_alter_table = ON")
    _execute_each(connection, _VERSION_2_TABLES)
    connection.execute("PRAGMA legacy_alter_table = OFF")
    _execute_each(connection, _VERSION_2_ROWS)
    _split_transcripts(connection)
    _execute_each(connection, "DROP TABLE reply_1; DROP TABLE review_1")


def _split_transcripts(connection: sqlite3.Connection) -> None:
    """In Python, because SQLite's JSON functions do not keep NULs and lone surrogates."""
    transcripts = connection.execute(
        "SELECT problem, repeat, prompt, transcript "
        "FROM reply_1 JOIN problem ON problem.id = reply_1.problem WHERE transcript IS NOT NULL"
    )
    for problem, repeat, prompt, transcript in transcripts:
        messages, shared = json.loads(transcript), 0
        for asked, message in zip(json.loads(prompt), messages, strict=False):
            if asked != message:
                break
            shared += 1
        connection.execute(
            "UPDATE reply SET prompt_messages = ? WHERE problem = ? AND repeat = ?",
            (shared, problem, repeat),
        )
        connection.executemany(
            "INSERT INTO message (problem, repeat, try_number, position, body) "
            "VALUES (?, ?, 0, ?, ?)",
            ((problem, repeat, n, _json_text(messages[n])) for n in range(shared, len(messages))),
        )


def _json_text(value: object) -> str:
    """Only lone surrogates are escaped, so that a search finds text in any script."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="backslashreplace").decode()


def _execute_each(connection: sqlite3.Connection, script: str) -> None:
    """`executescript` would commit the migration's transaction first."""
    for statement in script.split(";"):
        connection.execute(statement)


# STEPS[0] takes version 1 to 2, and so on.
STEPS: list[Callable[[sqlite3.Connection], object]] = [_to_version_2]


def current_version() -> int:
    return 1 + len(STEPS)


def version_of(connection: sqlite3.Connection) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    return version


def migrate(connection: sqlite3.Connection) -> None:
    """Apply every step that is due, or none if one fails."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for step in STEPS[version_of(connection) - 1 :]:
            step(connection)
        connection.execute(f"PRAGMA user_version = {current_version()}")
