"""Problems whose reference solution fails are left out, before any call is paid for."""

import json
import os
import random
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from bench import (
    BenchError,
    Benchmark,
    BenchmarkMeta,
    Outcome,
    Sample,
    Score,
    check_environment,
    register,
    run_command,
    run_task,
    use_tools,
)
from bench.core import registry
from bench.core.errors import AttemptError
from bench.runner.reference_trials import _with_first_failure
from bench.runner.validation import validate
from bench.store import reference_cache as cache
from tests.support.agents import shell, steps, stored_attempts
from tests.support.command import write_jsonl
from tests.support.staged import HOSTILE, command, command_json

GOOD, BAD = "echo 1 > out", "echo 2 > out"


class Chores:
    """A benchmark whose check wants `out` to hold 1. `trials` counts the references that ran."""

    def __init__(self, folder, endpoint):
        self.folder, self.endpoint = folder, endpoint
        self.trials = Counter()
        self.mishaps = {}
        """By problem: what its reference's next checks raise or return."""

    def define(self, version="1", **solutions):
        rows = [{"id": name, "solution": solution} for name, solution in solutions.items()]
        path = write_jsonl(self.folder / "chores.jsonl", rows)
        benchmark = Benchmark(
            BenchmarkMeta(name="chores", dataset_id=str(path)),
            to_sample=lambda row: Sample(f"Do {row['id']}.", row["solution"]),
            solver=use_tools(),
            reference_solver=run_command(lambda sample: sample.target),
            scorer=check_environment(self.check, version=version),
        )
        benchmark.modules = [__name__]
        register(benchmark)

    def check(self, environment, state):
        if state.model == "reference":
            self.trials[state.sample.id] += 1
            if mishaps := self.mishaps.get(state.sample.id):
                if isinstance(mishap := mishaps.pop(0), BaseException):
                    raise mishap
                return mishap
        return environment.download("out") == b"1\n"

    def run(self, **settings):
        model = {"model": "scripted", "api_url": self.endpoint.url, "sandbox_type": "bubblewrap"}
        return run_task({"datasets": "chores", "work_dir": self.folder, **model, **settings})

    def asked(self):
        return sorted({call.body["messages"][0]["content"][3:-1] for call in self.endpoint.calls})


@pytest.fixture
def chores(bubblewrap, serve, tmp_path):
    yield Chores(tmp_path, serve(steps(shell(GOOD), "Done.")))
    registry.benchmarks.withdraw(lambda benchmark: benchmark.meta.name == "chores")


def resume(result, **settings):
    return run_task({"use_cache": result.run_dir, **settings})


def left_out(result):
    [report] = result.reports.values()
    return [problem.problem_id for problem in report.left_out]


def query(result, sql):
    with closing(sqlite3.connect(result.run_dir / "run.db")) as connection:
        return connection.execute(sql).fetchall()


def test_it_gets_no_attempt_and_every_command_says_so(chores):
    chores.define(good=GOOD, bad=BAD, unsolved="")
    chores.mishaps["bad"] = [Score({"acc": 0}, explanation=HOSTILE)] * 2
    result = chores.run(repeats=2, agent_config={"max_total_tokens": 1000})
    assert (result.status, chores.asked()) == ("complete", ["good", "unsolved"])
    assert query(result, "SELECT problem_id FROM problem WHERE left_out IS NOT NULL") == [("bad",)]

    shown = command_json("show", result.run_dir)
    [row], [problem] = shown["results"], shown["left_out"]
    assert (row["problems"], row["attempts"], row["left_out"], row["pending"]) == (2, 4, 1, 0)
    assert row["metrics"]["pass@2"]["value"] == 1
    for metric in ("acc", "pass@2"):
        assert row["metrics_with_left_out"][metric]["value"] == pytest.approx(2 / 3)
    assert problem["cause"].startswith("The reference solution fails: =cmd()")

    summary = " ".join(command("show", result.run_dir).split())
    assert "1 of 3 problems of chores cannot be graded here" in summary
    assert "With it counted as failed, pass@1 is 0.667" in summary
    assert "bad The reference solution fails" in summary
    assert "\x1b" not in summary
    assert command("show", result.run_dir, "bad").startswith("bad is left out. The reference")
    assert "(1 left out)" in " ".join(command("runs", "--work-dir", chores.folder).split())
    assert len(command("export", result.run_dir).splitlines()) == 4
    [planned] = command_json("run", "--use-cache", result.run_dir, "--dry-run")["benchmarks"]
    assert (planned["attempts"], planned["left_out"][0]["problem_id"]) == (4, "bad")


