"""A provider with an API of its own gets retries and rate limits without writing any."""

from contextlib import ExitStack, closing
from functools import partial

import openai
import pytest

from bench.core.config import GenerationConfig
from bench.core.errors import AttemptError, BenchError, PromptTooLong
from bench.core.model import Model, Request
from bench.core.records import AttemptKey, ChatMessage, ModelOutput, as_messages
from bench.models._remote.failures import BadReply, from_status
from bench.models._remote.network import from_network_error, http_library
from bench.models._remote.retries import Retrier
from tests.support.endpoint import RESET, Response, failure

HTTP = http_library(openai)


class Tiny(Model):
    def __init__(self, url):
        self._client = HTTP.Client(base_url=url)
        self._retrier = Retrier(url=url, concurrency=1, key_variable="TINY_KEY")

    def generate(self, request):
        body = {"ask": request.messages[-1].text, "temperature": request.config.temperature}
        send = partial(self._send, body, request.config.timeout)
        return self._retrier.call(send, request, settings=["temperature"])

    def _send(self, body, timeout):
        try:
            response = self._client.post("/ask", json=body, timeout=timeout)
        except HTTP.HTTPError as error:
            raise from_network_error(error, timeout) from None
        if response.is_error:
            raise from_status(response.status_code, response.json(), response.headers)
        if "said" not in response.json():
            raise BadReply("it says nothing")
        return ModelOutput(message=ChatMessage("assistant", response.json()["said"]))

    def close(self):
        self._retrier.close()
        self._client.close()


HELLO = Response({"said": "Hello"})
CONFIG = GenerationConfig(retries=2, retry_interval=0)
REQUEST = Request(AttemptKey("", "", "", 0), as_messages("Hi"), CONFIG, seed=0)


@pytest.fixture
def answering(serve):
    """A model whose server gives these answers in turn, and the calls that the server got."""
    with ExitStack() as stack:

        def start(*answers):
            server = serve(lambda call: answers[call.number])
            return stack.enter_context(closing(Tiny(server.url))), server.calls

        yield start


@pytest.mark.parametrize(
    "first",
    [failure(529, "overloaded"), failure(429, "slow", {"Retry-After": 0}), RESET, Response({})],
)
def test_a_transient_failure_is_tried_again(answering, first):
    model, calls = answering(first, HELLO)
    assert (model.generate(REQUEST).completion, len(calls)) == ("Hello", 2)


@pytest.mark.parametrize(
    ("refusal", "error", "message", "tries"),
    [
        (failure(500, "oops"), AttemptError, "each of 3 tries", 3),
        (failure(429, "slow", {"Retry-After": 7200}), AttemptError, "on the only try", 1),
        (failure(400, "prompt is too long"), PromptTooLong, "refused the prompt", 1),
        (failure(401, "who?"), BenchError, "--api-key or TINY_KEY", 1),
        (failure(429, "pay", code="insufficient_quota"), BenchError, "out of credit", 1),
        (failure(400, "no", param="temperature"), BenchError, "Change temperature", 1),
    ],
)
def test_a_lasting_failure_ends_the_attempt_or_the_run(answering, refusal, error, message, tries):
    model, calls = answering(*[refusal] * 3)
    with pytest.raises(error, match=message) as raised:
        model.generate(REQUEST)
    assert (raised.type, len(calls)) == (error, tries)


def test_a_closed_model_makes_no_call(answering):
    model, calls = answering(HELLO)
    model.close()
    with pytest.raises(AttemptError, match="stopped"):
        model.generate(REQUEST)
    assert calls == []
