"""What an agent sends to the relay. No request may count as a failure of bench or of the model."""

import json
import socket
from functools import cache

from bench.core.config import GenerationConfig
from bench.core.model import AttemptModel
from bench.core.records import AttemptKey, ChatMessage, Sample
from bench.core.specs import ModelSpec
from bench.models._relayed import confinement
from bench.models.mock_llm import Mock
from bench.models.openai_api.model import Endpoint as RemoteChat
from bench.solvers.ledger import Ledger, Limits
from bench.solvers.relay.calls import Relay
from bench.solvers.relay.server import Server
from bench.store.tables import to_json_text
from tests.fuzz.target import Target
from tests.support.apis import ChatApi, MessagesApi, ResponsesApi, Turn
from tests.support.endpoint import Endpoint, Response, Stream

_IMAGE = "data:image/png;base64,AAAA"
_FUNCTION = {"name": "f", "description": "d", "parameters": {"type": "object"}}
_CHAT = {
    "messages": [
        {"role": "system", "content": "s"},
        {"role": "user", "content": [{"type": "image_url", "image_url": {"url": _IMAGE}}]},
        {
            "role": "assistant",
            "tool_calls": [{"id": "1", "function": {"name": "f", "arguments": "{}"}}],
        },
        {"role": "tool", "tool_call_id": "1", "content": [{"type": "text", "text": "t"}]},
    ],
    "tools": [{"type": "function", "function": _FUNCTION}, {"type": "web_search"}],
    "stream": True,
    "stream_options": {"include_usage": False},
}
_RESPONSES = {
    "instructions": "s",
    "input": [
        {"role": "user", "content": [{"type": "input_image", "image_url": _IMAGE}]},
        {"role": "assistant", "content": [{"type": "output_text", "text": "t"}]},
        {"type": "function_call", "call_id": "1", "name": "f", "arguments": "{}"},
        {"type": "function_call_output", "call_id": "1", "output": "t"},
    ],
    "tools": [{"type": "namespace", "tools": [{"type": "function", **_FUNCTION}]}],
}
_SOURCE = {"type": "base64", "media_type": "image/png", "data": "AAAA"}
_MESSAGES = {
    "system": [{"type": "text", "text": "s"}],
    "messages": [
        {"role": "user", "content": [{"type": "image", "source": _SOURCE}]},
        {
            "role": "assistant",
            "content": [{"type": "tool_use", "id": "1", "name": "f", "input": {}}],
        },
        {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "1", "content": "t"}]},
    ],
    "tools": [{"name": "f", "input_schema": {}}],
}
_APIS = {api.route: api(Turn("a", [("f", {})])) for api in (ChatApi, ResponsesApi, MessagesApi)}
_FIELD_WORDS = [
    *confinement._FIELDS[:12],
    *("model", "role", "content", "type", "text", "name", "url", "custom", "refusal", "output"),
    *("user", "assistant", "tool", "function", "thinking", "environment", "shell_call", "action"),
]
_HTTP_WORDS = [
    *("\r\n", "\r\n ", "HTTP/1.0", "HEAD ", "GET ", "Expect: 100-continue\r\n", "Content-Length: "),
    *("Connection: close\r\n", "anthropic-beta: ", "anthropic-version: ", "openai-beta: "),
]


def _any_request_is_answered(call):
    assert call.body["model"] == "ours"
    api = _APIS[call.path.removeprefix("/v1")]
    reply = api.reply(0)
    return Stream(list(api.events(reply))) if call.body.get("stream") else Response(reply)


@cache
def _remote_model():
    endpoint = Endpoint(_any_request_is_answered)
    model = RemoteChat(
        ModelSpec(model="ours", api_url=endpoint.url, api_key="none", eval_batch_size=1)
    )
    model.start()
    return model, endpoint


def _exchange(request, backend, *, in_text=False):
    key = AttemptKey("benchmark", "subset", "0", 0)
    model = AttemptModel("ours", backend, key, GenerationConfig(retries=0), seed=0)
    ledger = Ledger(model, Sample([ChatMessage("user", "Go.")]), Limits(max_steps=3))
    relay = Relay(ledger, 1, in_text=in_text)
    agents, ours = socket.socketpair()
    with agents:
        agents.sendall(request)
        agents.shutdown(socket.SHUT_WR)
        Server(relay).serve(ours)
    if ledger.failure:
        raise ledger.failure
    assert relay.waiting == 0
    for message in ledger.messages:
        stored = ChatMessage.from_json(json.loads(to_json_text(message.to_json())))
        assert (type(stored.text), stored.text) == (str, message.text)
    return ledger.steps


def _with_endpoint(request):
    model, endpoint = _remote_model()
    endpoint.calls.clear()
    return _exchange(request, model)


def _post(route, body):
    head = f"POST /v1{route} HTTP/1.1\r\nanthropic-beta: b\r\nContent-Length: {len(body)}\r\n\r\n"
    return head.encode() + body


def _requests():
    body = b'{"messages": [], "input": "a"}'
    yield from (_post(route, body) * 2 for route in _APIS)
    head = b"POST /v1/messages?beta=true HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
    yield head + b"%x;a=b\r\n%b\r\n0\r\n\r\n" % (len(body), body)


def _without_endpoint(body):
    for in_text in (False, True):
        _exchange(_post(ChatApi.route, body), Mock(ModelSpec()), in_text=in_text)


_COVERS = ["bench.solvers.relay", "bench.models._relayed"]


def _bodies(run, seed, *covers):
    seeds = [json.dumps(seed).encode()]
    return Target(run, lambda: seeds, [*_COVERS, *covers], _FIELD_WORDS, is_json=True)


TARGETS = {
    "relay_http": Target(_with_endpoint, _requests, [*_COVERS, "http.server"], _HTTP_WORDS),
    "relay_chat": _bodies(lambda body: _with_endpoint(_post(ChatApi.route, body)), _CHAT),
    "relay_responses": _bodies(
        lambda body: _with_endpoint(_post(ResponsesApi.route, body)), _RESPONSES
    ),
    "relay_messages": _bodies(
        lambda body: _with_endpoint(_post(MessagesApi.route, body)), _MESSAGES
    ),
    "relay_local_model": _bodies(
        _without_endpoint, _CHAT, "bench.solvers.asking", "bench.solvers.text_protocol"
    ),
}
