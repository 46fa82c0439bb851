"""The wire, byte by byte."""

import ctypes
import gzip
import json
import socketserver
import ssl
import threading
import time
from contextlib import closing, suppress
from http.client import parse_headers
from types import SimpleNamespace

import openai
import pytest
import trustme

from bench import BenchError
from bench.core.config import GenerationConfig
from bench.models._remote.failures import CallFailed
from bench.models._remote.transport import Transport
from tests.support.command import wait_until
from tests.support.endpoint import Response, chat, closed_port
from tests.support.sums import attempts_of, outcomes_of, right_answer, run_sums

HANG_UP = object()


def body(text):
    return json.dumps(chat(text).body).encode()


def sized(content, *headers, status="200 OK", extra=0):
    head = [f"HTTP/1.1 {status}", f"Content-Length: {len(content) + extra}", *headers, "", ""]
    return "\r\n".join(head).encode("latin-1") + content


def chunked(content, end=b"0\r\n\r\n"):
    parts = b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in (content[:9], content[9:]))
    return b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + parts + end


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        wire = self.server.wire
        wire.connections += 1
        with suppress(OSError):
            while self.rfile.readline():
                length = int(parse_headers(self.rfile)["Content-Length"])
                if length < 1 << 20:
                    self.rfile.read(length)
                for step in wire.turns.pop(0):
                    if step is HANG_UP:
                        return
                    step() if callable(step) else self.wfile.write(step)
        wire.hang_ups += 1


@pytest.fixture
def wire():
    """Answers each request with the next of its `turns`: bytes, functions to call, or HANG_UP."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler) as server:
        url = f"http://127.0.0.1:{server.server_address[1]}/v1"
        server.wire = SimpleNamespace(url=url, turns=[], connections=0, hang_ups=0, server=server)
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server.wire
        server.shutdown()


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for scheme in ("http", "https", "all", "no"):
        monkeypatch.delenv(f"{scheme}_proxy", raising=False)
        monkeypatch.delenv(f"{scheme.upper()}_PROXY", raising=False)


@pytest.fixture
def replies(wire, tmp_path):
    def one_after_another(*turns, **generation):
        wire.turns[:] = turns
        settings = {"limit": len(turns), "generation_config": {"retries": 0, **generation}}
        result = run_sums(wire, tmp_path, eval_batch_size=1, **settings)
        return [attempt["reply"] for attempt in attempts_of(result)]

    return one_after_another


@pytest.mark.parametrize(
    "first",
    [
        sized(body("é")),
        chunked(body("é")),
        chunked(body("é"), end=b"0\r\nA-Trailer: 1\r\n\r\n"),
        sized(gzip.compress(body("é")), "Content-Encoding: gzip"),
        sized(body("é"), "Server: caf\xe9"),
        b"HTTP/1.1 100 Continue\r\n\r\n" + sized(body("é")),
        b"HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\nLink: x\r\n\r\n" + sized(body("é")),
    ],
    ids=["sized", "chunked", "trailer", "gzip", "latin-1", "continue", "interim"],
)
def test_a_whole_reply_is_read_and_its_connection_kept(replies, wire, first):
    assert replies([first], [sized(body("next"))]) == ["é", "next"]
    assert wire.connections == 1


@pytest.mark.parametrize(
    "first",
    [sized(body("a"), "Connection: close"), b"HTTP/1.0 200 OK\r\n\r\n" + body("a")],
    ids=["announced", "unsized"],
)
def test_a_reply_may_end_its_connection(replies, first):
    assert replies([first, HANG_UP], [sized(body("next"))]) == ["a", "next"]


@pytest.mark.parametrize(
    "broken",
    [sized(body("a"), extra=1), chunked(body("a"), end=b""), b"SSH-2.0\r\n\r\n", b""],
    ids=["short", "no last chunk", "not HTTP", "nothing"],
)
def test_a_reply_that_is_cut_off_is_never_taken(replies, broken):
    assert replies([broken, HANG_UP], [sized(body("next"))]) == [None, "next"]


@pytest.mark.parametrize("sent_in_time", [0, 50], ids=["nothing", "the head"])
def test_a_late_reply_never_passes_for_the_next(replies, wire, sent_in_time):
    late = sized(body("late"))
    after_the_next_call = lambda: wait_until(lambda: not wire.turns)  # noqa: E731
    first = [late[:sent_in_time], after_the_next_call, late[sent_in_time:]]
    assert replies(first, [sized(body("next"))], timeout=1) == [None, "next"]


@pytest.mark.parametrize("afterwards", [HANG_UP, sized(body("unasked"))], ids=["closed", "spoke"])
def test_a_connection_that_went_stale_costs_no_try(replies, wire, tmp_path, afterwards):
    pause = lambda: time.sleep(0.1)  # noqa: E731
    wire.turns[:] = [[sized(b"{}", status="500 Oops"), pause, afterwards], [sized(body("again"))]]
    result = run_sums(wire, tmp_path, generation_config={"retries": 1, "retry_interval": 1})
    assert [attempt["reply"] for attempt in attempts_of(result)] == ["again"]


def test_a_refusal_before_the_whole_request_is_read(wire):
    wire.turns[:] = [[sized(b"too large", status="413 No"), HANG_UP]]
    with (
        closing(Transport(openai, wire.url, "key", {})) as transport,
        pytest.raises(CallFailed, match="HTTP 413: too large"),
    ):
        transport.post("/completions", {"prompt": "x" * (32 << 20)}, GenerationConfig())


def test_a_header_with_a_line_break_is_not_sent(replies, wire, monkeypatch):
    monkeypatch.setenv("OPENAI_ORG_ID", "ours\r\nAnother: header")
    assert replies([sized(body("a"))]) == [None]
    assert len(wire.turns) == 1


def test_connections_are_closed_with_the_run(replies, wire):
    assert replies([sized(body("a"))]) == ["a"]
    wait_until(lambda: wire.hang_ups == 1)


def test_a_redirect_is_followed_and_the_key_stays_with_its_server(serve, tmp_path):
    other = serve(right_answer)

    def redirect(call):
        onward = f"{other.url}/chat/completions" if call.path == "/moved" else "/moved"
        return Response(b"", 307, {"Location": onward})

    first = serve(redirect)
    assert outcomes_of(run_sums(first, tmp_path, api_key="sk-for-the-first")) == ["correct"]
    keys = [call.headers.get("authorization") for call in first.calls + other.calls]
    assert keys == ["Bearer sk-for-the-first", "Bearer sk-for-the-first", None]


def test_a_proxy_is_used(serve, tmp_path, monkeypatch):
    proxy, behind_it = serve(right_answer), f"http://127.0.0.1:{closed_port()}/v1"
    monkeypatch.setenv("http_proxy", proxy.url.removesuffix("/v1"))
    assert outcomes_of(run_sums(proxy, tmp_path, api_url=behind_it)) == ["correct"]
    assert proxy.calls[0].path == f"{behind_it}/chat/completions"


@pytest.fixture
def authority(wire):
    """Puts the server behind TLS, with a certificate from this authority."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    accept = wire.server.get_request
    wire.server.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), None)
    wire.url = wire.url.replace("http:", "https:")
    return authority


