from contextlib import closing

import pytest

from bench.core.config import GenerationConfig
from bench.core.errors import BenchError
from bench.core.model import Likelihood, Request
from bench.core.records import AttemptKey, as_messages
from bench.core.specs import ModelSpec
from bench.models.openai_api.model import Endpoint
from tests.support.echo import echoing
from tests.support.endpoint import Response, failure

CONFIG = GenerationConfig(retries=0, stream=True)


def started(server):
    model = Endpoint(ModelSpec(model="toy", api_url=server.url))
    model.start()
    return closing(model)


@pytest.mark.parametrize("usage", [True, False])
@pytest.mark.parametrize(
    ("context", "continuations", "tokens"),
    [
        ("the sky is", [" blue", " not red"], [[" blue"], [" not", " red"]]),
        ("Answer: ", ["yes", "no"], [[" yes"], [" no"]]),
        ("the sun", ["set"], [[" sunset"]]),
        ("the sun", ["set", " rose"], [[" sunset"], [" sun", " rose"]]),
        ("", ["a b c"], [[" b", " c"]]),
    ],
)
def test_a_continuation_has_the_tokens_after_its_context(
    serve, usage, context, continuations, tokens
):
    server = serve(echoing(lambda token: -len(token), usage))
    request = Request(AttemptKey("", "", "", 0), as_messages(context), CONFIG, seed=0)
    with started(server) as model:
        model.check_likelihoods(CONFIG)
        found = model.likelihoods(request, continuations)
    assert found == [Likelihood(each, [-len(token) for token in each]) for each in tokens]
    assert {call.path for call in server.calls} == {"/v1/completions"}


def only_new_tokens(call):
    logprobs = {"tokens": [" six"], "token_logprobs": [-1.0]}
    return Response({"choices": [{"text": " six", "logprobs": logprobs}]})


@pytest.mark.parametrize(
    "script",
    [lambda call: "six", lambda call: failure(404, "no"), only_new_tokens, echoing(lambda _: None)],
)
def test_an_endpoint_that_cannot_echo_says_so(serve, script):
    with started(serve(script)) as model, pytest.raises(BenchError, match="takes `echo`"):
        model.check_likelihoods(CONFIG)
