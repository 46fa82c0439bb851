"""An agent on the host that brings its own client. In a container it meets the same relay."""

import json
import random
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import anthropic
import openai
import pytest
import requests

from bench import BenchError, ChatMessage
from bench.models._relayed.passage import Passage
from bench.solvers.relay.server import _Handler
from bench.solvers.relay.transcript import Transcript
from tests.support.agents import stored_attempts
from tests.support.apis import CACHED, INPUT, OUTPUT, ChatApi, MessagesApi, ResponsesApi, Turn
from tests.support.command import wait_until
from tests.support.endpoint import Response, Stream, chat, delta, failure
from tests.support.sdk_agents import LOOPS
from tests.support.sums import run_sums

KEY = "sk-the-real-canary-key"
ASK = [{"role": "user", "content": "Hello"}]


@pytest.fixture
def run(serve, tmp_path, monkeypatch):
    def run_with(agent, script, **settings):
        monkeypatch.setattr("bench.solvers.agent.load_agent", lambda name: agent)
        run_with.endpoint = serve(script)
        settings = {"agent": "mine:agent", "api_key": KEY, **settings}
        [attempt] = stored_attempts(run_sums(run_with.endpoint, tmp_path, **settings))
        return attempt

    return run_with


def post(session, route="/chat/completions", **body):
    url = session.endpoint.openai_base_url + route
    return requests.post(url, json={"messages": ASK, **body}, timeout=60)


def client_of(session):
    endpoint = session.endpoint
    return openai.OpenAI(base_url=endpoint.openai_base_url, api_key=endpoint.api_key)


@pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])
@pytest.mark.parametrize("api", [ChatApi, ResponsesApi, MessagesApi])
def test_the_sdks_work_through_it_and_their_calls_are_the_transcript(run, api, stream):
    def agent(session):
        return LOOPS[api.route](*session.endpoint, stream)

    turns = Turn("Let me see.", [("double", {"n": 0})]), Turn(calls=[("double", {"n": 1})]), "0"
    attempt = run(agent, api(*turns))
    said = attempt.state.messages[1:]
    assert attempt.score.outcome == "correct"
    assert [m.role for m in said] == ["user", *["assistant", "tool"] * 2, "assistant"]
    assert [m.text for m in said] == ["Go.", "Let me see.", "0", "", "2", "0"]
    assert json.loads(said[3].tool_calls[0].arguments) == {"n": 1}
    assert all(m.reasoning and m.step.seconds for m in said if m.role == "assistant")
    usage = attempt.state.output.usage
    assert (usage.input_tokens, usage.cached_tokens) == (3 * INPUT, 3 * CACHED)
    assert (usage.output_tokens, attempt.state.metadata["steps"]) == (3 * OUTPUT, 3)
    assert [tool["name"] for tool in attempt.state.metadata["tools"]] == ["double"]
    header = "x-api-key" if api is MessagesApi else "authorization"
    assert all(KEY in call.headers[header] for call in run.endpoint.calls)


def test_a_stream_is_passed_on_as_it_comes_and_its_tokens_are_asked_for(run):
    arrivals = []

    def agent(session):
        chunks = client_of(session).chat.completions.create(model="m", messages=ASK, stream=True)
        arrivals.extend((chunk.choices[0].delta.content, time.monotonic()) for chunk in chunks)

    usage = {"choices": [], "usage": {"prompt_tokens": 7, "completion_tokens": 2}}
    attempt = run(agent, lambda call: Stream([delta("0"), delta("", "stop"), usage], pause=0.3))
    assert [text for text, _ in arrivals] == ["0", ""]
    assert arrivals[1][1] - arrivals[0][1] > 0.1
    assert run.endpoint.calls[0].body["stream_options"] == {"include_usage": True}
    assert (attempt.score.outcome, attempt.state.output.usage.input_tokens) == ("correct", 7)


@pytest.mark.parametrize("api", [ChatApi, ResponsesApi, MessagesApi])
def test_a_streamed_reply_is_recorded_before_the_agent_sees_its_end(run, api, monkeypatch):
    def run_slowly(passage, run=Passage.run):
        output = run(passage)
        time.sleep(0.2)
        return output

    def agent(session):
        url = session.endpoint.openai_base_url + api.route
        items = [{"type": "message", **ASK[0]}]
        body = {"input": items} if api is ResponsesApi else {"messages": ASK, "max_tokens": 9}
        stream = requests.post(url, json={**body, "stream": True}, stream=True, timeout=60)
        for line in stream.iter_lines(chunk_size=None):
            if re.search(rb'"finish_reason": "|response.completed"|"message_delta"', line):
                recorded.append(session.messages[-1].text)

    recorded = []
    monkeypatch.setattr(Passage, "run", run_slowly)
    run(agent, api("0"))
    assert recorded == ["0"]


