"""Ways in which real servers depart from plain Chat Completions."""

import json
import random
import sys
from itertools import pairwise

import pytest

from bench import BenchError, run_task
from bench.models._remote.events import Stream as Events
from bench.models._remote.events import read_stream
from bench.models.openai_api.replies import read_reply
from bench.report.remarks import advice
from bench.solvers.loop import tool_loop
from tests.support.agents import calling, steps, stored_attempts, tool_results
from tests.support.endpoint import Response, Stream, chat, delta, failure, tool_call
from tests.support.sums import run_sums

ADD = tool_call("add", {"a": 1, "b": 2})
DETAILS = [
    {"type": "reasoning.text", "text": "Add them.", "signature": "c2ln", "index": 0},
    {"type": "reasoning.encrypted", "data": "ZW5j", "index": 1},
]
THINKING = {"type": "thinking", "thinking": [{"type": "text", "text": "Add them."}]}


def add(a: int, b: int) -> int:
    """Add two whole numbers, of any size and either sign, and give back what they come to."""
    return a + b


def with_tools(session):
    session.add_tools(add)
    tool_loop(session)


@pytest.fixture
def attempt(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))

    def run(script, agent=f"{__name__}:with_tools", **settings):
        run.endpoint = serve(script)
        run.result = run_sums(run.endpoint, tmp_path, agent=agent, **settings)
        run.bodies = [call.body for call in run.endpoint.calls]
        return stored_attempts(run.result)[0]

    return run


@pytest.fixture
def bfcl(shared_data, serve, tmp_path):
    def run(script, subset, limit=1, **settings):
        run.result = run_task(
            {
                "datasets": "bfcl",
                "dataset_dir": shared_data / "datasets",
                "limit": limit,
                "model": "scripted",
                "api_url": serve(script).url,
                "work_dir": tmp_path,
                "dataset_args": {"bfcl": {"subset_list": [subset]}},
                **settings,
            }
        )
        return [attempt.score.outcome for attempt in stored_attempts(run.result)]

    return run


def counting(response, input_tokens):
    usage = {"prompt_tokens": input_tokens, "completion_tokens": 5}
    return Response({**response.body, "usage": usage})


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"reasoning_content": "Add them."},
        {"reasoning": "Add them."},
        {"reasoning": "Add them.", "reasoning_content": "Add them."},
        {"reasoning": "Add them.", "reasoning_details": DETAILS},
        {"reasoning_details": DETAILS},
        {"content": [THINKING, {"type": "text", "text": "Wait."}]},
        {"tool_calls": [{**ADD, "extra_content": {"google": {"thought_signature": "c2ln"}}}]},
    ],
    ids=lambda fields: "+".join(fields) or "plain",
)
def test_a_step_goes_back_as_it_came_and_with_nothing_else(attempt, fields):
    message = {"role": "assistant", "content": None, "tool_calls": [ADD], **fields}
    first = Response({"choices": [{"message": message, "finish_reason": "tool_calls"}]})
    done = attempt(steps(first, "0"))
    assert (done.score.outcome, attempt.bodies[1]["messages"][1]) == ("correct", message)
    has_thought = "Add them." in str(fields)
    assert done.state.messages[1].reasoning == ("Add them." if has_thought else None)


def test_a_field_that_the_server_sends_and_then_refuses_is_left_out(attempt):
    def script(call):
        if any("reasoning" in message for message in call.body["messages"]):
            return failure(400, "'messages.1': property 'reasoning' is unsupported")
        return steps(chat(None, "tool_calls", tool_calls=[ADD], reasoning="Hm."), "0")(call)

    assert attempt(script, generation_config={"retries": 0}).score.outcome == "correct"
    assert "refuses its own reasoning" in " ".join(attempt.result.all_notes)


