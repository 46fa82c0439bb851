"""Chat Completions, Responses and Messages, against servers that hold bench to the SDKs' types."""

import base64
import json
import sys

import pytest

from bench import BenchError, run_task
from bench.core.errors import InputError
from bench.core.records import Usage
from bench.solvers.loop import tool_loop
from tests.support import apis
from tests.support.agents import stored_attempts, tool_results
from tests.support.apis import APIS, ChatApi, MessagesApi, ResponsesApi, Turn, signature, thought
from tests.support.command import write_jsonl
from tests.support.endpoint import Call, Stream, failure
from tests.support.sums import run_sums

every_api = pytest.mark.parametrize("api", APIS)
new_apis = pytest.mark.parametrize("api", [ResponsesApi, MessagesApi])
streamed_and_not = pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])

THREE_STEPS = (
    Turn(calls=[("add", {"a": 1, "b": 2})]),
    Turn("Two at once.", [("add", {"a": 3, "b": 4}), ("greet", {"name": 'Zoë "Z"'})]),
    Turn(calls=[("greet", {})]),
    "0",
)
RESULTS = ["3", "7", 'Hello, Zoë "Z".', "Hello, you."]


def add(a: int, b: int) -> int:
    """Add two numbers."""
    return a + b


def greet(name: str = "you") -> str:
    return f"Hello, {name}."


def with_tools(session):
    session.add_tools(add, greet)
    tool_loop(session)


def with_its_own_history(session):
    """As an agent framework does, it keeps messages as plain dicts."""
    session.add_tools(add, greet)
    history = [message.to_json() for message in session.messages]
    while (said := session.generate(history)).tool_calls:
        history.append({k: v for k, v in said.to_json().items() if k != "reasoning"})
        for call, result in zip(said.tool_calls, session.run(said.tool_calls), strict=True):
            history.append({"role": "tool", "content": result, "tool_call_id": call.id})
    return said.text


@pytest.fixture
def run(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))

    def go(api, *turns, agent=None, script=None, generation=None, **settings):
        server = api(*turns)
        go.endpoint = serve((lambda call: script(call, server)) if script else server)
        go.result = run_sums(
            go.endpoint,
            tmp_path,
            eval_type=api.eval_type,
            agent=agent and f"{__name__}:{agent.__name__}",
            generation_config=generation or {},
            **settings,
        )
        go.bodies = [call.body for call in go.endpoint.calls]
        return stored_attempts(go.result)[0]

    return go


@every_api
@streamed_and_not
def test_a_tool_loop_sends_back_and_stores_each_steps_reasoning(run, api, stream):
    generation = {"stream": stream, "reasoning_effort": "high"}
    attempt = run(api, *THREE_STEPS, agent=with_tools, generation=generation)
    assert (attempt.score.outcome, tool_results(attempt)) == ("correct", RESULTS)
    assert len(run.bodies) == 4
    steps = [message for message in attempt.state.messages if message.role == "assistant"]
    assert [step.reasoning for step in steps] == [thought(number) for number in range(4)]
    for number, step in enumerate(steps[:3]):
        assert signature(number) in json.dumps(step.step.provider_fields)
    each = Usage(apis.INPUT, apis.OUTPUT, apis.REASONING, apis.CACHED)
    assert [step.step.usage for step in steps] == [each] * 4
    assert run.result.usage == each + each + each + each


@every_api
def test_an_agent_with_its_own_history_keeps_the_signatures(run, api):
    assert run(api, *THREE_STEPS, agent=with_its_own_history).score.outcome == "correct"


@every_api
def test_the_servers_refuse_a_lost_signature_and_an_unknown_field(run, api):
    run(api, *THREE_STEPS, agent=with_tools)
    call, server = run.endpoint.calls[-1], api(*THREE_STEPS)
    answer = lambda body: server(Call(0, call.path, {}, body))  # noqa: E731
    unsigned = json.loads(json.dumps(call.body).replace(signature(1), ""))
    assert answer(call.body).status == 200
    assert "step 1 lacks its signature" in str(answer(unsigned).body)
    assert answer({**call.body, "sed": 1}).status == 400
    misspelt = json.loads(json.dumps(call.body).replace('"user"', '"human"'))
    assert answer(misspelt).status == 400


