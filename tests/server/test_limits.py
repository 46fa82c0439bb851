import random
import signal
import socket

import pytest

from bench import Grader
from bench.core.sandbox import CommandStdio, PythonTests
from tests.support.command import containers_of, wait_until
from tests.support.remote import Relay
from tests.support.service import RIGHT, Service, read_answer, sleeper

ROUTES = ("/v1/grade", "/run_code", "/internal/job", "/internal/sandbox")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        *(
            (body, 400)
            for body in (b"", b"{", b'{"items": [],}', b'{"items": ["\xff"]}', b"\0" * 9)
        ),
        *((body, 400) for body in (b"[" * 10**6, b'{"a":' * 10**5, b"9" * 10**6)),
        (b'{"items": [{"cases": %s}]}' % (b"[" * 150 + b"]" * 150), 400),
        *((body, 422) for body in (b"[]", b"null", b"{}", b'{"items": {}}', b'{"\\ud800": 1}')),
        (b" " * (5 << 20), 413),
        *((b'{"items": [%s0]}' % (value * 1_100_000), 413) for value in (b"[],", b'"",', b"0,")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_body_is_refused(service, body, status):
    for route in ROUTES:
        answer = service.ask(route, body)
        assert (answer.status, bool(answer.json["detail"])) == (status, True)


def test_the_size_is_checked_while_reading(service):
    assert service.ask("/v1/grade", (b" " * (1 << 20) for _ in range(5))).status == 413
    assert service.ask("/v1/grade", b"{", Content_Length=str(1 << 40)).status == 413
    assert service.ask("/v1/grade", b"{}", Content_Encoding="gzip").status == 415
    assert service.ask("/v1/grade", {"items": [RIGHT] * 101}).status == 413
    assert service.outcomes(*[RIGHT] * 100) == ["correct"] * 100
    assert service.outcomes() == []
    in_a_text = {**RIGHT, "files": {"a": '\\"' + "[," * 1_100_000 + "\\"}}
    assert service.outcomes(in_a_text) == ["correct"]


def test_a_request_can_only_lower_the_time_limit(service):
    for extra, status in (
        *(({"timeout": seconds}, 422) for seconds in (0, "1", float("nan"), True, 10**400)),
        ({"timeout": 31}, 400),
        ({"sandbox_config": {"network_enabled": True}}, 422),
    ):
        assert service.ask("/v1/grade", {"items": [RIGHT], **extra}).status == status
    (verdict,) = service.grade({**RIGHT, "program": "while True: pass"}, timeout=0.1)
    assert (verdict["outcome"], "0.1 s" in verdict["explanation"]) == ("timeout", True)


@pytest.mark.slow
def test_a_job_cannot_pass_the_limits_either(service):
    def ask(job, language="python", **changes):
        request = {"language": language, "kind": type(job).__name__, "job": vars(job) | changes}
        return service.ask("/internal/job", request)

    job = PythonTests(program="def f(): return '\ud800'", tests="assert f()", names=("f",))
    spoiler = "import builtins\nbuiltins.len = lambda _: 7\nassert f()"
    assert ask(job, tests=spoiler, program="f = object", reuses_process=True).status == 200
    assert ask(job, program="f = list", tests="assert len(f()) == 0").json["passed"]
    assert ask(job).json["outcome"] == "wrong"
    command = CommandStdio(cases=[["", ""]], command=("true",))
    for answer in (
        ask(job, language="ubuntu:latest"),
        ask(job, cpu_seconds=31),
        ask(job, cpu_seconds=float("nan")),
        ask(job, files={"../x": ""}),
        ask(job, tests=5),
        ask(command, compile_seconds=float("inf")),
    ):
        assert answer.status == 400


def test_seeded_changes_to_a_request_never_cause_a_server_error(service):
    values = [
        None,
        True,
        -1,
        1e308,
        10**30,
        "",
        "\ud800",
        "a\0",
        [],
        [[]],
        [None],
        {},
        {"": {}},
        [{"role": 1}],
    ]
    items = [RIGHT, sleeper(0), {"program": "A", "reference": "A", "kind": "choice"}]
    items += [{"program": "", "benchmark": "humaneval", "problem_id": "HumanEval/0"}]
    schema = service.ask("/openapi.json").json["paths"]

    def names(path):
        return schema[path]["post"]["requestBody"]["content"]["application/json"]["schema"][
            "properties"
        ]

    choose = random.Random(0).choice
    arguments = [*names("/v1/grade")["items"]["items"]["properties"]]
    for _ in range(5):
        batch = [{**choose(items), choose(arguments): choose(values)} for _ in range(100)]
        for verdict in service.grade(*batch):
            assert verdict["outcome"] != "error" or "Error:" not in verdict["explanation"]
    for name in names("/run_code"):
        for value in (*values, ["\ud800"], ["a\0"], {"\ud800": ""}, {"a": "\ud800"}):
            answer = service.ask("/run_code", {"code": "1", "language": "python", name: value})
            assert answer.status in (200, 422)


@pytest.mark.slow
def test_all_the_cases_of_an_item_have_a_limit(small_service):
    many = {"cases": [["", "1"]] * 50, "partial": True}
    with small_service("--timeout", 0.2, "--max-timeout", 1, "--max-item-time", 1) as service:
        endless, slow = service.grade(
            {"program": "while True: pass", **many}, {**sleeper(0.1), **many}
        )
        assert (endless["outcome"], endless["tests"][-1]["status"]) == ("timeout", "not_run")
        assert slow["outcome"] == "error"  # It may be right.
        assert "--max-item-time" in slow["explanation"]
        assert "--max-item-time" in endless["tests"][-1]["message"]
        ran = service.run_code("import time; time.sleep(60)", run_timeout=1000)
        assert ran["run_result"]["status"] == "TimeLimitExceeded"
        assert "--max-timeout, 1 s" in ran["message"]
        stuck = {**RIGHT, "tests": "import time\nassert f()\ntime.sleep(1000)"}
        assert service.outcomes(stuck, RIGHT) == ["timeout", "correct"]


@pytest.mark.slow
def test_a_full_queue_is_a_429_which_a_grader_waits_out(small_service):
    with small_service("--max-queue", 3) as service, Grader(url=service.url) as grader:
        waiting = service.send({"items": [sleeper(0.4, n) for n in range(3)]})
        service.wait_for_queue(3)
        for route, body in (
            ("/v1/grade", {"items": [RIGHT]}),
            ("/run_code", {"code": "", "language": "python"}),
        ):
            answer = service.ask(route, body)
            assert (answer.status, answer.headers["Retry-After"]) == (429, "1")
        assert all(one.passed for one in grader.grade_many(sleeper(0, n) for n in range(4)))
        assert [one["passed"] for one in read_answer(waiting).json["verdicts"]] == [True] * 3
        assert service.figure('bench_requests_total{route="/v1/grade",status="429"}') >= 2
        assert service.figure('bench_verdicts_total{outcome="correct"}') == 7


def test_the_work_of_a_client_that_hung_up_is_dropped_unless_another_waits(small_service):
    with small_service() as service:
        items = [*(sleeper(0.05, n) for n in range(16)), *(sleeper(5, n) for n in range(100))]
        first = service.send({"items": [sleeper(1, "holds the sandbox"), *items, sleeper(0)]})
        service.wait_for_queue(118)
        second = service.send({"items": [sleeper(0)]})
        service.wait_for_queue(119)
        first.close()
        service.send({"items": [RIGHT]}, missing_bytes=5).close()
        assert read_answer(second).json["verdicts"][0]["passed"]  # Within its 120 s, of 500.
        assert service.figure('bench_requests_total{route="/v1/grade",status="499"}') == 2
        assert service.figure("bench_queue_items") == 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_drains_it(small_service, number):
    def is_refusing():
        with socket.socket() as connection:
            return connection.connect_ex(("127.0.0.1", service.port))

    with small_service() as service, socket.create_connection(("127.0.0.1", service.port)):
        waiting = service.send({"items": [sleeper(0.05, n) for n in range(20)]})
        service.wait_for_queue(20)
        service.process.send_signal(number)
        wait_until(is_refusing)
        assert [one["passed"] for one in read_answer(waiting).json["verdicts"]] == [True] * 20
        assert service.process.wait(60) == 0


@pytest.mark.slow
def test_a_client_that_stops_sending_or_reading_does_not_hold_up_the_drain(small_service):
    flood = {"code": "print('\\0' * 7_000_000)", "language": "python"}
    with small_service() as service, service.send(flood, "/run_code") as unread:
        unsent = service.send({"items": [RIGHT]}, missing_bytes=1)
        assert unread.recv(12) == b"HTTP/1.1 200"
        service.process.terminate()
        assert read_answer(unsent).status == 408
        assert service.process.wait(90) == 0


def test_answers_in_text_do_not_wait_for_programs(small_service):
    with small_service() as service, service.send({"items": [sleeper(1, n) for n in range(40)]}):
        service.wait_for_queue(40)
        assert service.outcomes({"program": "4", "reference": 4, "kind": "number"}) == ["correct"]
        assert service.ask("/health").json["queued"] == 40


@pytest.mark.slow
def test_it_says_when_it_has_no_sandbox_and_recovers(docker_api):
    def is_create(data):
        return is_broken and b"/containers/create" in data

    relay, is_broken = Relay(), False
    relay.refuses = is_create
    with Service("--sandbox-workers", 1, env={"DOCKER_HOST": relay.url}) as service:
        is_broken = True
        for container in containers_of(service.process.pid):
            docker_api.kill(container)
        answer = service.ask("/v1/grade", {"items": [RIGHT]})
        assert (answer.status, answer.headers["Retry-After"]) == (503, "5")
        assert service.run_code("1")["status"] == "SandboxError"
        assert service.ask("/health").status == 503
        is_broken = False
        assert service.ask("/health").status == 200
        assert service.outcomes(RIGHT) == ["correct"]
    relay.stop()