def test_an_agent_that_calls_again_at_the_finish_reason_meets_its_token_limit(run):
    def agent(session):
        for _ in range(2):
            create = client_of(session).chat.completions.create
            chunks = create(model="m", messages=ASK, stream=True)
            next(chunk for chunk in chunks if chunk.choices[0].finish_reason)

    usage = {"choices": [], "usage": {"prompt_tokens": 70, "completion_tokens": 2}}
    stream = Stream([delta("1"), delta("", "stop"), usage], pause=0.2)
    attempt = run(agent, lambda call: stream, agent_config={"max_total_tokens": 40})
    assert (len(run.endpoint.calls), attempt.state.output.stop_reason) == (1, "max_total_tokens")


def test_an_agent_that_hangs_up_still_pays_for_its_call(run):
    def agent(session):
        url = f"{session.endpoint.openai_base_url}/chat/completions"
        requests.post(url, json={"messages": ASK, "stream": True}, stream=True).close()

    usage = {"choices": [], "usage": {"prompt_tokens": 7, "completion_tokens": 2}}
    attempt = run(
        agent, lambda call: Stream([*[delta("0")] * 5, delta("", "stop"), usage], pause=0.05)
    )
    assert attempt.state.output.usage.output_tokens == 2


def test_no_other_route_model_or_host_can_be_reached(run):
    statuses = []

    def agent(session):
        base = session.endpoint.openai_base_url
        for route in ("/models", "/files", "/embeddings", "/chat/completions/x", "/%2e%2e/admin"):
            statuses.extend(
                [post(session, route).status_code, requests.get(base + route).status_code]
            )
        unguessed = base.rsplit("/", 2)[0] + "/v1/chat/completions"
        statuses.append(requests.post(unguessed, json={"messages": ASK}).status_code)
        picture = {"type": "image_url", "image_url": {"url": run.endpoint.url}}
        statuses.append(
            post(session, messages=[{"role": "user", "content": [picture]}]).status_code
        )
        statuses.append(post(session, messages="not a list").status_code)
        tools = [{"type": "web_search"}, {"type": "function", "function": {"name": "f"}}]
        post(session, model="other", models=["other"], api_base="x", tools=tools, temperature=1)

    attempt = run(agent, lambda call: "0")
    assert statuses == [404] * 11 + [400] * 2
    [call] = run.endpoint.calls
    own_tool = [{"type": "function", "function": {"name": "f"}}]
    assert call.body == {"model": "scripted", "messages": ASK, "tools": own_tool, "temperature": 1}
    assert attempt.state.metadata["left_out_of_calls"] == [
        "api_base",
        "models",
        "the tool web_search",
    ]


def test_a_request_that_cannot_be_passed_on_is_refused_and_the_attempt_goes_on(run):
    answers = []

    def agent(session):
        url = f"{session.endpoint.openai_base_url}/chat/completions"
        for beta in ("é", "a\x00b", "a,\tb "):
            headers = {"anthropic-beta": beta}
            answers.append(requests.post(url, json={"messages": ASK}, headers=headers, timeout=60))
        answers.append(post(session, stream=True, stream_options="usage"))
        for depth in (100, 99):
            answers.append(post(session, metadata=json.loads("[" * depth + "]" * depth)))

    attempt = run(agent, lambda call: "0")
    assert [answer.status_code for answer in answers] == [400, 400, 200, 400, 400, 200]
    assert "anthropic-beta must be printable ASCII" in answers[0].text
    assert run.endpoint.calls[0].headers["anthropic-beta"] == "a, b"
    assert attempt.score.outcome == "correct"


def test_the_key_does_not_come_back_in_a_reply_or_a_refusal(run):
    seen = []

    def agent(session):
        seen.extend(post(session, **body).text for body in ({}, {"stream": True}, {"n": 2}, {}))

    def echo(call):
        said = call.headers["authorization"]
        if call.body.get("stream"):
            return Stream([delta(said, "stop")])
        return failure(400, said) if "n" in call.body else said

    run(agent, echo)
    assert ["Bearer ***" in text for text in seen] == [True] * 4


def test_the_users_settings_replace_the_agents(run):
    def agent(session):
        post(session, temperature=1, top_p=0.5, max_completion_tokens=9)

    run(agent, lambda call: "0", generation_config={"temperature": 0.2, "max_tokens": 50})
    settings = {"temperature": 0.2, "top_p": 0.5, "max_completion_tokens": 50}
    assert run.endpoint.calls[0].body == {"model": "scripted", "messages": ASK, **settings}


@pytest.mark.parametrize(
    ("limit", "outcome"),
    [
        ({"max_steps": 3}, "timeout"),
        ({"max_total_tokens": 40}, "truncated"),
        ({"max_cost": 0.05}, "truncated"),
    ],
)
def test_limits_hold(run, limit, outcome):
    def agent(session):
        for _ in range(20):
            client_of(session).chat.completions.create(model="m", messages=ASK)

    prices = {"input": 1000, "output": 2000}
    attempt = run(agent, lambda call: "1", agent_config=limit, prices=prices)
    assert (attempt.score.outcome, attempt.state.output.stop_reason) == (outcome, *limit)
    assert len(run.endpoint.calls) == 3