def test_a_loop_marks_what_the_messages_api_may_cache(run):
    briefed = {"sums": {"system_prompt": "Be brief."}}
    run(MessagesApi, *THREE_STEPS, agent=with_tools, dataset_args=briefed)
    for body in run.bodies:
        assert json.dumps(body).count("cache_control") == 2
        assert "cache_control" in body["system"][-1]
        assert "cache_control" in body["messages"][-1]["content"][-1]
    run(MessagesApi, "0")  # Writing to the cache costs more, and nothing would read it.
    assert "cache_control" not in json.dumps(run.bodies)


def test_a_loop_gives_the_responses_api_one_cache_key_for_each_problem(run):
    run(ResponsesApi, *THREE_STEPS, agent=with_tools, limit=2, eval_batch_size=1)
    keys = [body["prompt_cache_key"] for body in run.bodies]
    assert sorted(map(keys.count, set(keys))) == [4, 4]
    assert {(body["store"], *body["include"]) for body in run.bodies} == {
        (False, "reasoning.encrypted_content")
    }


@pytest.mark.parametrize(
    ("api", "generation", "fields"),
    [
        (ChatApi, {"reasoning_effort": "low"}, {"reasoning_effort": "low"}),
        (
            ResponsesApi,
            {"reasoning_effort": "low", "max_tokens": 99, "temperature": 0.5, "top_p": 0.9},
            {"reasoning": {"effort": "low"}, "max_output_tokens": 99, "temperature": 0.5},
        ),
        (
            ResponsesApi,
            {"reasoning_effort": "low", "extra_body": {"reasoning": {"summary": "auto"}}},
            {"reasoning": {"effort": "low", "summary": "auto"}},
        ),
        (
            MessagesApi,
            {"reasoning_effort": "low"},
            {"thinking": {"type": "adaptive"}, "output_config": {"effort": "low"}},
        ),
        (MessagesApi, {"reasoning_effort": "none"}, {"thinking": {"type": "disabled"}}),
        (
            MessagesApi,
            {"reasoning_tokens": 20000, "stop": ["END"]},
            {
                "thinking": {"type": "enabled", "budget_tokens": 20000},
                "max_tokens": 36384,
                "stop_sequences": ["END"],
            },
        ),
    ],
)
def test_settings_get_each_apis_own_names(run, api, generation, fields):
    assert run(api, "0", generation=generation).score.outcome == "correct"
    assert {name: run.bodies[0][name] for name in fields} == fields


@pytest.mark.parametrize(
    ("api", "generation", "message"),
    [
        (ChatApi, {"reasoning_tokens": 2000}, "has no reasoning_tokens"),
        (ResponsesApi, {"seed": 0}, "has no seed"),
        (ResponsesApi, {"stop": ["x"], "top_k": 5}, "has no stop or top_k"),
        (MessagesApi, {"frequency_penalty": 0}, "has no frequency_penalty"),
        (MessagesApi, {"logprobs": True}, "has no logprobs"),
        (MessagesApi, {"reasoning_tokens": 100}, "at least 1024"),
        (MessagesApi, {"reasoning_tokens": 2000, "max_tokens": 2000}, "less than max_tokens"),
    ],
)
def test_a_setting_that_the_api_lacks_is_refused_before_the_run(
    run, tmp_path, api, generation, message
):
    with pytest.raises(InputError, match=message):
        run(api, "0", generation=generation)
    assert (run.endpoint.calls, list(tmp_path.iterdir())) == ([], [])


@new_apis
def test_a_default_that_the_api_lacks_is_left_out_with_a_note(run, api):
    run(api, "0", limit=2)
    assert sum("takes no seed" in note for note in run.result.all_notes) == 1
    again = run_task({"use_cache": run.result.run_dir, "rerun_review": True})
    assert again.all_notes == run.result.all_notes


@every_api
@streamed_and_not
def test_a_reply_cut_off_in_its_reasoning_is_truncated(run, api, stream):
    attempt = run(api, Turn(is_cut_off=True), generation={"stream": stream})
    assert (attempt.score.outcome, len(run.bodies)) == ("truncated", 1)
    assert attempt.state.output.message.reasoning == thought(0)


def test_a_response_that_used_every_token_is_truncated_though_called_completed(run):
    for most, outcome in ((apis.OUTPUT, "truncated"), (apis.OUTPUT + 1, "wrong")):
        assert run(ResponsesApi, "It is", generation={"max_tokens": most}).score.outcome == outcome


