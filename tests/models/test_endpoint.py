import hashlib
import random
import threading
import time
from email.utils import formatdate

import pytest

from bench import BenchError, run_task
from bench.core.retry_after import retry_after
from bench.report.summary import print_summary
from bench.store.reader import StoredRun
from tests.support.endpoint import (
    RESET,
    Response,
    Stream,
    chat,
    closed_port,
    delta,
    failure,
    tool_call,
)
from tests.support.sums import (
    attempts_of,
    number_in,
    outcomes_of,
    right_answer,
    right_by_seed,
    run_sums,
)


def in_turn(*answers):
    return lambda call: answers[call.number]


@pytest.mark.parametrize("field", ["reasoning_content", "reasoning"])
def test_a_reply_that_is_all_reasoning_is_truncated(serve, tmp_path, capsys, field):
    endpoint = serve(lambda call: chat(None, "length", **{field: "Let me think"}))
    result = run_sums(endpoint, tmp_path)
    [attempt] = attempts_of(result)
    assert (attempt["outcome"], attempt["reasoning"]) == ("truncated", "Let me think")
    assert len(endpoint.calls) == 1
    print_summary(result)
    assert "max_tokens" in capsys.readouterr().out


def test_a_correct_reply_that_hit_the_limit_is_correct(serve, tmp_path):
    assert outcomes_of(run_sums(serve(lambda call: chat("0", "length")), tmp_path)) == ["correct"]


def test_chat_gets_no_base_model_stop_strings(serve, tmp_path):
    endpoint = serve(lambda call: "<think>\nQ: hm\ndef f</think>0")
    assert outcomes_of(run_sums(endpoint, tmp_path)) == ["correct"]
    assert "stop" not in endpoint.calls[0].body


@pytest.mark.parametrize("way", ["url", "model_args"])
def test_the_completions_route_gets_plain_text_and_stop_strings(serve, tmp_path, way):
    endpoint = serve(lambda call: "0\nQ: What is")
    by_url = {"api_url": f"{endpoint.url}/completions"}
    settings = by_url if way == "url" else {"model_args": "route=completions"}
    [attempt] = attempts_of(run_sums(endpoint, tmp_path, **settings))
    [call] = endpoint.calls
    assert (call.path, call.prompt) == ("/v1/completions", "What is 0 + 0?")
    assert (call.body["stop"], call.body["max_tokens"]) == (["\nQ:"], 1024)
    assert (attempt["reply"], attempt["outcome"]) == ("0", "correct")


def test_a_base_model_continues_the_bare_humaneval_stub(serve, tmp_path):
    body = "    s = sorted(numbers)\n    return any(b - a < threshold for a, b in zip(s, s[1:]))"
    endpoint = serve(lambda call: f"{body}\nprint(undefined)")
    url = f"{endpoint.url}/completions"
    assert outcomes_of(run_sums(endpoint, tmp_path, datasets="humaneval", api_url=url)) == [
        "correct"
    ]
    assert endpoint.calls[0].prompt.startswith("from typing import List")
    assert len(endpoint.calls[0].body["stop"]) == 4


def test_every_sampling_key_reaches_the_server(serve, tmp_path):
    sampling = {
        "max_tokens": 7,
        "temperature": 0.5,
        "top_p": 0.9,
        "top_k": 4,
        "stop": ["END"],
        "frequency_penalty": 0.1,
        "presence_penalty": -0.1,
        "logit_bias": {"42": 10},
        "logprobs": True,
        "top_logprobs": 2,
        "chat_template_kwargs": {"enable_thinking": False},
    }
    extras = {
        "extra_body": {"min_p": 0.1},
        "extra_query": {"v": "1"},
        "extra_headers": {"X-A": "b"},
    }
    reply = chat("0")
    reply.body["choices"][0]["logprobs"] = {"content": [{"token": "0", "logprob": -0.5}]}
    endpoint = serve(lambda call: reply)
    url = f"{endpoint.url}/chat/completions"
    result = run_sums(
        endpoint, tmp_path, api_url=url, api_key="k", generation_config={**sampling, **extras}
    )
    [call] = endpoint.calls
    assert call.body.items() >= {**sampling, "min_p": 0.1, "model": "scripted"}.items()
    assert call.path == "/v1/chat/completions?v=1"
    assert call.headers.items() >= {"x-a": "b", "authorization": "Bearer k"}.items()
    assert call.headers["content-type"] == "application/json"
    with StoredRun(result.run_dir) as run:
        [attempt] = run.attempts("sums")
    assert attempt.state.output.metadata["logprobs"]["content"][0]["logprob"] == -0.5
    assert (result.usage.input_tokens, result.usage.output_tokens) == (10, 5)


