"""A Docker engine at the other end of TCP, TLS or ssh."""

import itertools
import os
import shlex
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import trustme

from bench import BenchError, run_task
from bench.core.environment import EnvironmentSpec
from bench.core.errors import InputError
from bench.core.records import Outcome
from bench.core.specs import SandboxSpec
from bench.sandbox import engine
from bench.sandbox.choose import open_pool
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import connect, is_exposed
from tests.conftest import unavailable
from tests.support.agents import (
    in_container,
    shell,
    steps,
    stored_attempts,
    tool_results,
    write_task,
)
from tests.support.command import containers_of, wait_until
from tests.support.endpoint import Response, closed_port
from tests.support.jobs import RIGHT, job
from tests.support.remote import Relay, SshRelay, TlsRelay, write_certificates
from tests.support.services import FETCH, write_service_task

pytestmark = pytest.mark.slow

MAIN_JOB = ("run", "humaneval", "--repeats", 5, "--use-sandbox", "--json")


@pytest.fixture
def relay(request, docker_api, tmp_path, monkeypatch):
    kind = getattr(request, "param", "tcp")
    if kind == "ssh" and not shutil.which("ssh"):
        unavailable("needs OpenSSH's client")
    relay = Relay() if kind == "tcp" else {"tls": TlsRelay, "ssh": SshRelay}[kind](tmp_path)
    for name, value in relay.env.items():
        monkeypatch.setenv(name, value)
    yield relay
    relay.stop()


def over(*kinds):
    return pytest.mark.parametrize("relay", kinds, indirect=True)


def pool_at(url):
    task = SandboxSpec(offline=True, base_url=url, workers=1)
    return closing(open_pool(task, EnvironmentSpec()))


def at_jobs(*numbers):
    seen = itertools.count(1)
    return lambda data: b"python_tests" in data and next(seen) in numbers


def test_the_main_job_loses_nothing_to_dropped_connections(bench, relay):
    relay.cut_at = at_jobs(40, 100)
    process = bench.start(*MAIN_JOB, env={"DOCKER_HOST": relay.url})
    _, stderr = process.communicate()
    assert (process.returncode, relay.drops) == (0, 2), stderr
    attempts = bench.attempts()
    assert len({(a["problem_id"], a["repeat"]) for a in attempts}) == len(attempts) == 820
    assert {attempt["outcome"] for attempt in attempts} == {"correct"}
    wait_until(lambda: not containers_of(process.pid))


@over("tls", "ssh")
def test_large_jobs_cross_in_both_directions_at_once_and_survive_a_drop(relay):
    def run(number):
        padding = f"# {'x' * 300_000}\n"
        return pool.run(job(f"{padding}def f(): return {number % 2}")).passed

    relay.cut_at = at_jobs(6)
    with pool_at(relay.url) as pool, ThreadPoolExecutor(2) as threads:
        assert list(threads.map(run, range(20))) == [False, True] * 10
    assert relay.drops == 1


def test_drops_are_never_blamed_on_the_program_but_a_failed_container_is(relay, docker_api):
    def kill_it(data):
        for container in (set(containers_of(os.getpid())) - others) if b"doomed" in data else ():
            engine.remove_container(docker_api, container)

    others = set(containers_of(os.getpid()))
    with pool_at(relay.url) as pool:
        pool.describe()
        drops = iter([True] * 4)
        relay.cut_at = lambda data: b"unlucky" in data and next(drops, False)
        assert pool.run(job("def f(): return 1  # unlucky")).passed
        assert relay.drops == 4
        relay.cut_at = kill_it
        verdict = pool.run(job("import time; time.sleep(5)  # doomed"))
        assert (verdict.outcome, "took down" in verdict.explanation) == (Outcome.WRONG, True)


def test_a_drop_while_a_sandbox_starts_and_a_short_outage_are_waited_out(relay):
    places = [b"/containers/create", b"/attach", b"/start", b"bench_guest.wire"]

    def cut_at(data):
        if places and places[0] in data:
            relay.is_down = True
            threading.Timer(0.3, setattr, [relay, "is_down", False]).start()
            return places.pop(0)
        return False

    others = set(containers_of(os.getpid()))
    relay.cut_at = cut_at
    with pool_at(relay.url) as pool:
        assert pool.run(RIGHT).passed
    assert not places
    assert set(containers_of(os.getpid())) <= others


def test_a_long_outage_stops_the_run_which_resumes_here(relay, tmp_path, monkeypatch, bench):
    def go_down(data, cut=at_jobs(8)):  # noqa: B008
        relay.is_down |= cut(data)
        return relay.is_down

    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 1)
    relay.cut_at = go_down
    settings = {"datasets": "humaneval", "limit": 30, "work_dir": tmp_path / "outputs"}
    with pytest.raises(BenchError, match="has not answered") as stopped:
        run_task({**settings, "sandbox_manager_config": {"base_url": relay.url}})
    assert shlex.split(stopped.value.__notes__[0])[-1] == f"base_url={relay.url}"
    assert bench("run", "--use-cache", "latest", "--json").overall["outcomes"]["correct"] == 30
    for file in filter(os.path.isfile, (tmp_path / "outputs").rglob("*")):
        assert file.suffix == ".log" or relay.url.encode() not in file.read_bytes(), file