@pytest.mark.parametrize("stream", [False, True])
def test_thinking_among_the_parts_of_the_content_is_stored(attempt, stream):
    halves = [{**THINKING, "thinking": [{"type": "text", "text": t}]} for t in ("Add ", "them.")]
    streamed = Stream([*(delta([half]) for half in halves), delta("0"), delta(None, "stop")])
    whole = chat([THINKING, {"type": "text", "text": "0"}])
    output = attempt(lambda call: streamed if stream else whole, agent=None).state.output
    assert (output.message.reasoning, output.completion) == ("Add them.", "0")


def test_streamed_reasoning_details_go_back_as_whole_blocks(attempt):
    text = {"type": "reasoning.text", "index": 0}
    pieces = [{**text, "text": "Add "}, {**text, "text": "them."}, {**text, "signature": "c2ln"}]
    chunks = [delta(reasoning_details=[piece]) for piece in (*pieces, DETAILS[1])]
    attempt(steps(Stream([*chunks, delta(None, "tool_calls", tool_calls=[ADD])]), "0"))
    assert attempt.bodies[1]["messages"][1]["reasoning_details"] == DETAILS


@pytest.mark.parametrize("ids", [("a", "b"), ("", "")], ids=["ids", "no ids"])
def test_parallel_calls_that_all_have_index_0_score_the_same_streamed(bfcl, ids):
    plays = [{"artist": "Taylor Swift", "duration": 20}, {"artist": "Maroon 5", "duration": 15}]
    calls = [tool_call("spotify_play", play, id) for play, id in zip(plays, ids, strict=True)]
    chunks = [delta(tool_calls=[{**call, "index": 0}]) for call in calls]
    assert bfcl(lambda call: chat(None, "tool_calls", tool_calls=calls), "parallel") == ["correct"]
    assert bfcl(lambda call: Stream([*chunks, delta(None, "stop")]), "parallel") == ["correct"]


def test_calls_are_put_together_however_their_pieces_are_cut_and_mixed():
    draw = random.Random(0)
    for _ in range(300):
        calls = [
            tool_call(draw.choice("fg"), {"x": draw.choice([1, "}{", [{}], "é"])}, f"id{number}")
            for number in range(draw.randint(1, 4))
        ]
        indexing = draw.choice(["each", "all 0", "none"])
        queues = []
        for number, call in enumerate(calls):
            text = call["function"]["arguments"]
            cuts = [0, *sorted(draw.choices(range(len(text)), k=draw.randrange(4))), len(text)]
            first, *rest = (text[start:end] for start, end in pairwise(cuts))
            index = {"each": {"index": number}, "all 0": {"index": 0}, "none": {}}[indexing]
            again = {"id": call["id"]} if draw.random() < 0.3 else {}
            queues.append([{**call, **index, "function": {**call["function"], "arguments": first}}])
            queues[-1] += [{**index, **again, "function": {"arguments": piece}} for piece in rest]
        pieces = [queue.pop(0) for queue in queues] if indexing == "each" else []
        while queues := list(filter(None, queues)):
            pieces.append((draw.choice(queues) if indexing == "each" else queues[0]).pop(0))
        streamed = read_reply(Events([delta(tool_calls=[piece]) for piece in pieces], True))
        assert streamed.message == read_reply(chat(None, tool_calls=calls).body).message, pieces


def test_events_are_the_same_however_their_bytes_arrive():
    draw = random.Random(0)
    for _ in range(300):
        texts = [
            "".join(draw.choices(["é", "\n", "\u2028", "data: ", "😀"], k=4)) for _ in range(3)
        ]
        end = draw.choice(["\n", "\r\n"])
        lines = [": ping", ""]
        for text in texts:
            data = json.dumps({"text": text}, ensure_ascii=False, indent=draw.choice([None, 1]))
            lines += ["event: piece", *(f"data:{line}" for line in data.split("\n")), ""]
        sent = end.join([*lines, "data: [DONE]"]).encode()
        cuts = [0, *sorted(draw.choices(range(len(sent)), k=draw.randrange(40))), len(sent)]
        chunks = (sent[start:stop] for start, stop in pairwise(cuts))
        assert read_stream(chunks) == Events([{"text": text} for text in texts], is_done=True)


