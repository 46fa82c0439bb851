"""Many clients at once, while sandboxes are killed and other clients hang up."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import docker.errors
import pytest

from tests.support.command import containers_of, left_by, wait_until
from tests.support.service import Service

CLIENTS = 32


def job(number):
    """An item, its outcome, and the text that marks the verdict as that item's and no other's."""
    mark, tests = f"<{number}>", f"assert f() == {number}"
    program = f"print('{mark}')\ndef f(): return {number}\n"
    humaneval = {"benchmark": "humaneval", "problem_id": "HumanEval/53"}
    if number % 500 == 499:
        return (
            {"program": f"print('{mark}', flush=True)\nwhile True: pass", "tests": tests},
            "timeout",
            mark,
        )
    return [
        ({"program": program, "tests": tests}, "correct", mark),
        ({"program": program, "tests": f"import os\n{tests} + 1"}, "wrong", mark),
        ({"program": f"import os\n{program}", "tests": f"import os\n{tests}"}, "correct", mark),
        ({"program": "print(input())", "cases": [["a", "a"], [mark, ""]]}, "wrong", mark),
        (
            {"program": f"def add(x, y):\n    print('{mark}')\n    return x + y", **humaneval},
            "correct",
            mark,
        ),
        (
            {"program": f"ANSWER: {number}", "reference": -1, "kind": "number"},
            "wrong",
            f"got {number}'",
        ),
        ({"program": program, "tests": tests, "language": mark}, "error", mark),
        ({"code": f"print(input()); exit({number % 100})", "stdin": mark}, number % 100, mark),
    ][number % 8]


def client(service, numbers):
    chance, graded = random.Random(numbers[0]), 0
    while numbers:
        size = chance.choice([1, 1, 4, 16])
        jobs, numbers = list(map(job, numbers[:size])), numbers[size:]
        items = [one for one in jobs if "program" in one[0]]
        if chance.random() < 0.1:  # With the same items, whose verdicts others then wait for.
            request = {"items": [item for item, *_ in items], "timeout": 0.5}
            with service.send(request, missing_bytes=chance.choice([0, 0, 3])):
                time.sleep(chance.random() / 50)
        verdicts = service.grade(*(item for item, *_ in items), timeout=0.5)
        for verdict, (_, outcome, mark) in zip(verdicts, items, strict=True):
            assert (verdict["outcome"], mark in str(verdict)) == (outcome, True), (mark, verdict)
        for request, exit_code, mark in (one for one in jobs if "code" in one[0]):
            ran = service.run_code(**request)["run_result"]
            assert (ran["return_code"], ran["stdout"]) == (exit_code, f"{mark}\n")
        graded += len(jobs)
    return graded


def kill_sandboxes(docker_api, pid, done):
    chance, killed = random.Random(0), 0
    while not done.wait(0.5 + chance.random()):
        with suppress(docker.errors.APIError, IndexError):
            docker_api.kill(chance.choice(containers_of(pid)))
            killed += 1
    return killed


def stress(docker_api, rounds):
    """Returns the kills, the hang-ups, and the service's MB after each round of 4,000 jobs."""
    done, memory, each = threading.Event(), [], 4000
    with Service("--sandbox-type", "docker") as service, ThreadPoolExecutor(CLIENTS + 1) as threads:
        killer = threads.submit(kill_sandboxes, docker_api, service.process.pid, done)
        try:
            for start in range(0, rounds * each, each):
                numbers = random.Random(start).sample(range(start, start + each), each)
                shares = [numbers[one::CLIENTS] for one in range(CLIENTS)]
                assert sum(threads.map(client, [service] * CLIENTS, shares)) == each
                memory.append(service.figure("process_resident_memory_bytes") / 1e6)
        finally:
            done.set()
        kills = killer.result()
        hung_up = service.figure('bench_requests_total{route="/v1/grade",status="499"}')
        print(f"{kills} kills, {hung_up:.0f} hang-ups, MB: {memory}")
        service.wait_for_queue(0)
        assert service.figure("process_open_fds") < 100
    wait_until(lambda: not left_by(service.process.pid))
    return kills, hung_up, memory


@pytest.mark.slow
def test_no_verdict_is_wrong_lost_or_anothers(docker_api):
    kills, hung_up, _ = stress(docker_api, rounds=1)
    assert kills >= 2
    assert hung_up >= 10


@pytest.mark.heavy
def test_memory_stays_flat_over_20_000_jobs(docker_api):
    kills, hung_up, memory = stress(docker_api, rounds=5)
    assert kills >= 10
    assert hung_up >= 50
    assert memory[-1] - memory[2] < 8  # By then the caches are full.
