import resource
import shlex
import signal
import sqlite3
import threading
from contextlib import closing

import pytest
from human_eval.data import read_problems

from bench.store.folders import run_folders
from tests.support.command import containers_of, wait_until, write_jsonl

PROBLEMS = list(read_problems().values())


def solves_by_seed(call):
    problem = next(problem for problem in PROBLEMS if problem["prompt"] in call.prompt)
    seed = call.body["seed"]
    return problem["canonical_solution"] if seed % 3 else f"    return {seed}\n"


def query(folder, sql):
    with closing(sqlite3.connect(f"file:{folder}/run.db?mode=ro", uri=True)) as connection:
        return connection.execute(sql).fetchall()


@pytest.fixture
def stalling(serve):
    """Answers five calls, then hangs until `released` is set."""
    released = threading.Event()

    def script(call):
        if call.number >= 5:
            released.wait(120)
        return solves_by_seed(call)

    endpoint = serve(script)
    endpoint.released = released
    endpoint.job = ["run", "humaneval", "--limit", 10, "--eval-batch-size", 2, *endpoint.options]
    yield endpoint
    released.set()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_keeps_what_arrived_and_prints_how_to_resume(bench, stalling, docker_api, number):
    process = bench.start(*stalling.job)
    wait_until(lambda: len(stalling.calls) == 7)
    process.send_signal(number)
    _, stderr = process.communicate(timeout=30)  # The two open calls would hang for longer.
    assert (process.returncode, "Traceback" in stderr) == (130, False)
    wait_until(lambda: not containers_of(process.pid), seconds=10)
    assert bench("runs", "--json").json["runs"][0]["status"] == "interrupted"

    stalling.released.set()
    program, *arguments = shlex.split(stderr.splitlines()[-1])
    assert program == "bench"
    assert bench(*arguments, "--json").overall["attempts"] == 10
    assert len(stalling.calls) == 12


@pytest.mark.slow
def test_a_second_process_is_told_that_the_run_is_taken(bench, stalling):
    first = bench.start(*stalling.job)
    wait_until(lambda: len(stalling.calls) == 7)
    assert "Another process" in bench("run", "--use-cache", "latest", code=1).stderr
    assert bench("runs", "--json").json["runs"][0]["status"] == "running"
    stalling.released.set()
    first.communicate()
    assert (first.returncode, len(stalling.calls)) == (0, 10)


@pytest.mark.slow
def test_a_disk_that_takes_no_more_leaves_a_run_that_opens(bench, serve):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    endpoint = serve(lambda call: f"{solves_by_seed(call)}\n# {'x' * 40_000}")
    job = ["run", "humaneval", "--limit", 30, "--eval-batch-size", 1, *endpoint.options]
    bench("run", "humaneval", "--limit", 1)  # The sandbox's own files are larger than the limit.
    failed = bench(*job, code=1, preexec_fn=limit_file_size)
    assert "disk is full" in failed.stderr
    assert 0 < len(bench.attempts()) == len(endpoint.calls) - 1
    assert bench("run", "--use-cache", "latest", "--json").overall["attempts"] == 30
    assert len(endpoint.calls) == 31


def test_an_endless_program_does_not_outlive_a_killed_run(bench, docker_api):
    rows = [{"id": "HumanEval/53", "completion": "    while True: pass\n"}]
    replies = write_jsonl(bench.folder / "r.jsonl", rows)
    limit = ["--dataset-args", "humaneval.review_timeout=60"]
    process = bench.start("run", "humaneval", "--model", f"replay:{replies}", *limit)
    wait_until(
        lambda: (
            (runs := run_folders(bench.folder / "outputs"))
            and query(runs[0], "SELECT 1 FROM reply")
        )
    )
    assert containers_of(process.pid)
    process.kill()
    process.communicate()
    wait_until(lambda: not containers_of(process.pid), seconds=10)