@pytest.mark.slow
class TestOverARunsLife:
    def test_a_resume_and_an_extension_agree_with_the_first_command(self, chores):
        chores.define(a=GOOD, b=BAD, c=GOOD, d=BAD)
        first = chores.run(limit=2)
        assert left_out(resume(first)) == ["b"]
        longer = resume(first, limit=4, repeats=2)
        assert (longer.status, left_out(longer)) == ("complete", ["b", "d"])
        again = resume(first, rerun_review=True)
        assert (again.status, left_out(again), again.flips) == ("complete", ["b", "d"], [])
        assert (chores.asked(), chores.trials) == (["a", "c"], {"a": 1, "b": 2, "c": 1, "d": 2})

    def test_the_flag_scores_everything_and_stays_with_the_run(self, chores):
        chores.define(a=GOOD, b=BAD, c=BAD)
        first = chores.run(limit=2)
        whole = chores.run(limit=2, skip_reference_check=True)
        [compared] = command_json("compare", first.run_dir, whole.run_dir)["comparisons"]
        assert "1 that could not be graded in one run or both" in compared["notes"][0]
        assert left_out(resume(first, skip_reference_check=True)) == []
        assert len(stored_attempts(resume(first, limit=3))) == 3
        assert "c" not in chores.trials

    def test_a_review_that_leaves_a_problem_out_keeps_its_replies(self, chores):
        chores.define(a=GOOD, b=GOOD)
        first = chores.run()
        chores.define(version="2", a=GOOD, b=GOOD)
        chores.mishaps["b"] = [False] * 2
        second = resume(first, rerun_review=True)
        assert (second.status, left_out(second), second.results[0].attempts) == (
            "complete",
            ["b"],
            1,
        )
        row = json.loads(command("export", first.run_dir).splitlines()[1])
        assert (row["reply"], row["outcome"], "fails" in row["left_out"]) == ("Done.", None, True)
        assert "repeat 0: left out" in command("show", first.run_dir, "b")

        chores.define(version="3", a=GOOD, b=GOOD)
        third = resume(first, rerun_review=True)
        assert (left_out(third), third.results[0].outcomes["correct"]) == ([], 2)
        assert len(chores.endpoint.calls) == 4

    def test_a_review_with_a_bad_set_up_changes_nothing(self, chores):
        chores.define(a=GOOD)
        first = chores.run()
        chores.define(version="2", a=GOOD)
        chores.mishaps["a"] = [False] * 2
        with pytest.raises(BenchError, match="No problem of chores can be graded here"):
            resume(first, rerun_review=True)
        assert command_json("show", first.run_dir)["results"] == first.to_json()["results"]

    def test_a_mended_problem_joins_the_run_and_no_other_may_change(self, chores):
        chores.define(a=GOOD, b=BAD)
        first = chores.run()
        chores.define(a=f"{GOOD} ", b=BAD)
        with pytest.raises(BenchError, match="the gold answer of chores problem a"):
            resume(first)
        chores.define(a=GOOD, b=GOOD)
        assert [attempt.sample.target for attempt in stored_attempts(resume(first))] == [GOOD] * 2

    def test_saved_replies_serve_a_problem_that_comes_back(self, lacking, tmp_path):
        rows = [{"id": name, "response": "f = lambda: 1"} for name in ("plain", "needy")]
        first = lacking(model=f"replay:{write_jsonl(tmp_path / 'replies.jsonl', rows)}")
        assert (resume(first).status, left_out(first)) == ("complete", ["needy"])
        with pytest.raises(BenchError, match="lacks the Python package absent"):
            resume(first, skip_reference_check=True)
        (tmp_path / "mine.jsonl").unlink()
        assert left_out(resume(first)) == ["needy"]


