"""`kill -9` at seeded moments, from start-up to the last report, of each kind of run."""

import os
import random
import re
import signal
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest
from human_eval.data import read_problems

from bench.sandbox import engine
from bench.store.folders import run_folders
from tests.support.agents import in_container, shell, steps, write_task
from tests.support.command import left_by, wait_until, write_jsonl
from tests.support.repos import SOURCE, Repo

IN_FLIGHT = 2
TASKS = [f"task{n}" for n in range(3)]
PROBLEMS = list(read_problems().values())
# Each query gives rows that no later command may change or remove.
KEPT = (
    "SELECT problem, repeat, try_number, created_at, text, artifacts FROM reply WHERE finished",
    "SELECT problem, repeat, try_number, position, body FROM message",
    "SELECT sha256, content FROM artifact",
    "SELECT grading, problem, repeat, outcome FROM review",
)


class Code:
    """Each kind has a job, a model, and a name for an attempt as a call and as a stored row."""

    stored_name = "seed"

    def job(self, folder):
        return ["humaneval", "--limit", 8, "--repeats", 5, "--sandbox-type", "docker"]

    def script(self, call):
        problem = next(problem for problem in PROBLEMS if problem["prompt"] in call.prompt)
        seed = call.body["seed"]
        return problem["canonical_solution"] if seed % 3 else f"    return {seed}\n"

    def name_of(self, call):
        return call.body["seed"]


class ToolLoop:
    stored_name = "problem_id"
    work = "touch /tmp/done"

    def job(self, folder):
        for name in TASKS:
            write_task(folder / "tasks" / name)
        return ["tasks"]

    def script(self, call):
        name = self.name_of(call)
        work = "true" if name == TASKS[1] else self.work
        return steps(shell(f"echo {name} > notes.txt"), shell(work), "Done.")(call)

    def name_of(self, call):
        return re.search(r"task\d", str(call.body["messages"]))[0]


class AgentProgram(ToolLoop):
    def job(self, folder):
        agent = in_container(folder)
        options = ["--agent-command", agent["agent_command"], "--agent-files", agent["agent_files"]]
        return [*super().job(folder), *options]


class Repository(ToolLoop):
    work = f"sed -i 's/a - b/a + b/' {SOURCE}"

    def job(self, folder):
        repo = Repo(folder / "calc")
        rows = [repo.row(instance_id=name, problem_statement=f"Do {name}.") for name in TASKS]
        data = write_jsonl(folder / "rows.jsonl", rows)
        return ["general_repo", "--dataset-args", f"general_repo.dataset_id={data}"]


def query(work_dir, sql):
    """No rows if the kill came before the run was made."""
    for folder in run_folders(work_dir):
        with closing(sqlite3.connect(f"file:{folder}/run.db?mode=ro", uri=True)) as connection:
            if connection.execute("PRAGMA user_version").fetchone() != (0,):
                return connection.execute(sql).fetchall()
    return []


def processes_with(variable):
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if variable.encode() in path.read_bytes().split(b"\0"):
                found.append(path.parent.name)
    return found


def images_of(api, pid):
    labelled = api.images(filters={"label": engine.OWNER_LABEL})
    return [image for image in labelled if f":{pid}:" in image["Labels"][engine.OWNER_LABEL]]