def test_a_call_that_follows_at_once_does_not_count_the_last_one_twice(run, monkeypatch):
    def send_and_linger(handler, *response, send=_Handler.send):
        send(handler, *response)
        time.sleep(0.3)

    def agent(session):
        statuses.extend(post(session).status_code for _ in range(3))

    statuses = []
    monkeypatch.setattr(_Handler, "send", send_and_linger)
    run(agent, lambda call: "0", agent_config={"max_steps": 2})
    assert statuses == [200, 200, 400]


def test_calls_at_once_cannot_exceed_max_steps(run):
    def agent(session):
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(lambda _: post(session), range(8)))

    attempt = run(agent, lambda call: time.sleep(0.2) or "1", agent_config={"max_steps": 3})
    assert (len(run.endpoint.calls), attempt.state.metadata["steps"]) == (3, 3)


def test_retries_are_ours_and_are_off_the_agents_clock(run):
    def agent(session):
        assert post(session).status_code == 200
        assert session.seconds_left > 0.5

    def script(call):
        return failure(429, "busy", {"Retry-After": 1}) if call.number < 2 else "0"

    assert run(agent, script, agent_config={"timeout": 1.5}).score.outcome == "correct"


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        (failure(500, "down"), "The endpoint failed on each of 2 tries"),
        (Stream([delta("0")], done=False), "The endpoint's stream failed"),
        (failure(400, "no such field"), "last call to the model was refused (HTTP 400: no such"),
        (Response(b"<html>"), "not in the format of its API"),
    ],
)
def test_our_failure_is_an_error_even_if_the_agent_hides_it(run, answer, told):
    def agent(session):
        with suppress(requests.RequestException):
            post(session, stream=True)
        return "1"

    retries = {"retries": 1, "retry_interval": 0}
    attempt = run(agent, lambda call: answer, generation_config=retries)
    assert attempt.score.outcome == "error"
    assert told in attempt.score.explanation


def test_a_bad_key_stops_the_run(run):
    with pytest.raises(BenchError, match="Check the API key"):
        run(post, lambda call: failure(401, "who?"))


def test_a_route_that_the_endpoint_lacks_is_the_agents_to_handle(run):
    def agent(session):
        client = anthropic.Anthropic(base_url=session.endpoint.anthropic_base_url, api_key="x")
        with pytest.raises(anthropic.NotFoundError, match="no route"):
            client.messages.create(model="m", max_tokens=9, messages=ASK)
        post(session)

    assert run(agent, ChatApi("0")).score.outcome == "correct"


def test_a_full_context_is_passed_on_and_is_the_outcome_if_the_agent_gives_up(run):
    def agent(session):
        for _ in range(2):
            client_of(session).chat.completions.create(model="m", messages=ASK)

    too_long = failure(400, "maximum context length", code="context_length_exceeded")
    attempt = run(agent, lambda call: too_long if call.number else "1")
    assert (attempt.score.outcome, attempt.state.output.stop_reason) == (
        "truncated",
        "context_length",
    )


@pytest.mark.parametrize("stream", [False, True])
def test_a_model_without_tool_calling_is_served_as_chat(run, stream):
    def agent(session):
        return LOOPS["/chat/completions"](*session.endpoint, stream)

    def script(call):
        assert "tools" not in call.body
        written = '<tool_call>{"name": "double", "arguments": {"n": 0}}</tool_call>'
        return chat(call.prompt.split()[1] if call.number else written)

    attempt = run(agent, script, agent_config={"tool_calling": "text"})
    assert (attempt.score.outcome, attempt.state.metadata["steps"]) == ("correct", 2)


def test_no_thread_is_left_listening(run):
    before = threading.active_count()
    run(lambda session: post(session) and None, lambda call: "0")
    run.endpoint.stop()
    wait_until(lambda: threading.active_count() <= before + 1, 10)


@pytest.mark.parametrize("seed", range(30))
def test_each_call_can_be_read_back_from_the_transcript_which_repeats_nothing(seed):
    draw, messages = random.Random(seed), []
    transcript, conversations = Transcript(messages, 0), [[]]
    for _ in range(25):
        sent = list(draw.choice(conversations))
        if sent and draw.random() < 0.3:
            del sent[draw.randrange(len(sent))]
        sent.append(ChatMessage("user", draw.choice(["go on", "again", str(draw.random())])))
        before = len(messages)
        assert [messages[position] for position in transcript.place(sent)] == sent
        assert len(messages) <= before + 1
        messages.append(ChatMessage("assistant", draw.choice("ab")))
        conversations.append([*sent, messages[-1]])
