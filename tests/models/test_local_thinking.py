from types import SimpleNamespace

import pytest

from bench.core.outcomes import STOP_IN_THINKING_ADVICE, settle
from bench.core.records import ChatMessage, Score, ToolCall
from bench.models._local.chat import ChatTemplate, with_tool_calls
from bench.models._local.tokens import Tokens
from bench.reading.thinking import is_needed_to_read
from tests.support.local import request, started, tiny_tokenizer

CALL = '<tool_call>{"name": "add"}</tool_call>'


@pytest.mark.slow
def test_special_tokens_that_mark_thinking_or_a_call_are_decoded(local_extra):
    tokenizer = tiny_tokenizer()
    tokenizer.add_tokens(["[THINK]", "[/THINK]", "[TOOL_CALLS]"], special_tokens=True)
    tokens = Tokens(tokenizer)
    pieces = ["<s>", "[THINK]", "A", "[/THINK]", "▁", "B", "<image>", "[TOOL_CALLS]", "f", "</s>"]
    ids = tokenizer.convert_tokens_to_ids(pieces)
    assert tokens.text(ids) == "A Bf"
    assert tokens.reply(ids, (), is_needed_to_read) == "[THINK]A[/THINK] B[TOOL_CALLS]f"


@pytest.mark.parametrize(("opening", "closing"), [("[THINK]", "[/THINK]"), ("<plan>", "</plan>")])
def test_a_call_within_the_thinking_is_no_call(opening, closing):
    tags = ("<plan>", "</plan>")
    assert not with_tool_calls(opening + CALL, 1, tags).tool_calls
    message = with_tool_calls(opening + CALL + closing + CALL, 1, tags)
    assert message.tool_calls == [ToolCall("call_1_0", "add", "{}")]
    assert message.text == opening + CALL + closing


def test_arguments_too_deep_to_parse_go_back_to_the_model_as_text(local_extra):
    def first_arguments(turns, **_):
        return turns[0]["tool_calls"][0]["function"]["arguments"]

    tokenizer = SimpleNamespace(apply_chat_template=first_arguments)
    call = ToolCall("1", "add", "[" * 100_000)
    asked = request([ChatMessage("assistant", tool_calls=[call])])
    assert ChatTemplate(tokenizer, None, takes_parts=False).render(asked) == call.arguments


@pytest.mark.slow
@pytest.mark.parametrize("opening", ["[THINK]", "<plan>"])
def test_an_opening_in_the_prompt_is_put_before_the_reply(local_extra, tiny, opening):
    asked = request("Why?", max_tokens=2, thinking_tags=["<plan>", "</plan>"])
    with started(tiny, chat_template="{{ messages[0].content }}" + opening) as model:
        assert model.generate(asked).completion.startswith(opening)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opening", "stop", "is_explained"),
    [("<think>", "d red", True), ("<think>", "blue", False), ("Well:", "d red", False)],
)
def test_a_stop_inside_the_thinking_is_explained(local_extra, tiny, opening, stop, is_explained):
    red = {tiny_tokenizer().convert_tokens_to_ids("▁red"): 100}
    with started(tiny, chat_template="{{ messages[0].content }}" + opening) as model:
        output = model.generate(request("Why?", max_tokens=5, logit_bias=red, stop=stop))
    review = settle(Score({"acc": 0.0}), output)
    assert (STOP_IN_THINKING_ADVICE in review.explanation) == is_explained
    assert (STOP_IN_THINKING_ADVICE in (model.note or "")) == is_explained
