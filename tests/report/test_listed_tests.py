import json

from bench.store.reader import StoredRun
from tests.support.agents import stored_attempts
from tests.support.listed import TESTS, stage_tests
from tests.support.staged import command, command_json
from tests.support.stored import sql


def test_they_are_stored_and_exported_whole(tmp_path):
    result = stage_tests(tmp_path, TESTS, [])
    assert [attempt.score.tests for attempt in stored_attempts(result)] == [TESTS, []]
    with StoredRun(tmp_path) as run:
        assert sql(run, "SELECT tests IS NULL FROM review ORDER BY problem") == [(0,), (1,)]
    [reviews] = tmp_path.glob("reviews/*/*.jsonl")
    for lines in (command("export", tmp_path), reviews.read_text()):
        rows = map(json.loads, lines.strip().split("\n"))
        assert [row.get("tests") for row in rows] == [TESTS, None]
    assert command_json("show", tmp_path, "0")["attempts"][0]["tests"] == TESTS


def test_the_terminal_shows_failures_first_and_as_text(tmp_path):
    stage_tests(tmp_path, TESTS)
    shown = command("show", tmp_path, "0")
    assert "the tests ran in the program's process" in shown
    assert "tests_ran" not in shown
    assert "\x1b" not in shown
    lines = shown.partition("Each test\n")[2].partition("\n\n")[0].split("\n")
    assert lines[0] == "  1 failed, 1 not run, 3,000 passed"
    assert lines[1].startswith(r"  failed  test_odd[\n== =cmd()")
    assert lines[-1] == "  and 2,952 more, which --json lists"


def test_a_malformed_list_touches_only_its_own_attempt(tmp_path):
    attempts = stored_attempts(stage_tests(tmp_path, ["test_a"], [{"name": 1, "status": "passed"}]))
    assert "must have a name and a status" in attempts[0].score.explanation
    assert attempts[1].score.tests == [{"name": "1", "status": "passed"}]
