import base64
import socket

import pytest
from starlette.exceptions import HTTPException

from bench import BenchError, Grader
from bench.server.access import Access
from tests.support.service import RIGHT

TOKEN = "dummy-token-123"
BODY = {"items": [RIGHT]}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        *(({"Host": host}, 200) for host in ("localhost", "LOCALHOST.:1", "[::1]:80", "127.0.0.2")),
        *(({"Host": host}, 403) for host in ("evil.test", "localhost.evil.test", "192.0.2.1", "")),
        *(({"Host": host}, 403) for host in ("localhost@evil.test", "127.0.0.1.evil.test:80", "é")),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        *(({"Origin": origin}, 403) for origin in ("http://evil.test", "null", "")),
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused_on_every_route(service, headers, status):
    assert service.ask("/v1/grade", BODY, **headers).status == status
    for path in ("/health", "/metrics", "/docs", "/openapi.json"):
        answer = service.ask(path, **headers)
        assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (status, None)


def test_beyond_loopback_the_host_is_an_address_or_a_name_of_ours():
    access = Access(TOKEN, ["Grader.Example.test:443"], is_loopback=False)
    for host in ("192.0.2.1:8080", "[2001:db8::1]", socket.gethostname(), "grader.example.test"):
        access.check("/v1/grade", {"host": host, "x-api-key": TOKEN})
    with pytest.raises(HTTPException, match=r"--allow-host evil\.test"):
        access.check("/v1/grade", {"host": "evil.test", "x-api-key": TOKEN})


def test_the_token(small_service, monkeypatch):
    def basic(text):
        return {"Authorization": f"Basic {base64.b64encode(text.encode()).decode()}"}

    right = [{"Authorization": f"bearer {TOKEN}"}, {"X_API_Key": TOKEN}, basic(f"me:{TOKEN}")]
    wrong = [
        {},
        {"Authorization": f"Bearer {TOKEN[:-1]}"},
        {"X_API_Key": "é"},
        basic("me:"),
        {"Authorization": "Basic é"},
    ]
    with small_service(env={"BENCH_SERVE_TOKEN": TOKEN}) as service:
        assert [service.ask("/v1/grade", BODY, **headers).status for headers in right] == [200] * 3
        for path in ("/v1/grade", "/run_code", "/internal/job", "/metrics", "/health/../metrics"):
            assert {service.ask(path, BODY, **headers).status for headers in wrong} == {401}
        assert service.ask("/health").status == 200
        assert "token" in service.ask("/openapi.json").json["components"]["securitySchemes"]

        for token, message in ((None, "needs a token"), ("other", "does not take this token")):
            with pytest.raises(BenchError, match=message):
                Grader(url=service.url, token=token)
        with Grader(url=service.url.replace("//", f"//bench:{TOKEN}@")) as grader:
            assert grader.grade(**RIGHT).passed
        monkeypatch.setenv("BENCH_SERVE_TOKEN", TOKEN)
        with Grader(url=service.url) as grader:
            seen = grader.grade("import os; print(os.environ)", cases=[("", "")]).details["actual"]
        assert "HOME" in seen
        assert TOKEN not in seen + service.log


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--host", "0.0.0.0"), "needs a token. Set BENCH_SERVE_TOKEN"),
        (("--host", "::"), "needs a token"),
        (("--token", " "), "ASCII with no spaces"),
        (("--port", 70000), "port"),
        (("--timeout", 60), "above --max-timeout"),
        (("--max-body", "lots"), "max_body"),
        (("--sandbox-config", "memroy=1g"), "Did you mean 'memory'"),
        (("--port", 0, "--sandbox-type", "bubblewrap", "human_eval"), "Did you mean 'humaneval'"),
        (("--port", 0, "--sandbox-type", "bubblewrap", "shell_tasks"), "Use `bench run`"),
    ],
)
def test_bad_options(bench, options, message):
    assert message in bench("serve", *options, code=2).stderr


def test_a_port_that_is_taken(bench, service):
    assert "Choose another --port" in bench("serve", "--port", service.port, code=1).stderr