@pytest.mark.parametrize("settings", [{"do_sample": False}, {"temperature": 0}])
def test_greedy_decoding_is_temperature_zero(serve, tmp_path, settings):
    endpoint = serve(right_answer)
    run_sums(endpoint, tmp_path, generation_config=settings)
    assert endpoint.calls[0].body["temperature"] == 0


def test_a_stream_is_put_together(serve, tmp_path):
    chunks = [
        delta(reasoning_content="so\u2028"),
        delta(reasoning_content="then"),
        delta("4"),
        delta("2"),
        delta(tool_calls=[{"index": 0, **tool_call("add", '{"a"', id="x")}]),
        delta(tool_calls=[{"index": 0, "function": {"arguments": ": 1}"}}]),
        delta(finish_reason="tool_calls"),
        {"choices": [], "usage": {"prompt_tokens": 3, "completion_tokens": 4}},
    ]
    result = run_sums(serve(in_turn(Stream(chunks))), tmp_path, generation_config={"stream": True})
    [attempt] = attempts_of(result)
    assert (attempt["reply"], attempt["reasoning"]) == ("42", "so\u2028then")
    assert attempt["tool_calls"] == [{"id": "x", "name": "add", "arguments": '{"a": 1}'}]
    assert attempt["usage"] == {"input_tokens": 3, "output_tokens": 4}


@pytest.mark.parametrize(
    "first",
    [
        Stream([delta("4")], done=False),
        Stream([delta("4"), {"error": {"message": "worker died"}}]),
        Response({"error": {"message": "overloaded"}}),
        Response({"choices": []}),
        Response({"choices": [{"message": None}]}),
        Response(b"<html>Bad gateway</html>"),
        Response([1]),
        chat("4", "error"),
        failure(500, "oops"),
        failure(408, "slow"),
        RESET,
    ],
)
def test_a_failed_call_is_tried_again(serve, tmp_path, first):
    endpoint = serve(in_turn(first, "42"))
    [attempt] = attempts_of(run_sums(endpoint, tmp_path, generation_config={"stream": True}))
    assert (attempt["reply"], len(endpoint.calls)) == ("42", 2)


def test_retry_after_holds_back_every_call_and_eases_off(serve, tmp_path):
    all_arrived = threading.Barrier(8)

    def script(call):
        if call.number < 8:
            all_arrived.wait(30)
            return failure(429, "slow down", {"Retry-After": 1})
        time.sleep(0.3 if call.number < 12 else 0)
        return right_answer(call)

    endpoint = serve(script)
    assert outcomes_of(run_sums(endpoint, tmp_path, limit=16)) == ["correct"] * 16
    times = [call.at for call in endpoint.calls]
    assert times[8] - times[7] >= 1
    assert times[12] - times[8] >= 0.3  # No more than four of the eight ran at once.


def test_retry_after_in_each_of_its_forms():
    assert retry_after({"retry-after": "2"}) == 2
    assert retry_after({"retry-after": "2", "retry-after-ms": "1500"}) == 1.5
    assert 90 < retry_after({"retry-after": formatdate(time.time() + 100, usegmt=True)}) <= 100
    assert retry_after({"retry-after": "soon"}) is retry_after({"retry-after": "nan"}) is None


def test_waits_grow_unless_an_interval_is_set(serve, tmp_path):
    endpoint = serve(in_turn(failure(503, "busy"), failure(503, "busy"), "0"))
    run_sums(endpoint, tmp_path, generation_config={"retry_interval": None})
    first, second, third = (call.at for call in endpoint.calls)
    assert second - first >= 0.75
    assert third - second >= 1.5


def test_no_retries_means_one_call(serve, tmp_path):
    for answer, outcome in (("0", "correct"), (failure(500, "oops"), "error")):
        endpoint = serve(in_turn(answer))
        result = run_sums(endpoint, tmp_path, generation_config={"retries": 0})
        assert (outcomes_of(result), len(endpoint.calls)) == ([outcome], 1)
    assert (result.status, result.results[0].metrics) == ("incomplete", {})


@pytest.mark.parametrize(
    ("refusal", "advice"),
    [
        (failure(401, "bad key"), "API key"),
        (failure(403, "not allowed"), "API key"),
        (failure(429, "pay up", code="insufficient_quota"), "out of credit"),
        (failure(404, "The model does not exist"), "--model"),
        (failure(400, "Unsupported value", param="temperature"), "Change temperature"),
    ],
)
def test_a_fault_that_would_hit_every_attempt_stops_the_run(serve, tmp_path, refusal, advice):
    endpoint = serve(lambda call: refusal)
    generation = {"retries": 5, "temperature": 1}
    with pytest.raises(BenchError, match=advice):
        run_sums(endpoint, tmp_path, limit=10, eval_batch_size=1, generation_config=generation)
    assert len(endpoint.calls) == 1


