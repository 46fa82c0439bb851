"""One Grader in many threads and processes. Each test is a script, as a user would write it."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from tests.conftest import unavailable
from tests.support.command import containers_of, wait_until
from tests.support.remote import SshRelay, TlsRelay

pytestmark = pytest.mark.slow

PRELUDE = """
import gc, json, multiprocessing, os, signal, sys, threading, time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from bench import BenchError, Grader

def make():
    return Grader(sandbox_type=sys.argv[1], sandbox_workers=1)

def is_graded_rightly(grader, n):
    "Even programs are right. An odd one's verdict holds its own number."
    program = f"def f(): raise ValueError({n})" if n % 2 else "def f(): return 1"
    verdict = grader.grade(program, tests="assert f() == 1")
    return f"ValueError: {n}" in verdict.explanation if n % 2 else verdict.passed

def sandbox_of(grader):
    "When the sandbox's first process started, and its namespace."
    program = "import os; print(os.readlink('/proc/self/ns/pid'), "
    program += "open('/proc/1/stat').read().split()[21])"
    verdict = grader.grade(program, cases=[("", "?")])
    assert "pid:" in str(verdict.details["actual"]), verdict
    return verdict.details["actual"]

def fork(work):
    if pid := os.fork():
        return pid
    signal.alarm(90)
    work()
    os._exit(0)