class Trial:
    """One run, which is killed and carried on until it ends."""

    def __init__(self, bench, api, kind, endpoint, job, work_dir):
        self.bench, self.api, self.kind, self.endpoint = bench, api, kind, endpoint
        self.job, self.work_dir = [*job, *endpoint.options], work_dir
        self.scratch = work_dir.with_suffix(".tmp")
        self.scratch.mkdir()
        self.kept = [set() for _ in KEPT]

    def carry_on(self, kill_after_calls=None, kill_after_seconds=None):
        """Returns whether the kill came before the command had ended."""
        finished = f"SELECT {self.kind.stored_name} FROM reply JOIN problem ON id = problem"
        paid_for = {name for (name,) in query(self.work_dir, f"{finished} WHERE finished")}
        first_call, stored_before = len(self.endpoint.calls), self.stored_replies()
        job = ["--use-cache", "latest"] if run_folders(self.work_dir) else self.job
        environment = {"TMPDIR": str(self.scratch)}
        process = self.bench.start("run", *job, "--work-dir", self.work_dir, env=environment)
        if kill_after_calls:
            last_call = first_call + kill_after_calls - 1
            wait_until(lambda: self.endpoint.calls[last_call:] or process.poll() is not None, 300)
        if kill_after_seconds is not None:
            time.sleep(kill_after_seconds)
            process.kill()
        _, stderr = process.communicate()
        was_killed = process.returncode == -signal.SIGKILL
        assert was_killed or process.returncode == 0, stderr

        wait_until(lambda: not processes_with(f"TMPDIR={self.scratch}"), seconds=30)
        wait_until(lambda: not (left_by(process.pid) or images_of(self.api, process.pid)), 30)
        kept = [set(query(self.work_dir, sql)) for sql in KEPT]
        assert [old - new for old, new in zip(self.kept, kept, strict=True)] == [set()] * len(KEPT)
        self.kept = kept
        calls = self.endpoint.calls[first_call:]
        assert paid_for.isdisjoint(map(self.kind.name_of, calls))
        not_stored = len(calls) - (self.stored_replies() - stored_before)
        assert 0 <= not_stored <= (IN_FLIGHT if was_killed else 0)
        return was_killed

    def stored_replies(self):
        """Every answer of the model's, in earlier tries too."""
        single = "SELECT 1 FROM reply WHERE finished AND prompt_messages IS NULL"
        in_steps = "SELECT 1 FROM message WHERE json_extract(body, '$.role') = 'assistant'"
        return len(query(self.work_dir, f"{single} UNION ALL {in_steps}"))

    def what_is_left(self):
        assert query(self.work_dir, "PRAGMA integrity_check") == [("ok",)]
        [folder] = self.work_dir.iterdir()
        files = {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}
        attempts = "SELECT problem_id, repeat, reply, outcome FROM attempt ORDER BY 1, 2"
        return {
            "attempts": query(self.work_dir, attempts),
            "files": {re.sub(r"task_config_\w+", "config", name) for name in files},
            "temporary files": os.listdir(self.scratch),
        }


def cases(marks, kills_by_kind):
    return [
        pytest.param(kind(), kills, id=f"{kind.__name__}-{kills}", marks=marks)
        for kind, kills in kills_by_kind.items()
    ]


@pytest.mark.timeout(3600)
@pytest.mark.parametrize(
    ("kind", "kills"),
    [
        *cases(pytest.mark.slow, {Code: 6, ToolLoop: 2}),
        *cases(pytest.mark.heavy, {Code: 80, ToolLoop: 50, AgentProgram: 30, Repository: 40}),
    ],
)
def test_kills_lose_nothing(bench, serve, docker_api, tmp_path, monkeypatch, kind, kills):
    def unhurried(call):
        time.sleep(0.05)
        return kind.script(call)

    job = [*kind.job(tmp_path), "--eval-batch-size", IN_FLIGHT]

    def new_trial(name):
        monkeypatch.setenv("BENCH_REFERENCE_CACHE_DIR", str(tmp_path / f"{name}.references"))
        return Trial(bench, docker_api, kind, serve(unhurried), job, tmp_path / name)

    unbroken, began = new_trial("unbroken"), time.monotonic()
    unbroken.carry_on()
    calls = unbroken.endpoint.calls
    start_up, wind_down = calls[0].at - began, time.monotonic() - calls[-1].at
    expected = unbroken.what_is_left()
    assert {outcome for *_, outcome in expected["attempts"]} == {"correct", "wrong"}

    rng = random.Random(9)

    def moment():
        """In the start-up, just after a call, or while an attempt is graded and reported."""
        later = rng.randint(1, len(calls) * 2 // 3)
        return rng.choice(
            [
                (0, rng.uniform(0.1, 1) * start_up),
                (later, rng.uniform(0, 0.1)),
                (later, rng.uniform(0, wind_down)),
            ]
        )

    while kills:
        trial = new_trial(f"rough{rng.getrandbits(32)}")
        while kills and trial.carry_on(*moment()):
            kills -= 1
        trial.carry_on()
        assert trial.what_is_left() == expected