@pytest.mark.slow
class TestWhatCountsAsFailing:
    def test_the_first_ten_stop_the_run(self, chores):
        chores.define(unsolved="", **{f"p{n}": BAD if n < 10 else GOOD for n in range(30)})
        with pytest.raises(BenchError, match=r"first 10 problems .* set-up is at fault.* p0: "):
            chores.run(sandbox_workers=2)
        assert (chores.asked(), len(chores.trials) < 30) == ([], True)
        assert not list(chores.folder.glob("*/run.db"))

    def test_one_failure_may_be_chance(self, chores):
        chores.define(flaky=GOOD, slow=GOOD)
        chores.mishaps = {"flaky": [False], "slow": [Score(outcome=Outcome.TIMEOUT)]}
        assert left_out(chores.run()) == []

    def test_a_timeout_is_not_remembered(self, chores):
        chores.define(a=GOOD, slow=GOOD)
        chores.mishaps["slow"] = [Score(outcome=Outcome.TIMEOUT)] * 2
        assert "runs out of time" in chores.run().reports["chores"].left_out[0].cause
        assert left_out(chores.run()) == []

    def test_our_own_failure_is_not_the_references(self, chores, reference_cache):
        chores.define(a=BAD)
        chores.mishaps["a"] = [AttemptError("The sandbox was lost.")] * 2
        assert (left_out(chores.run()), reference_cache.exists()) == ([], False)
        chores.mishaps["a"] = [False, KeyboardInterrupt()]
        with pytest.raises(KeyboardInterrupt):
            chores.run()
        assert not reference_cache.exists()

    def test_the_users_limits_on_their_agent_do_not_bind_it(self, chores):
        chores.define(a=f"sleep 0.5; {GOOD}")
        assert left_out(chores.run(agent_config={"timeout": 0.1})) == []

    def test_the_reference_model_runs_each_solution_once(self, chores):
        chores.define(a=GOOD, b=BAD)
        result = chores.run(model="reference", api_url=None)
        assert (result.status, chores.trials) == ("complete", {"a": 1, "b": 2})
        assert resume(result, rerun_review=True).results[0].outcomes["correct"] == 1


@pytest.mark.slow
class TestTheCache:
    def test_it_knows_the_content_and_the_scorer(self, chores):
        chores.define(a=GOOD, b=BAD)
        chores.run()
        chores.trials.clear()
        assert (left_out(chores.run(model="mock", api_url=None)), chores.trials) == (["b"], {})
        chores.define(a=GOOD, b=GOOD)
        assert (left_out(chores.run()), chores.trials) == ([], {"b": 1})
        chores.run(dataset_args="chores.sandbox_config.memory=1g")
        chores.define(version="2", a=GOOD, b=GOOD)
        chores.run()
        assert chores.trials == {"a": 2, "b": 3}

    def test_one_that_cannot_be_written_costs_only_time(self, chores, reference_cache):
        reference_cache.parent.mkdir(exist_ok=True)
        reference_cache.write_text("A file, where a folder should be.")
        chores.define(a=GOOD, b=BAD)
        assert left_out(chores.run()) == ["b"]