@pytest.mark.parametrize(
    "refusal",
    [
        failure(400, "Function tools with reasoning_effort are not supported. Use /v1/responses."),
        failure(404, "This model is only supported in v1/responses and not in v1/chat/completions"),
    ],
)
def test_a_server_that_wants_the_responses_api_is_answered_with_its_option(attempt, refusal):
    with pytest.raises(BenchError, match="--eval-type openai_responses"):
        attempt(lambda call: refusal, generation_config={"reasoning_effort": "high"})
    assert len(attempt.endpoint.calls) == 1


UNPARSED = "error parsing tool call: raw='{\"a\": 1,', err=unexpected end of JSON input"


@pytest.mark.parametrize(
    "refusal",
    [
        failure(500, UNPARSED),
        Response({"error": UNPARSED}, 500),
        Stream([{"error": {"message": UNPARSED}}]),
        failure(400, "Failed.", code="tool_use_failed", failed_generation='{"a": 1,'),
    ],
    ids=["500", "plain 500", "streamed", "400"],
)
def test_a_call_that_the_server_cannot_parse_is_the_models_mistake(attempt, bfcl, refusal):
    done = attempt(steps(refusal, calling(("add", {"a": 1, "b": 2})), "0"))
    assert (done.score.outcome, len(attempt.bodies)) == ("correct", 3)
    assert [result[:6] for result in tool_results(done)] == ["Error:", "3"]
    assert done.state.messages[1].tool_calls[0].arguments == '{"a": 1,'
    assert attempt.bodies[1]["messages"][1]["tool_calls"][0]["function"]["name"]
    for subset in ("simple", "irrelevance"):
        assert bfcl(lambda call: refusal, subset) == ["wrong"]


def test_a_server_that_drops_the_tools_is_noticed(bfcl):
    for input_tokens, is_warned in ((30, True), (220, False)):
        bfcl(lambda call, n=input_tokens: counting(chat("25", "length"), n), "simple")
        notes = " ".join(bfcl.result.all_notes)
        assert ("dropped the tools" in notes and "tool_calling=text" in notes) == is_warned


def test_a_server_that_drops_old_messages_is_noticed(attempt):
    long_prompt = {"sums": {"system_prompt": "Be brief, and think it over. " * 1000}}
    for input_tokens, is_warned in ((2048, True), (8000, False)):
        script = lambda call, n=input_tokens: counting(chat("0"), n)  # noqa: E731
        attempt(script, agent=None, dataset_args=long_prompt)
        assert ("dropped old messages" in " ".join(attempt.result.all_notes)) == is_warned


def test_a_context_that_fills_at_the_seventh_step_is_named(attempt):
    full = failure(400, "Too much.", code="context_length_exceeded")
    done = attempt(steps(*[calling(("add", {"a": 1, "b": 2}))] * 6, full))
    assert (done.score.outcome, len(attempt.bodies)) == ("truncated", 7)
    assert "context is full" in done.score.explanation
    [line] = advice(attempt.result.reports["sums"])
    assert ("context is full" in line, "max_tokens" in line) == (True, False)


@pytest.mark.parametrize(
    "reply", [chat(None, reasoning_content="First"), chat("<think>First")], ids=["field", "tag"]
)
def test_a_stop_string_that_fires_inside_the_thinking_is_explained(attempt, reply):
    for stop, is_explained in ((["\n\n"], True), ([], False)):
        score = attempt(lambda call: reply, agent=None, generation_config={"stop": stop}).score
        assert score.outcome == "no_answer"
        for text in (score.explanation, " ".join(attempt.result.all_notes)):
            assert ("inside the thinking" in text) == is_explained
