import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend, open_pool
from bench.sandbox.guest import wire
from tests.support.command import containers_of, wait_until
from tests.support.jobs import RIGHT, job


def test_candidates_that_are_killed_unused_do_not_confuse_later_verdicts(sandbox):
    for code in range(1, 40):
        for _ in range(3):
            assert sandbox.run(job("def f(:")).explanation.startswith("SyntaxError")
        verdict = sandbox.run(job(f"import os\ndef f(): os._exit({code})"))
        assert verdict.explanation == f"the program exited with code {code} before it answered"
    assert sandbox.run(RIGHT).passed


@pytest.mark.slow
def test_a_killed_container_is_replaced_and_its_attempt_graded_again(docker_api):
    before = set(containers_of(os.getpid()))
    pool = open_pool(SandboxSpec(offline=True, sandbox_type="docker", workers=1), EnvironmentSpec())
    with closing(pool), ThreadPoolExecutor() as threads:
        assert pool.run(RIGHT).passed
        [container] = set(containers_of(os.getpid())) - before
        slow = job("import time\ndef f(): return time.sleep(2) or 1")
        attempts = [threads.submit(pool.run, each) for each in (slow, RIGHT)]
        wait_until(lambda: attempts[0].done() or len(docker_api.top(container)["Processes"]) > 2)
        docker_api.kill(container)
        assert [attempt.result().passed for attempt in attempts] == [True, True]
        assert pool.run(RIGHT).passed
    assert set(containers_of(os.getpid())) <= before


def test_a_long_message_to_a_container_that_is_killed_does_not_wait_for_ever(docker_api):
    others = set(containers_of(os.getpid()))
    provider = SandboxSpec(offline=True, sandbox_type="docker")
    with closing(choose_backend(provider, EnvironmentSpec())) as backend:
        channel = backend.open()
        (container,) = set(containers_of(os.getpid())) - others
        docker_api.kill(container, "SIGSTOP")
        threading.Timer(0.3, docker_api.kill, [container]).start()
        with closing(channel), pytest.raises(ConnectionError):
            channel.send(b" " * (8 << 20), seconds=30)


def test_each_of_many_waiting_jobs_gets_its_own_verdict(sandbox):
    def attempt(number):
        slow = "import time; time.sleep(0.05)\n" * (number % 37 == 0)
        padding = "#" * 300_000 * (number % 23 == 0)
        return job(
            f"{slow}def f(): raise ValueError({number})\n{padding}", reuses_process=number % 41 > 0
        )

    with ThreadPoolExecutor(sandbox.concurrency + 3) as threads:
        verdicts = list(threads.map(sandbox.run, map(attempt, range(300))))
    assert [verdict.explanation for verdict in verdicts] == [f"ValueError: {n}" for n in range(300)]


def test_jobs_that_wait_behind_a_lost_sandbox_are_not_blamed(sandbox):
    killer = job("import os\ndef f(): os.kill(-1, 9)")
    jobs = [*[RIGHT] * 40, killer, *[RIGHT] * 40]
    with ThreadPoolExecutor(sandbox.concurrency) as threads:
        passed = [verdict.passed for verdict in threads.map(sandbox.run, jobs)]
    assert passed == [each is RIGHT for each in jobs]


def test_a_closed_pool_says_so(bubblewrap):
    pool = open_pool(
        SandboxSpec(offline=True, sandbox_type="bubblewrap", workers=1), EnvironmentSpec()
    )
    assert pool.describe()["workers"] == 1
    pool.close()
    with pytest.raises(BenchError, match="closed"):
        pool.run(RIGHT)


def worker_of(pool):
    return pool._started.result()[1][0].worker()


def test_another_jobs_verdict_is_an_error_and_later_jobs_are_right(sandbox):
    stray = {"kind": RIGHT.kind, "budget": RIGHT.budget, **vars(RIGHT), "id": 1}
    worker = worker_of(sandbox)
    worker._channel.send(wire.pack(stray))
    with ThreadPoolExecutor(8) as threads:
        jobs = [job(f"def f(): raise ValueError({n})") for n in range(8)]
        attempts = [threads.submit(sandbox.run, each) for each in jobs]
    [error] = filter(None, (attempt.exception() for attempt in attempts))
    assert type(error) is AttemptError
    assert "another job's verdict" in str(error)
    assert worker.ended
    for n, attempt in enumerate(attempts):
        assert attempt.exception() or attempt.result().explanation == f"ValueError: {n}"


@pytest.mark.parametrize("jobs_ahead", [0, 1])
def test_an_interrupted_job_leaves_no_verdict_for_the_next(sandbox, jobs_ahead):
    def interrupt():
        wait_until(lambda: worker._sent - worker._received > jobs_ahead)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    worker = worker_of(sandbox)
    slow = job("import time\ndef f(): return time.sleep(0.5) or 1")
    with ThreadPoolExecutor() as threads:
        ahead = [threads.submit(sandbox.run, slow) for _ in range(jobs_ahead)]
        wait_until(lambda: worker._sent - worker._received == jobs_ahead)
        threads.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            sandbox.run(job("import time\ndef f(): time.sleep(2)"))
        assert sandbox.run(RIGHT).passed
        assert all(attempt.result().passed for attempt in ahead)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_pool_refuses_a_forked_child_and_is_unharmed(sandbox):
    def use():
        for call in (lambda: sandbox.run(RIGHT), sandbox.describe, lambda: sandbox.concurrency):
            with pytest.raises(BenchError, match="cannot be used after a fork"):
                call()
        sandbox.close()

    worker = worker_of(sandbox)
    child = multiprocessing.get_context("fork").Process(target=use, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
    assert sandbox.run(RIGHT).passed
    assert worker_of(sandbox) is worker