def test_a_certificate_is_checked(replies, authority, tmp_path, monkeypatch):
    with pytest.raises(BenchError, match="certificate"):
        replies([sized(body("a"))], retries=1)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with pytest.raises(BenchError, match="unset SSL_CERT_FILE"):
        replies([sized(body("a"))])
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    assert replies([sized(body("a"))]) == ["a"]


def test_a_certificate_is_checked_after_a_redirect(serve, wire, authority, tmp_path, monkeypatch):
    wire.turns[:] = [[sized(body("0"))]]
    plain = serve(lambda call: Response(b"", 308, {"Location": f"{wire.url}/chat/completions"}))
    with pytest.raises(BenchError, match="certificate"):
        run_sums(plain, tmp_path, generation_config={"retries": 0})
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert outcomes_of(run_sums(plain, tmp_path)) == ["correct"]


def test_plain_http_needs_no_certificates(replies, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
    assert replies([sized(body("a"))]) == ["a"]


def dripping(head, drop):
    """It goes on for half a minute."""
    return [head, *[drop, lambda: time.sleep(0.1)] * 300]


DRIPS = {
    "headers": dripping(b"HTTP/1.1 200 OK\r\n", b"X-Drop: 1\r\n"),
    "102": dripping(b"", b"HTTP/1.1 102 Processing\r\n\r\n"),
    "503": dripping(sized(b"", status="503 Busy", extra=9999), b" "),
    "stream": dripping(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n", b": hi\n\n"),
}


@pytest.mark.parametrize("drip", DRIPS)
@pytest.mark.parametrize("eval_type", ["openai_api", "anthropic_api"])
def test_a_server_that_drips_is_hung_up_on_at_the_timeout(wire, tmp_path, drip, eval_type):
    finished = []
    wire.turns[:] = [[*DRIPS[drip], lambda: finished.append(True)]]
    generation = {"timeout": 0.4, "retries": 0}
    result = run_sums(wire, tmp_path, eval_type=eval_type, generation_config=generation)
    assert "timeout of 0.4 s" in attempts_of(result)[0]["explanation"]
    assert not finished


def test_the_timeout_holds_over_tls(replies, authority, tmp_path, monkeypatch):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert replies([*DRIPS["102"], sized(body("late"))], [sized(body("next"))], timeout=1) == [
        None,
        "next",
    ]


def test_a_reply_that_came_in_time_is_kept_however_busy_the_process_was(replies):
    # A call through PyDLL keeps the GIL, as a long regular expression or a parse does.
    hold_up_every_thread = lambda: ctypes.PyDLL(None).sleep(2)  # noqa: E731
    reply = sized(body("in time"))
    assert replies([reply[:30], hold_up_every_thread, reply[30:]], timeout=1) == ["in time"]


@pytest.mark.slow
def test_a_reply_of_50_mb_may_come_as_one_event(wire):
    event = b"data: %b\n\ndata: [DONE]\n\n" % body("x" * 50_000_000)
    wire.turns[:] = [[sized(event, "Content-Type: text/event-stream")]]
    with closing(Transport(openai, wire.url, "key", {})) as transport:
        [chunk] = transport.post("/chat/completions", {}, GenerationConfig()).events
    assert len(chunk["choices"][0]["message"]["content"]) == 50_000_000
