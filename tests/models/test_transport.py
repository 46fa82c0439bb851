import time
from contextlib import closing

import openai
import pytest

from bench.core.config import GenerationConfig
from bench.models._remote.transport import Transport
from bench.models.openai_api.replies import read_reply
from tests.support.endpoint import Response, chat
from tests.support.sums import right_answer, run_sums


def test_nothing_of_one_call_is_left_in_the_next(serve):
    endpoint = serve(lambda call: "Hello")
    plain = GenerationConfig()
    with_header = GenerationConfig(extra_headers={"x-team": "red"})
    with_query = GenerationConfig(extra_query={"tier": "low"})
    turns = [("/a", plain), ("/a", plain), ("/b", plain), ("/b", with_header)]
    turns += [("/b", with_header), ("/b", with_query), ("/b", plain)]
    bodies = [{"prompt": "é" * length} for length in (5, 500, 1, 50, 2, 20, 3)]
    with closing(Transport(openai, endpoint.url, "key", {})) as transport:
        for (route, config), body in zip(turns, bodies, strict=True):
            assert read_reply(transport.post(route, body, config)).completion == "Hello"

    assert [call.body for call in endpoint.calls] == bodies
    assert {call.headers["authorization"] for call in endpoint.calls} == {"Bearer key"}
    assert [(call.path, call.headers.get("x-team")) for call in endpoint.calls] == [
        *[("/v1/a", None)] * 2,
        ("/v1/b", None),
        *[("/v1/b", "red")] * 2,
        ("/v1/b?tier=low", None),
        ("/v1/b", None),
    ]


def test_a_load_balancers_cookie_is_sent_back_for_as_long_as_it_lasts(serve):
    changes = {1: "node=a", 3: "node=b", 4: "node=; Max-Age=0"}

    def answer(call):
        change = changes.get(call.number)
        return Response(chat("Hello").body, headers={"Set-Cookie": change} if change else {})

    endpoint = serve(answer)
    with closing(Transport(openai, endpoint.url, "key", {})) as transport:
        for _ in range(6):
            transport.post("/chat/completions", {}, GenerationConfig())
    sent = [call.headers.get("cookie") for call in endpoint.calls]
    assert sent == [None, None, "node=a", "node=a", "node=b", None]


def test_a_query_is_sent_as_given_after_one_that_equals_it(serve):
    endpoint = serve(lambda call: "Hello")
    with closing(Transport(openai, endpoint.url, "key", {})) as transport:
        for value in (1, True, 1.0):
            transport.post("/a", {}, GenerationConfig(extra_query={"v": value}))
    assert [call.path for call in endpoint.calls] == ["/v1/a?v=1", "/v1/a?v=true", "/v1/a?v=1.0"]


def test_a_call_is_not_held_to_the_timeout_of_the_one_before(serve):
    def answer(call):
        time.sleep(call.body["seconds"])
        return "Hello"

    with closing(Transport(openai, serve(answer).url, "key", {})) as transport:
        transport.post("/a", {"seconds": 0}, GenerationConfig(timeout=1))
        reply = transport.post("/a", {"seconds": 1.3}, GenerationConfig(timeout=60))
    assert read_reply(reply).completion == "Hello"


def test_a_lone_surrogate_goes_both_ways(serve):
    endpoint = serve(lambda call: call.prompt)
    with closing(Transport(openai, endpoint.url, "key", {})) as transport:
        reply = transport.post("/completions", {"prompt": "a\ud83db"}, GenerationConfig())
    assert read_reply(reply).completion == "a\ud83db"


def test_no_header_describes_the_users_machine(serve, tmp_path):
    endpoint = serve(right_answer)
    run_sums(endpoint, tmp_path)
    [call] = endpoint.calls
    assert [name for name in call.headers if name.startswith("x-")] == []


@pytest.mark.parametrize(("key", "sent"), [("dummy-123", "dummy-123"), (" ", "EMPTY")])
def test_an_admin_key_in_the_environment_is_never_sent(serve, tmp_path, monkeypatch, key, sent):
    monkeypatch.setenv("OPENAI_ADMIN_KEY", "dummy-admin")
    endpoint = serve(right_answer)
    run_sums(endpoint, tmp_path, api_key=key)
    assert endpoint.calls[0].headers["authorization"] == f"Bearer {sent}"