def test_a_damaged_entry_is_never_believed(reference_cache):
    cache.write("key", "It fails \ud800.")
    assert cache.read("key") == "It fails \ud800."
    [file] = reference_cache.iterdir()
    whole, chance = file.read_bytes(), random.Random(0)
    damaged = [b"[]", b"null", b"[" * 100_000, b'{"failure": ""}', os.urandom(50)]
    for place in range(len(whole)):
        flipped = bytes([whole[place] ^ 1 << chance.randrange(8)])
        damaged += [whole[:place], whole[:place] + flipped + whole[place + 1 :]]
    for content in damaged:
        file.write_bytes(content)
        assert cache.read("key") is None


PLAIN = {"id": "plain", "prompt": "One.", "tests": "assert f() == 1", "solution": "f = lambda: 1"}
NEEDY = {**PLAIN, "id": "needy", "tests": "import absent\nassert f() == 1"}


@pytest.fixture
def lacking(bubblewrap, tmp_path):
    """Runs general_code on two problems, one of which needs a package that is not there."""
    args = {"general_code": {"dataset_id": write_jsonl(tmp_path / "mine.jsonl", [NEEDY, PLAIN])}}
    given = {"datasets": "general_code", "dataset_args": args, "sandbox_type": "bubblewrap"}
    return lambda call=run_task, **more: call({**given, "work_dir": tmp_path, **more})


def test_a_missing_package_costs_only_the_problems_that_need_it(lacking):
    report = lacking().reports["general_code"]
    [problem] = report.left_out
    assert (problem.problem_id, report.score) == ("needy", 1)
    assert "lacks the Python package absent" in problem.cause
    [validation] = lacking(validate)
    faults = [(fault.problem_id, fault.answer) for fault in validation.faults]
    assert faults == [("needy", "reference"), ("needy", "empty")]


def test_the_cause_names_the_test_that_the_reference_fails():
    tests = [
        {"name": "case 1", "status": "passed"},
        {"name": "case 2", "status": "failed", "message": "expected 2, got 1"},
    ]
    score = Score(explanation="a test failed", tests=tests)
    assert _with_first_failure(score) == "a test failed (case 2: expected 2, got 1)"
    assert (
        _with_first_failure(Score(explanation="expected 2, got 1", tests=tests)).count("got") == 1
    )


def test_a_missing_package_that_stops_the_run_names_its_problem(lacking, tmp_path):
    with pytest.raises(BenchError, match=r"problem needy cannot run\. .* package absent"):
        lacking(skip_reference_check=True)
    write_jsonl(tmp_path / "mine.jsonl", [NEEDY])
    with pytest.raises(BenchError, match=r"No problem .* package absent") as raised:
        lacking()
    assert "--skip-reference-check" not in str(raised.value)


@pytest.mark.slow
def test_programs_are_all_tried_only_in_an_image_of_the_users(
    docker_api, tmp_path, reference_cache
):
    rows = {
        "x_test.jsonl": [PLAIN, {**PLAIN, "id": "wrong", "solution": "f = lambda: 2"}],
        "y_test.jsonl": [{**PLAIN, "id": "needs", "solution": "import absent\nf = lambda: 1"}],
    }
    for name, its in rows.items():
        write_jsonl(tmp_path / name, its)

    def run(**args):
        args = {"general_code": {"dataset_id": tmp_path, "subset_list": ["x", "y"], **args}}
        given = {"datasets": "general_code", "dataset_args": args, "sandbox_type": "docker"}
        return run_task({**given, "work_dir": tmp_path / "out"})

    usual = run()
    assert (left_out(usual), reference_cache.exists()) == ([], False)
    [(image,)] = query(usual, "SELECT json_extract(sandbox, '$.image') FROM grading")
    own = run(sandbox_config={"image": image})
    assert [(row.problems, row.left_out) for row in own.results] == [(1, 1), (0, 1), (1, 2)]
    assert [row.metrics_with_left_out["pass@1"].value for row in own.results] == [1 / 2, 0, 1 / 3]
    assert "absent" in command("show", own.run_dir)
    entries = set(reference_cache.iterdir())
    assert left_out(run(sandbox_config={"image": image})) == ["wrong", "needs"]
    assert set(reference_cache.iterdir()) == entries
