"""An agent whose model writes its calls as text, in its own family's format."""

import pytest

from bench.core.config import GenerationConfig
from bench.core.records import ChatMessage, ModelOutput, Step, ToolCall
from bench.reading.thinking import without_thinking
from bench.solvers import text_protocol
from bench.solvers.loop import tool_loop
from bench.solvers.tools import schema_of
from tests.support.agents import steps, stored_attempts, tool_results
from tests.support.call_formats import WRITERS
from tests.support.endpoint import failure
from tests.support.sums import run_sums

TWICE = [("repeat", {"text": "10", "times": 2}), ("repeat", {"text": "a", "times": 1})]
IN_TEXT = {"agent": f"{__name__}:agent", "agent_config": "tool_calling=text", "limit": 1}


def repeat(text: str, times: int) -> str:
    return text * times


def agent(session):
    session.add_tools(repeat)
    tool_loop(session)


class Scripted:
    def __init__(self, output, **settings):
        self.output = output
        self.config = GenerationConfig.parse(settings)

    def generate(self, messages):
        self.sent = messages
        return self.output


def generate(model, *history):
    return text_protocol.generate(
        model, [ChatMessage("user", "Go."), *history], [schema_of(repeat)]
    )


def test_an_agent_tries_again_after_a_malformed_call_and_its_example_is_not_run(serve, tmp_path):
    good = WRITERS["Qwen3-Coder"](TWICE)
    final = f"You could check it with:\n{WRITERS['fenced JSON'](TWICE)}"
    endpoint = serve(steps(good[: good.index("times")], good, final))
    [done] = stored_attempts(run_sums(endpoint, tmp_path, **IN_TEXT))
    error, *results = tool_results(done)
    assert (error.startswith("Error: "), results) == (True, ["1010", "a"])
    assert done.state.output.completion == final


def test_an_agent_tries_again_after_a_call_that_the_server_could_not_parse(serve, tmp_path):
    refusal = failure(500, "error parsing tool call: raw='{\"text\": ', err=unexpected end")
    endpoint = serve(steps(refusal, WRITERS["Hermes"](TWICE), "0"))
    [done] = stored_attempts(run_sums(endpoint, tmp_path, **IN_TEXT))
    error, *results = tool_results(done)
    assert (error.startswith("Error: "), results) == (True, ["1010", "a"])
    assert (done.state.metadata["tool_errors"], len(endpoint.calls)) == (1, 3)


def test_a_call_inside_the_users_thinking_tags_is_not_made():
    before = f"<ponder>{WRITERS['Hermes'](TWICE)}</ponder>Here goes."
    reply = ModelOutput(before + WRITERS["Hermes"](TWICE[:1]))
    message = generate(Scripted(reply, thinking_tags=["<ponder>", "</ponder>"])).message
    assert (len(message.tool_calls), message.content, message.reasoning) == (1, before, None)


@pytest.mark.parametrize("family", [f for f in WRITERS if not f.startswith(("gpt-oss", "Inkling"))])
def test_the_thinking_and_the_words_before_the_calls_are_kept(family):
    before = "<think>Use <tool_call> or [TOOL_CALLS]?</think>Here goes."
    output = generate(Scripted(ModelOutput(f"{before}\n{WRITERS[family](TWICE)}")))
    assert [call.name for call in output.message.tool_calls] == ["repeat", "repeat"]
    assert output.completion == output.message.content == before


@pytest.mark.parametrize(
    "reply",
    [
        f"analysisWe need it twice.{WRITERS['gpt-oss, stripped'](TWICE)}",
        f"<|channel|>analysis<|message|>We need it twice.<|end|>{WRITERS['gpt-oss'](TWICE)}",
        f"<think>We need it twice.{WRITERS['Kimi K2'](TWICE)}",
    ],
)
def test_thinking_that_only_a_call_ends_is_kept_and_is_no_answer(reply):
    message = generate(Scripted(ModelOutput(reply))).message
    assert (len(message.tool_calls), without_thinking(message.text)) == (2, "")
    assert "We need it twice." in f"{message.text}{message.reasoning}"
    assert "<|" not in message.text


def test_any_number_of_results_make_one_turn():
    """Joining them one by one would take minutes."""
    results = [ChatMessage("tool", "x" * 100)] * 100_000
    _, turn = text_protocol._as_text([ChatMessage("user", "Go."), *results], [])
    assert turn.text == "Go." + f"\n<tool_result>\n{'x' * 100}\n</tool_result>" * 100_000


def test_what_the_provider_attached_travels_both_ways():
    earlier = ChatMessage("assistant", "", "Hm.", [ToolCall("1", "repeat", "{}")])
    earlier.step = Step(provider_fields={"signature": "old"})
    reply = ChatMessage("assistant", WRITERS["Hermes"](TWICE), "Again.")
    reply.step = Step(provider_fields={"signature": "new"})
    model = Scripted(ModelOutput(message=reply, metadata={"id": 7}))
    output = generate(model, earlier, ChatMessage("tool", "No.", tool_call_id="1"))
    sent = model.sent[2]
    assert (sent.step, sent.reasoning, sent.tool_calls) == (earlier.step, "Hm.", [])
    assert (output.message.step, output.message.reasoning) == (reply.step, "Again.")
    assert (output.metadata, len(earlier.tool_calls), reply.tool_calls) == ({"id": 7}, 1, [])