def test_a_server_that_only_fails_stops_the_run(serve, tmp_path):
    endpoint = serve(lambda call: failure(500, "broken"))
    with pytest.raises(BenchError, match=r"Every call .* fails"):
        run_sums(endpoint, tmp_path, limit=40, eval_batch_size=1, generation_config={"retries": 0})
    assert len(endpoint.calls) == 25


def test_a_closed_port_stops_the_run(tmp_path):
    url = f"http://127.0.0.1:{closed_port()}/v1"
    with pytest.raises(BenchError, match=r"Cannot reach .*--api-url"):
        run_task({"datasets": "sums", "model": "m", "api_url": url, "work_dir": tmp_path})


def test_one_prompt_that_is_too_long_is_one_error(serve, tmp_path):
    too_long = failure(400, "This model's maximum context length is 8 tokens. Lower max_tokens.")
    endpoint = serve(lambda call: right_answer(call) if number_in(call) else too_long)
    generation = {"max_tokens": 5}
    result = run_sums(endpoint, tmp_path, limit=3, eval_batch_size=1, generation_config=generation)
    assert (outcomes_of(result), len(endpoint.calls)) == (["error", "correct", "correct"], 3)
    assert result.results[0].metrics["pass@1"].value == 1
    assert "maximum context length" in " ".join(result.all_notes)


@pytest.mark.parametrize("how", ["silent", "trickling"])
def test_a_reply_after_its_deadline_is_not_stored(serve, tmp_path, how):
    def script(call):
        if call.number:
            return "on time"
        if how == "trickling":
            return Stream([delta("late")] * 100, pause=0.2)
        time.sleep(3)
        return "late"

    result = run_sums(serve(script), tmp_path, generation_config={"timeout": 1})
    assert [attempt["reply"] for attempt in attempts_of(result)] == ["on time"]


def test_a_server_that_gives_two_choices_a_call_still_gives_eight_samples(serve, tmp_path):
    twice = chat("0")
    twice.body["choices"] *= 2
    result = run_sums(serve(lambda call: twice), tmp_path, generation_config={"n": 8})
    assert outcomes_of(result) == ["correct"] * 8


def test_max_tokens_is_respelled_for_a_server_that_asks(serve, tmp_path):
    refusal = failure(400, "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens'.")
    endpoint = serve(lambda call: refusal if "max_tokens" in call.body else right_answer(call))
    generation = {"max_tokens": 9, "retries": 0}
    result = run_sums(endpoint, tmp_path, limit=12, generation_config=generation)
    assert outcomes_of(result) == ["correct"] * 12
    assert {call.body.get("max_completion_tokens") for call in endpoint.calls} == {None, 9}


def test_a_seed_is_dropped_only_if_the_user_did_not_ask_for_it(serve, tmp_path):
    refusal = failure(400, 'Unknown name "seed": cannot find field')
    endpoint = serve(lambda call: refusal if "seed" in call.body else "0")
    assert outcomes_of(run_sums(endpoint, tmp_path)) == ["correct"]
    with pytest.raises(BenchError, match="Change seed"):
        run_sums(endpoint, tmp_path, generation_config={"seed": 1})


def test_repeats_differ_and_come_out_the_same_next_time(serve, tmp_path):
    endpoint = serve(lambda c: hashlib.sha256(f"{c.prompt}{c.body['seed']}".encode()).hexdigest())

    def replies(**settings):
        result = run_sums(endpoint, tmp_path, repeats=5, **settings)
        assert "identical" not in " ".join(result.all_notes)
        return [attempt["reply"] for attempt in attempts_of(result)]

    first = replies()
    assert len(set(first)) == 5
    assert replies() == first
    assert not set(replies(seed=43)) & set(first)


def test_identical_repeats_get_a_warning(serve, tmp_path):
    result = run_sums(serve(right_answer), tmp_path, limit=3, repeats=2)
    assert "all repeats of every problem are identical" in " ".join(result.all_notes)


def test_concurrency_changes_no_attempt(serve, tmp_path):
    endpoint = serve(right_by_seed)
    one, many = (
        attempts_of(run_sums(endpoint, tmp_path, limit=20, repeats=3, eval_batch_size=size))
        for size in (1, 16)
    )
    assert one == many


def test_calls_run_side_by_side(serve, tmp_path):
    together = threading.Barrier(16)

    def script(call):
        together.wait(30)
        return right_answer(call)

    endpoint = serve(script)
    result = run_sums(endpoint, tmp_path, limit=32, eval_batch_size=16)
    assert (outcomes_of(result), len(endpoint.calls)) == (["correct"] * 32, 32)