def status(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

def say(value):
    print(json.dumps(value), flush=True)
"""


@pytest.fixture
def start(sandbox_type, tmp_path):
    started = []

    def start(script):
        (tmp_path / "script.py").write_text(PRELUDE + dedent(script))
        command = [sys.executable, tmp_path / "script.py", sandbox_type]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen(command, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def run(start):
    def run(script):
        process = start(script)
        stdout, stderr = process.communicate(timeout=180)
        assert (process.returncode, "Traceback" in stderr) == (0, False), stderr
        return json.loads(stdout)

    return run


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def children_of(pid):
    """Its janitor, or its bubblewrap."""
    children = set()
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            if stat.read_text().rpartition(")")[2].split()[1] == str(pid):
                children.add(int(stat.parent.name))
        except OSError:
            continue
    return children


def test_one_grader_made_before_8_workers_fork(run, sandbox_type):
    results = run("""
        def work(n):
            return os.getpid(), is_graded_rightly(grader, n)

        with make() as grader, multiprocessing.get_context("fork").Pool(8) as workers:
            say(workers.map(work, range(200), chunksize=1))
    """)
    assert [is_right for _, is_right in results] == [True] * 200
    if sandbox_type == "docker":
        wait_until(lambda: not any(map(containers_of, {pid for pid, _ in results})))


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_worker_keeps_its_sandbox_from_task_to_task(run, method):
    right, sandboxes, parents = run(f"""
        if __name__ == "__main__":
            context = multiprocessing.get_context("{method}")
            with make() as grader, make() as other, ProcessPoolExecutor(2, context) as workers:
                programs = [f"x = {{n % 2}}" for n in range(20)]
                verdicts = workers.map(partial(grader.grade, tests="assert x"), programs)
                right = [verdict.passed for verdict in verdicts]
                sandboxes = set(workers.map(sandbox_of, [grader, other] * 10))
                say([right, list(sandboxes), sandbox_of(grader)])
    """)
    assert right == [False, True] * 10
    assert len(sandboxes) <= 2
    assert parents not in sandboxes


def test_nothing_that_a_child_does_harms_its_parent(run):
    codes, sandboxes = run("""
        def leave_a_with_block():
            with grader:
                assert sandbox_of(grader) != before

        def collect():
            global grader
            del grader
            gc.collect()
            sys.exit()

        def be_killed():
            sandbox_of(grader)
            os.kill(os.getpid(), signal.SIGKILL)

        def fork_again():
            own = sandbox_of(grader)
            assert status(fork(leave_a_with_block)) == 0
            assert sandbox_of(grader) == own

        with make() as grader:
            before = sandbox_of(grader)
            # `sys.exit` also leaves this block, and runs what is registered for the exit.
            deeds = [lambda: grader.close(), sys.exit, leave_a_with_block, collect, be_killed]
            codes = [status(fork(deed)) for deed in (*deeds, fork_again)]
            say([codes, [before, sandbox_of(grader)]])
    """)
    assert codes == [0, 0, 0, 0, -signal.SIGKILL, 0]
    assert sandboxes[0] == sandboxes[1]


def test_forks_while_other_threads_grade_and_start_sandboxes(run):
    codes, results = run("""
        def keep_grading(n):
            results = [is_graded_rightly(grader, n)]
            while not done.is_set():
                results.append(is_graded_rightly(grader, n := n + 7))
            return all(results)

        def keep_starting():
            while not done.is_set():
                with make() as another:
                    assert is_graded_rightly(another, 1)
            return True

        def grade_and_stay():
            os.close(release)
            assert all(is_graded_rightly(grader, n) for n in range(4))
            assert grader.grade_many([{"program": "x = 1", "tests": "assert x"}])[0].passed
            os.read(stay, 1)  # A parent that waited for a pipe of this child's would hang.

        done, (stay, release) = threading.Event(), os.pipe()
        grader, threads = make(), ThreadPoolExecutor(8)
        busy = [threads.submit(keep_starting), *(threads.submit(keep_grading, n) for n in range(7))]
        children = [time.sleep(0.03 * n) or fork(grade_and_stay) for n in range(6)]
        done.set()
        results = [thread.result() for thread in busy]
        os.close(release)
        say([list(map(status, children)), results])
        grader.close()
    """)
    assert (codes, results) == ([0] * 6, [True] * 8)


def test_the_threads_of_a_child_start_one_pool(run):
    sandboxes = run("""
        def work():
            with ThreadPoolExecutor(16) as threads:
                say(len(set(threads.map(sandbox_of, [grader] * 32))))

        with make() as grader:
            status(fork(work))
    """)
    assert sandboxes == 1


def test_sandboxes_end_with_their_own_process(start, sandbox_type):
    def ends(pid, end):
        helpers = children_of(pid) - {child}
        assert helpers
        assert sandbox_type != "docker" or len(containers_of(pid)) == 1
        end()
        wait_until(lambda: not any(map(is_running, helpers)))
        assert sandbox_type != "docker" or not containers_of(pid)

    parent = start("""
        def work():
            assert is_graded_rightly(grader, 1)
            say(os.getpid())
            sys.stdin.readline()
            say(is_graded_rightly(grader, 3))
            sys.stdin.readline()

        grader = make()
        status(fork(work))
    """)
    child = json.loads(parent.stdout.readline())
    ends(parent.pid, parent.kill)
    print(file=parent.stdin, flush=True)
    assert json.loads(parent.stdout.readline()) is True
    ends(child, parent.stdin.close)


@pytest.mark.parametrize("make_relay", [TlsRelay, SshRelay])
def test_a_child_has_its_own_connection_to_a_remote_engine(
    docker_api, make_relay, tmp_path, monkeypatch
):
    if make_relay is SshRelay and not shutil.which("ssh"):
        unavailable("needs OpenSSH's client")
    script = PRELUDE + dedent("""
        def work():
            assert sandbox_of(grader) != before
            sys.exit()

        with make() as grader:
            before = sandbox_of(grader)
            say([status(fork(work)), sandbox_of(grader) == before])
    """)
    relay = make_relay(tmp_path)
    for name, value in {**relay.env, "DOCKER_HOST": relay.url}.items():
        monkeypatch.setenv(name, value)
    try:
        output = subprocess.check_output([sys.executable, "-c", script, "docker"], timeout=120)
    finally:
        relay.stop()
    assert json.loads(output) == [0, True]


@pytest.mark.slow
def test_forked_copies_do_not_take_each_others_maths_verdicts(bubblewrap):
    script = """
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from bench import Grader

def is_right(n):
    return grader.grade(rf"\\\\boxed{{x + {n + n % 2}}}", reference=f"{n} + x", kind="math").passed

with Grader(sandbox_type="bubblewrap", sandbox_workers=1) as grader:
    assert is_right(100)
    with ProcessPoolExecutor(2, get_context("fork")) as workers:
        found = workers.map(is_right, range(40))
        assert [*map(is_right, range(40, 60)), *found] == [True, False] * 30
    assert is_right(102)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