@every_api
@pytest.mark.parametrize("ending", [[], [{"type": "error", "error": {"message": "Overloaded"}}]])
def test_a_stream_that_breaks_is_asked_for_again(run, api, ending):
    def script(call, server):
        events = (api("1") if call.number == 0 else server)(call).chunks
        return Stream(events[:-2] + ending if call.number == 0 else events, done=False)

    attempt = run(api, "0", script=script, generation={"stream": True})
    assert (attempt.score.outcome, len(run.bodies)) == ("correct", 2)


@new_apis
def test_failures_are_retried_or_explained_as_on_chat_completions(run, api):
    busy = [failure(529, "Overloaded"), failure(429, "Slow down", {"Retry-After": 0})]
    attempt = run(api, "0", script=lambda call, server: busy.pop() if busy else server(call))
    assert (attempt.score.outcome, len(run.bodies)) == ("correct", 3)

    too_long = failure(400, "prompt is too long: 9 tokens > 8 maximum")
    assert run(api, script=lambda *_: too_long).score.outcome == "error"
    assert len(run.bodies) == 1

    variable = "ANTHROPIC_API_KEY" if api is MessagesApi else "OPENAI_API_KEY"
    with pytest.raises(BenchError, match=f"--api-key or {variable}"):
        run(api, script=lambda *_: failure(401, "invalid x-api-key"))


@every_api
def test_images_are_sent_in_the_apis_own_form(serve, tmp_path, api):
    data = base64.b64encode(b"\x89PNG\r\n\x1a\n").decode()
    urls = [f"data:image/png;base64,{data}", "https://example.invalid/cat.jpg"]
    parts = [{"type": "image_url", "image_url": {"url": url}} for url in urls]
    content = [{"type": "text", "text": "What is it?"}, *parts]
    rows = [{"messages": [{"role": "user", "content": content}], "answer": "A cat"}]
    endpoint = serve(api("A cat"))
    data_args = {"dataset_id": write_jsonl(tmp_path / "qa.jsonl", rows), "metric_list": ["acc"]}
    result = run_sums(
        endpoint,
        tmp_path,
        datasets="general_qa",
        dataset_args={"general_qa": data_args},
        eval_type=api.eval_type,
    )
    assert stored_attempts(result)[0].score.outcome == "correct"
    sent = json.dumps(endpoint.calls[0].body)
    assert [text in sent for text in (data, urls[1], "image/png")] == [True] * 3


def test_the_summary_counts_and_prices_reasoning_and_cached_tokens(bench, serve):
    endpoint = serve(MessagesApi("18"))
    rows = write_jsonl(bench.folder / "qa.jsonl", [{"question": "9 + 9?", "answer": "18"}])
    done = bench(
        *("run", "general_qa", *endpoint.options, "--eval-type", "anthropic_api"),
        *("--dataset-args", json.dumps({"general_qa": {"dataset_id": str(rows)}})),
        *("--prices", "input=10000,cached_input=1000,output=100000"),
    )
    summary = " ".join(done.stdout.split())
    assert "(100 in with 60 cached, 30 out with 20 of reasoning), costing 3.46" in summary
    [usage] = [attempt["usage"] for attempt in bench.attempts()]
    assert (usage["reasoning_tokens"], usage["cached_tokens"]) == (20, 60)


def test_anthropics_variables_give_the_address_and_a_key_that_is_not_stored(
    serve, tmp_path, monkeypatch
):
    endpoint = serve(MessagesApi("0"))
    monkeypatch.setenv("ANTHROPIC_BASE_URL", endpoint.url.removesuffix("/v1"))
    monkeypatch.setenv("ANTHROPIC_API_KEY", "dummy-123")
    for variable in ("OPENAI_API_KEY", "ANTHROPIC_AUTH_TOKEN"):
        monkeypatch.setenv(variable, "another-key")
    run_sums(endpoint, tmp_path, eval_type="anthropic_api", api_url=None)
    [call] = endpoint.calls
    sent = [text in str(call.headers) for text in ("anthropic-version", "dummy-123", "another-key")]
    assert sent == [True, True, False]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(b"dummy-123" in path.read_bytes() for path in files)


def test_without_its_sdk_the_messages_api_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "anthropic", None)
    with pytest.raises(BenchError, match=r"\[anthropic\]"):
        run(MessagesApi, "0")
