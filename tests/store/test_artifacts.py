import pickle
import sqlite3
from contextlib import closing

import pytest

from bench import BenchError
from bench.store.reader import StoredRun
from tests.support.stored import checkpoint, only_state, reply, review, said, sample, sql

FILES = {"patch": b"\0\xff diff", "empty": b"", "lone \ud800/日本語": b"\0\xff diff"}


def test_artifacts_come_back_and_each_content_is_stored_once(run):
    run.save([reply(said("a"), repeat=n, artifacts=FILES) for n in range(2)], [])
    assert [state.artifacts for _, state in run.states("b", "default", sample())] == [FILES] * 2
    assert [attempt.state.artifacts for attempt in run.attempts("b")] == [FILES] * 2
    assert sql(run, "SELECT size FROM artifact ORDER BY size") == [(0,), (7,)]


def test_the_last_state_decides_which_artifacts_a_reply_has(run):
    first = said("a")
    run.save([checkpoint(first, artifacts={"same": b"1", "changed": b"2", "gone": b"3"})], [])
    run.save([reply(first, artifacts={"same": b"1", "changed": b"4"})], [])
    assert only_state(run).artifacts == {"same": b"1", "changed": b"4"}


def test_a_large_artifact_outlasts_its_open_run_and_can_be_sent_elsewhere(run):
    large = bytes(range(256)) * 120_000
    run.save([reply(said("a"), artifacts={"large": large})], [])
    with StoredRun(run.folder) as reader:
        artifacts = only_state(reader).artifacts
    artifacts["more"] = b"1"
    assert pickle.loads(pickle.dumps(artifacts)) == {"large": large, "more": b"1"}


def test_a_reply_and_its_artifacts_are_stored_together_or_not_at_all(run):
    of_no_problem = review("correct")._replace(key=review("correct").key._replace(problem_id="?"))
    with pytest.raises(KeyError):
        run.save([reply(said("a"), artifacts=FILES)], [of_no_problem])
    assert sql(run, "SELECT * FROM artifact") == sql(run, "SELECT * FROM reply") == []


def test_only_a_look_up_reads_the_bytes(run, bench):
    run.save([reply(said("a"), artifacts=FILES)], [review("correct")])
    with closing(sqlite3.connect(run.folder / "run.db")) as connection:
        connection.executescript("DELETE FROM artifact")
    assert [row["reply"] for row in bench.attempts(run.folder)] == ["a"]
    assert "correct" in bench("show", run.folder, "p").stdout
    artifacts = only_state(run).artifacts
    assert ("patch" in artifacts, list(artifacts)) == (True, list(FILES))
    with pytest.raises(BenchError, match="lacks the artifact"):
        artifacts["patch"]
