"""What the rows of version 1 become. test_format.py checks the layout and the transaction."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from bench.store import queries
from bench.store.writer import RunWriter
from tests.support.stored import sql

VERSION_1 = Path(__file__).with_name("version_1.sql")
ODD = "nul \0, lone \ud800, slash \\\udc00, 日本語"
ASKED = {"role": "user", "content": "What is 0 + 0?"}
CALL = {"id": "1", "name": "add", "arguments": "{"}
TURNS = [
    {"role": "assistant", "content": "", "reasoning": ODD, "tool_calls": [CALL]},
    {"role": "tool", "content": ODD, "tool_call_id": "1"},
]


@pytest.fixture
def old(tmp_path):
    with closing(sqlite3.connect(tmp_path / "run.db", isolation_level=None)) as connection:
        connection.executescript(VERSION_1.read_text())
        yield connection


@pytest.mark.parametrize("transcript", [[ASKED, *TURNS], TURNS, [ASKED], []])
@pytest.mark.parametrize(("finished", "error"), [(True, None), (False, None), (False, "Lost.")])
def test_a_transcript_becomes_rows(old, tmp_path, transcript, finished, error):
    change = "UPDATE reply SET transcript = ?, finished = ?, error = ? WHERE rowid = 1"
    old.execute(change, (json.dumps(transcript), finished, error))
    old.close()
    with RunWriter(tmp_path) as run:
        attempt = next(run.attempts("sums"))
        assert [message.to_json() for message in attempt.state.messages] == transcript
        assert (attempt.state.completed, attempt.score.explanation) == (finished, error or "")
        assert queries.search(run, "sums", "日本語") == ([1] if TURNS[0] in transcript else [])
        own = len(transcript) - transcript.count(ASKED)
        assert sql(run, "SELECT count(*) FROM message") == [(own,)]


@pytest.mark.parametrize(
    "text", ["a\0b", ODD, "long " * 1000, ODD * 300], ids=["nul", "lone", "long", "long and lone"]
)
def test_texts_and_the_view_stay_the_same(old, tmp_path, text):
    value = text.encode(errors="surrogatepass") if ODD in text else text
    old.execute("UPDATE reply SET text = ?1, reasoning = ?1 WHERE problem = 1", [value])
    old.execute("UPDATE review SET extracted = ?1, vote = ?1 WHERE problem = 1", [value])
    old.execute("UPDATE review SET vote = NULL WHERE repeat = 1")
    old.execute("CREATE VIEW mine AS SELECT seed, outcome FROM reply JOIN review USING (problem)")
    views = ["SELECT * FROM attempt ORDER BY 3, 4", "SELECT * FROM mine ORDER BY 1, 2"]
    before = [old.execute(view).fetchall() for view in views]
    old.close()
    with RunWriter(tmp_path) as run:
        first, second, *_ = run.attempts("sums")
        assert (first.state.output.completion, first.state.output.message.reasoning) == (text, text)
        assert (first.score.extracted_prediction, first.score.vote) == (text, text)
        assert (second.score.extracted_prediction, second.score.vote) == (text, None)
        assert [sql(run, view) for view in views] == before
        copies = sql(run, "SELECT count(extracted) + count(vote) FROM review WHERE problem = 1")
        assert copies == [(0 if len(text) > 4096 else 3,)]
        assert queries.current_gradings(run)["sums"]["scorer_version"] == "1"