def test_a_third_of_calls_failing_changes_no_score(serve, tmp_path):
    rng = random.Random(1)
    faults = {
        "429": failure(429, "slow down", {"retry-after-ms": 10}),
        "500": failure(500, "oops"),
        "reset": RESET,
        "stall": RESET,
        "cut": Stream([delta("half a")], done=False),
    }
    met = set()

    def flaky(call):
        if rng.random() >= 1 / 3:
            return right_by_seed(call)
        met.add(fault := rng.choice(list(faults)))
        time.sleep(3 * (fault == "stall"))
        return faults[fault]

    generation = {"stream": True, "timeout": 1, "retries": 30}
    settings = {"limit": 40, "repeats": 4, "eval_batch_size": 16, "generation_config": generation}
    clean, rough = (run_sums(serve(s), tmp_path, **settings) for s in (right_by_seed, flaky))
    assert met == set(faults)
    assert 0 < clean.reports["sums"].score < 1
    assert rough.results == clean.results
    assert attempts_of(rough) == attempts_of(clean)


def test_no_key_is_stored_or_shown(serve, tmp_path, capsys):
    def echoing(call):
        sent = call.headers["authorization"], call.headers["x-key"]
        return failure(500, f"bad: {sent}") if number_in(call) else "0"

    endpoint = serve(echoing)
    generation = {"extra_headers": {"X-Key": "dummy-456"}, "retries": 1}
    settings = {"api_key": "dummy-123", "generation_config": generation, "limit": 2, "debug": True}
    print_summary(run_sums(endpoint, tmp_path, **settings))
    with pytest.raises(BenchError) as raised:
        run_sums(serve(lambda call: failure(401, "no dummy-123")), tmp_path, api_key="dummy-123")
    assert endpoint.calls[0].headers["authorization"] == "Bearer dummy-123"
    stored = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"<hidden>" in stored
    assert b"dummy-" not in stored
    assert "dummy-" not in "".join([*capsys.readouterr(), str(raised.value)])


def events(text):
    return Response(text.encode(), headers={"Content-Type": "text/event-stream"})


BEGUN = 'data: {"choices": [{"delta": {"content": "4"}}]}\n\n'


@pytest.mark.parametrize(
    "broken",
    [
        chat("4", "insufficient_system_resource"),
        events(BEGUN + 'error: {"message": "oom"}\n\ndata: [DONE]\n\n'),
        events(BEGUN + 'event: error\ndata: {"message": "oom"}\n\ndata: [DONE]\n\n'),
        Stream([delta(role="assistant")]),
        Response({"choices": [{"message": {"content": "4"}, "error": {"message": "oom"}}]}),
    ],
)
def test_a_failure_inside_a_200_is_tried_again(serve, tmp_path, broken):
    assert outcomes_of(run_sums(serve(in_turn(broken, "0")), tmp_path)) == ["correct"]


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        (chat("4", "model_length"), "truncated"),
        (chat("4", "MAX_TOKENS"), "truncated"),
        (chat(None, "content_filter"), "error"),
        (failure(400, "max_tokens must be at least 1, got -53."), "error"),
        (chat([{"type": "reasoning", "text": "Hm"}, {"type": "text", "text": "0"}]), "correct"),
        (Response({**chat("0").body, "usage": {"prompt_tokens": 10**20}}), "correct"),
    ],
)
def test_other_servers_spellings(serve, tmp_path, answer, outcome):
    assert outcomes_of(
        run_sums(serve(in_turn(answer, "2")), tmp_path, limit=2, eval_batch_size=1)
    ) == [outcome, "correct"]


@pytest.mark.parametrize(
    ("message", "advice", "calls"),
    [("API key not valid.", "Check the API key", 1), ("No chat template.", "Every call", 25)],
)
def test_a_400_for_every_call_stops_the_run(serve, tmp_path, message, advice, calls):
    endpoint = serve(lambda call: failure(400, message))
    with pytest.raises(BenchError, match=advice):
        run_sums(endpoint, tmp_path, limit=40, eval_batch_size=1)
    assert len(endpoint.calls) == calls


def test_a_resume_keeps_the_api_version_and_no_other_query(serve, tmp_path):
    endpoint = serve(right_answer)
    first = run_sums(endpoint, tmp_path, api_url=f"{endpoint.url}?key=dummy-123&api-version=2024-1")
    run_task({"use_cache": first.run_dir, "limit": 2})
    assert endpoint.calls[-1].path == "/v1/chat/completions?api-version=2024-1"
