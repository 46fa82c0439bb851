"""The versions of a sandbox's packages are stored with the run, and never mixed."""

import json

import pytest

from bench import run_task
from bench.runner.sandboxes import merged
from bench.sandbox.providers.bubblewrap import BubblewrapBackend
from bench.store.reader import StoredRun
from tests.support.agents import shell, steps, stored_attempts
from tests.support.command import write_jsonl
from tests.support.staged import command, command_json
from tests.support.stored import sql

ROW = {"question": "1?", "answer": "1", "tests": "assert f() == 1", "solution": "f = lambda: 1"}


@pytest.fixture
def packages(bubblewrap, monkeypatch):
    """What each sandbox says that it holds."""
    held, describe = {"pandas": "2.2.3", "tzdata": "2025.1"}, BubblewrapBackend.describe
    about = {"name": "abc", "python": "3.10.14", "packages": held}
    monkeypatch.setattr(
        BubblewrapBackend, "describe", lambda self: {**describe(self), "environment": about}
    )
    return held


@pytest.fixture
def run(tmp_path):
    path = write_jsonl(tmp_path / "mine.jsonl", [ROW, ROW])

    def start(name, args=(), **settings):
        given = {"datasets": name, "dataset_args": {name: {"dataset_id": path, **dict(args)}}}
        return run_task({**given, "sandbox_type": "bubblewrap", "work_dir": tmp_path, **settings})

    return start


def environments(result):
    with StoredRun(result.run_dir) as stored:
        found = sql(stored, "SELECT grading, packages, details ->> 'python' FROM environment")
    return [(grading, json.loads(held)["pandas"], python) for grading, held, python in found]


def test_other_versions_grade_every_reply_again(packages, run):
    first = run("general_code", limit=1)
    assert "tzdata" not in command("show", first.run_dir) + json.dumps(first.to_json())
    same = run_task({"use_cache": first.run_dir, "repeats": 2})
    assert (environments(same), same.flips) == ([(1, "2.2.3", "3.10.14")], None)

    packages["pandas"] = "2.3.0"
    other = run("general_code", limit=1)
    differing = command_json("compare", first.run_dir, other.run_dir)["settings"]
    assert differing["general_code.packages.pandas"] == ["2.2.3", "2.3.0"]
    longer = run_task({"use_cache": first.run_dir, "limit": 2})
    assert environments(longer) == [(1, "2.2.3", "3.10.14"), (2, "2.3.0", "3.10.14")]
    assert "(pandas from 2.2.3 to 2.3.0), so every stored reply is graded again" in " ".join(
        longer.all_notes
    )
    assert longer.results[0].outcomes["correct"] == 4


def test_an_agents_reply_names_its_environment_and_does_not_list_it(packages, run, serve):
    model = {"model": "scripted", "api_url": serve(steps(shell("true"), "1")).url}
    result = run(
        "general_qa", {"sandbox_config": {"tools_config": {"shell_executor": {}}}}, **model
    )
    assert environments(result) == [(1, "2.2.3", "3.10.14")]
    names = [one.state.metadata["sandbox"]["environment"] for one in stored_attempts(result)]
    assert names == ["abc", "abc"]


def test_several_pools_have_one_description():
    plain = {"type": "docker", "image": "cpp", "workers": 2}
    full = {**plain, "image": "py", "image_id": "1", "environment": {"name": "abc", "packages": {}}}
    expected = {**plain, "image": "cpp, py", "image_id": "1", "environment": "abc"}
    assert (merged([plain, full, plain]), merged([])) == (expected, None)
