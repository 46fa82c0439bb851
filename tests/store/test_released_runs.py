"""Runs that commit 7235c43 stored, used only as a user would. released/make.py made them."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

from bench import BenchError, run_task
from bench.scorers.python import PythonScorer
from tests.store.released.cases import (
    CASES,
    HERE,
    OUTCOMES,
    PROBLEMS,
    answer,
    is_for_the_judge,
    problem_of,
)
from tests.support.endpoint import Endpoint

MARK = "Reviewed by the old release."
ADDED_FIELDS = {"run_id", "model", "tags", "reasoning_tokens"}


@dataclass
class OldRun:
    case: str
    was_killed: bool
    folder: Path
    endpoint: Endpoint
    exported: str

    def asked(self, *, judge=False):
        calls = (call for call in self.endpoint.calls if is_for_the_judge(call) == judge)
        return sorted({problem_of(call) for call in calls})


@pytest.fixture(params=[f"{case}_{state}" for case in CASES for state in ("complete", "killed")])
def old(request, tmp_path, serve):
    case, state = request.param.split("_")
    endpoint = serve(partial(answer, case))
    shutil.copytree(HERE / "data", tmp_path, dirs_exist_ok=True)

    def read(name):
        text = (HERE / name).read_bytes().decode()
        return text.replace("ENDPOINT", endpoint.url).replace("FOLDER", str(tmp_path))

    folder = tmp_path / "outputs" / "old"
    folder.mkdir(parents=True)
    with closing(sqlite3.connect(tmp_path / "run.db")) as database:
        database.executescript(read("schema.sql"))
        if state == "killed":
            database.execute("PRAGMA journal_mode = WAL")
        database.executescript(f"BEGIN; {read(f'{request.param}.sql')} COMMIT;")
        # Copied while it is open, so that a killed run's rows are all still in its log.
        for file in tmp_path.glob("run.db*"):
            shutil.copy(file, folder)
    assert (folder / "run.db-wal").exists() == (state == "killed")
    return OldRun(case, state == "killed", folder, endpoint, read(f"{request.param}.jsonl"))


def rows_of(jsonl):
    return [json.loads(line) for line in jsonl.split("\n") if line]


def as_released(rows):
    return [{key: row[key] for key in row.keys() - ADDED_FIELDS} for row in rows]


def test_it_opens_and_exports_the_same(old, bench, tmp_path):
    before = (old.folder / "run.db").read_bytes()
    [listed] = bench("runs", "--json").json["runs"]
    assert listed["status"] == ("interrupted" if old.was_killed else "complete")
    shown = bench("show", old.folder, "amber").stdout
    assert "amber" in shown
    assert "correct" in shown
    bench("export", old.folder, "--output", "exported.jsonl")
    exported = rows_of((tmp_path / "exported.jsonl").read_bytes().decode())
    assert as_released(exported) == rows_of(old.exported)
    assert (old.folder / "run.db").read_bytes() == before


def mark_the_reviews(folder):
    """A review that is made again loses the mark. The files stay as a kill leaves them."""
    draft = shutil.move(folder, folder.with_name("draft"))
    with closing(sqlite3.connect(Path(draft, "run.db"))) as database:
        database.execute("UPDATE review SET explanation = ?", [MARK])
        database.commit()
        shutil.copytree(draft, folder)
    shutil.rmtree(draft)


@pytest.mark.slow
def test_it_resumes_and_is_graded_again(old, bench, request):
    if old.case in ("code", "agent", "task"):
        request.getfixturevalue("docker_api")
    stored = rows_of(old.exported)
    replied, reviewed = (2, 1) if old.was_killed else (4, 4)
    mark_the_reviews(old.folder)

    assert run_task({"use_cache": old.folder, "skip_reference_check": True}).status == "complete"
    resumed = as_released(bench.attempts(old.folder))
    assert [row["outcome"] for row in resumed] == OUTCOMES
    assert old.asked() == PROBLEMS[replied:]
    assert old.asked(judge=True) == (PROBLEMS[reviewed:] if old.case == "judged" else [])
    if old.case not in ("judged", "task"):  # The other scorers have a new version.
        assert MARK not in [row["explanation"] for row in resumed]
    else:
        assert resumed[:reviewed] == [{**row, "explanation": MARK} for row in stored[:reviewed]]
    assert replies_in(resumed[:replied]) == replies_in(stored[:replied])

    old.endpoint.calls.clear()
    again = run_task({"use_cache": old.folder, "rerun_review": True})
    regraded = bench.attempts(old.folder)
    assert (again.status, again.flips, old.asked()) == ("complete", [], [])
    assert [row["outcome"] for row in regraded] == OUTCOMES
    assert replies_in(regraded) == replies_in(resumed)
    if old.case != "task":  # Its containers are gone, so its verdicts may be kept.
        assert MARK not in [row["explanation"] for row in regraded]


@pytest.mark.parametrize("old", ["code_killed"], indirect=True)
@pytest.mark.parametrize("reviewed_first", [False, True])
def test_a_newer_scorer_may_read_the_same_file_in_another_way(
    old, bench, bubblewrap, monkeypatch, tmp_path, reviewed_first
):
    def stored_tests(change="SELECT 1"):
        with closing(sqlite3.connect(old.folder / "run.db")) as database, database:
            database.execute(change)
            return str(database.execute("SELECT details ->> 'tests' FROM problem").fetchall())

    rewrite = 'UPDATE problem SET details = replace(details, \'"tests":"\', \'"tests":"# Old\\n\')'
    assert "# Old" in stored_tests(rewrite)
    resume = {"use_cache": old.folder, "sandbox_type": "bubblewrap"}
    monkeypatch.setattr(PythonScorer, "version", "1")
    with pytest.raises(BenchError, match="the data of general_code problem amber"):
        run_task(resume)

    monkeypatch.setattr(PythonScorer, "version", "99")
    if reviewed_first:
        run_task({**resume, "rerun_review": True})
    file = tmp_path / "code.jsonl"
    original = file.read_text()
    file.write_text(original.replace("== 5", "== 6"))
    with pytest.raises(BenchError, match="the data of general_code problem amber"):
        run_task(resume)

    file.write_text(original)
    result = run_task(resume)
    assert "so every stored reply is graded again" in " ".join(result.all_notes)
    assert [row["outcome"] for row in bench.attempts(old.folder)] == OUTCOMES
    assert ("# Old" in stored_tests(), old.asked()) == (False, PROBLEMS[2:])


def replies_in(rows):
    return [(row["reply"], row["reasoning"], row["usage"], row["transcript"]) for row in rows]
