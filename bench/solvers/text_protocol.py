"""Tool calling in plain text, for models and servers that have none of their own.

Only the model sees this form. Transcripts hold calls and results the same way under both protocols.
"""

import json
from copy import copy
from dataclasses import replace
from itertools import groupby

from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, ModelOutput
from bench.reading.thinking import without_thinking
from bench.reading.tool_calls import split_calls, write_call

_OPENING_LENGTH = 10
_INSTRUCTIONS = """\
You can use these tools:

{tools}

To call one, write a block like this. Write several blocks to make several calls.

<tool_call>
{{"name": "the tool's name", "arguments": {{"a parameter": "its value"}}}}
</tool_call>

Then end your message: the results will come back to you in <tool_result> blocks. \
A message with no <tool_call> block is your reply to the user."""


def offer(model: AttemptModel, messages: list[ChatMessage], tools: list[Json]) -> ModelOutput:
    """Describe `tools` in the prompt, and leave any calls in the reply's text."""
    return model.generate(_as_text(messages, tools) if tools else messages)


def generate(model: AttemptModel, messages: list[ChatMessage], tools: list[Json]) -> ModelOutput:
    """Like `model.generate(messages, tools)`. The model may keep to its own format for calls."""
    output = offer(model, messages, tools)
    if not tools or output.message.tool_calls:  # A server may read the calls all the same.
        return output
    tags = model.config.thinking_tags
    answer = without_thinking(output.completion, tags)
    # What follows the first call is dropped: it is often a result that the model made up.
    said, calls = split_calls(answer, tools, will_run=True)
    if not calls:
        return output
    message = copy(output.message)
    message.tool_calls = [replace(call, id=f"{call.id}_{len(messages)}") for call in calls]
    message.content = _up_to_calls(output.completion, answer, len(said))
    if "<|" in message.content or without_thinking(message.content, tags).strip() != said.strip():
        # Chat templates refuse their own tokens, and thinking that only the call marked as such
        # must not pass for an answer.
        message.content, message.reasoning = said.strip(), message.reasoning or message.content
    return replace(output, completion=message.content, message=message)


def _up_to_calls(reply: str, answer: str, start: int) -> str:
    """`reply` with its thinking, up to the calls, which begin at `start` in its `answer`."""
    opening = answer[start : start + _OPENING_LENGTH]
    return reply.rsplit(opening, answer.count(opening, start))[0].strip()


def _as_text(messages: list[ChatMessage], tools: list[Json]) -> list[ChatMessage]:
    listed = "\n".join(json.dumps(tool, ensure_ascii=False) for tool in tools)
    instructions = _INSTRUCTIONS.format(tools=listed)
    if messages and messages[0].role == "system":
        instructions, messages = f"{messages[0].text}\n\n{instructions}", messages[1:]
    sent = [ChatMessage("system", instructions)]
    for are_results, group in groupby(messages, lambda message: message.role == "tool"):
        if not are_results:
            sent += map(_with_calls_written, group)
            continue
        # One user turn for all the results, because many chat templates insist on alternation.
        earlier = [sent.pop().text] if sent[-1].role == "user" else []
        results = [f"<tool_result>\n{message.text}\n</tool_result>" for message in group]
        sent.append(ChatMessage("user", "\n".join(earlier + results)))
    return sent


def _with_calls_written(message: ChatMessage) -> ChatMessage:
    if not message.tool_calls:
        return message
    parts = [message.text, *map(write_call, message.tool_calls)]
    written = copy(message)  # With its reasoning and its step, which go back too.
    written.content, written.tool_calls = "\n".join(parts).strip(), []
    return written
