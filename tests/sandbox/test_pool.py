import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import open_pool
from tests.support.command import containers_of, wait_until
from tests.support.jobs import RIGHT, job


def test_candidates_that_are_killed_unused_do_not_confuse_later_verdicts(sandbox):
    for code in range(1, 40):
        for _ in range(3):
            assert sandbox.run(job("def f(:")).explanation.startswith("SyntaxError")
        verdict = sandbox.run(job(f"import os\ndef f(): os._exit({code})"))
        assert verdict.explanation == f"the program exited with code {code} before it answered"
    assert sandbox.run(RIGHT).passed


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