@over("tls", "ssh")
def test_a_task_is_built_there_and_begun_again_after_a_drop(relay, serve, tmp_path):
    def drop_once(call):
        if not relay.drops:
            relay.drop()
        return shell("touch /tmp/done")

    write_task(tmp_path / "tasks" / "a", Dockerfile="FROM python:3.11-slim\nCOPY seed /", seed="7")
    endpoint = serve(steps(shell("cat /seed"), drop_once, "Done."))
    settings = {"datasets": tmp_path / "tasks", "model": "scripted", "api_url": endpoint.url}
    remote = {"sandbox_manager_config": {"base_url": relay.url}, "work_dir": tmp_path / "out"}
    [attempt] = stored_attempts(run_task(settings | remote))
    assert (attempt.score.outcome, tool_results(attempt)) == ("correct", ["7", "[no output]"])
    assert len(endpoint.calls) == 2 + 3


@over("tcp", "tls", "ssh")
def test_an_agent_and_a_compose_project_run_there(relay, run_tasks, tasks, tmp_path, compose):
    if isinstance(relay, SshRelay):  # Compose would need the `docker` command at the far end.
        write_task(tasks / "a")
    else:
        write_service_task(tasks / "a")
    remote = {"sandbox_manager_config": {"base_url": relay.url}, **in_container(tmp_path)}
    [attempt] = run_tasks(shell(f"touch /tmp/done; {FETCH}"), "Done.", **remote)
    assert (attempt.score.outcome, attempt.state.metadata["steps"]) == ("correct", 2)


@over("tls")
def test_certificates_are_checked_on_both_sides(relay, tmp_path, monkeypatch):
    stranger = trustme.CA()
    monkeypatch.delenv("DOCKER_TLS_VERIFY")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "absent"))
    connect(relay.url).close()
    for folder in (
        write_certificates(tmp_path / "doubts_the_server", stranger, relay.authority),
        write_certificates(tmp_path / "is_not_known", relay.authority, stranger),
        str(tmp_path / "absent"),
        "",
    ):
        monkeypatch.setenv("DOCKER_CERT_PATH", folder)
        with pytest.raises(BenchError, match="DOCKER_CERT_PATH must be a folder"):
            connect(relay.url)


@over("ssh")
def test_what_ssh_objects_to_is_shown(relay):
    with pytest.raises(BenchError, match="Permission denied"):
        connect(relay.url.replace("grader", "other"))
    relay.known_hosts.write_text("")
    with pytest.raises(BenchError, match="Host key verification failed"):
        connect(relay.url)


@pytest.mark.parametrize(
    "answer",
    [
        Response({"detail": "Not Found"}, 404),
        Response({"status": "healthy"}),
        Response([]),
        Response(b"<html>"),
        Response(b"", 307, {"Location": "/docs"}),
    ],
)
def test_a_server_that_is_not_docker_gets_advice(serve, answer, monkeypatch):
    from tests.support.endpoint import _Handler

    monkeypatch.setattr(_Handler, "do_GET", lambda self: self._respond(answer), raising=False)
    url = serve(None).url.removesuffix("/v1")
    with pool_at(url) as pool, pytest.raises(BenchError, match=r"not a Docker engine.*ssh://"):
        pool.describe()


def test_a_named_engine_never_falls_back(bench):
    option = f"base_url=tcp://127.0.0.1:{closed_port()}"
    done = bench("run", "humaneval", "--sandbox-manager-config", option, code=1)
    assert "Docker does not answer at tcp://127.0.0.1" in done.stderr
    assert not (bench.folder / "outputs").exists()


@pytest.mark.parametrize(
    "url",
    [
        "ssh://me:hush@127.0.0.1:1",
        "ssh://me:hu/sh@127.0.0.1:1",
        "tcp://hush@127.0.0.1:1",
        "me:hush@127.0.0.1:1",
        "https://127.0.0.1:1?token=hush",
        "tcp://127.0.0.1",
        "tcp://127.0.0.1:hush",
        "ftp://127.0.0.1:1",
        "ssh://",
        "tcp://[::1",
    ],
)
def test_a_bad_address_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match=r"base_url .*ssh://USER@HOST") as refused:
        connect(url)
    assert "hu" not in str(refused.value)


def test_plain_text_is_only_exposed_beyond_loopback():
    urls = ["http://127.0.0.2:1", "http://[::1]:1", "http://localhost:1", "https://box.test:1"]
    assert not any(map(is_exposed, urls))
    assert all(map(is_exposed, ["http://box.test:1", "http://192.0.2.1:1"]))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"no_sandbox": True}, "needs --sandbox-type docker"),
        ({"sandbox_type": "bubblewrap"}, "needs --sandbox-type docker"),
        ({"executor": "ray"}, "its own Docker engine"),
        ({"datasets": "sums"}, "run no code"),
    ],
)
def test_an_engine_that_would_not_be_used_is_refused(settings, reason, tmp_path):
    import tests.support.sums  # noqa: F401

    remote = {"sandbox_manager_config": f"base_url=tcp://127.0.0.1:{closed_port()}"}
    with pytest.raises(InputError, match=reason):
        run_task({"datasets": "humaneval", "work_dir": tmp_path, **remote, **settings})
