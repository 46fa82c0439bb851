"""Tool calling in plain text, for models and servers that have none of their own.

Only the model sees this form. Transcripts hold calls and results the same way under both protocols.
"""

import json
from dataclasses import replace

from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, ModelOutput
from bench.reading.thinking import without_thinking
from bench.reading.tool_calls import OPEN, parse_calls, write_call

_INSTRUCTIONS = """\
You can use these tools:

{tools}

To call one, write a block like this. Write several blocks to make several calls.

<tool_call>
{{"name": "the tool's name", "arguments": {{"a parameter": "its value"}}}}
</tool_call>

Then end your message: the results will come back to you in <tool_result> blocks. \
A message with no <tool_call> block is your reply to the user."""


def generate(model: AttemptModel, messages: list[ChatMessage], tools: list[Json]) -> ModelOutput:
    """Like `model.generate(messages, tools)`."""
    if not tools:
        return model.generate(messages)
    output = model.generate(_as_text(messages, tools))
    answer = without_thinking(output.completion)
    if calls := parse_calls(answer):
        # What follows the first call is dropped: it is often a result that the model made up.
        start = output.completion.rfind(answer[answer.index(OPEN) :].strip())
        said = output.completion[: max(start, 0)].strip()
        calls = [replace(call, id=f"{call.id}_{len(messages)}") for call in calls]
        message = replace(output.message, content=said, tool_calls=calls)
        message.step = output.message.step
        return replace(output, completion=said, message=message)
    return output


def _as_text(messages: list[ChatMessage], tools: list[Json]) -> list[ChatMessage]:
    listed = "\n".join(json.dumps(tool, ensure_ascii=False) for tool in tools)
    instructions = _INSTRUCTIONS.format(tools=listed)
    if messages and messages[0].role == "system":
        instructions, messages = f"{messages[0].text}\n\n{instructions}", messages[1:]
    sent = [ChatMessage("system", instructions)]
    for message in messages:
        if message.tool_calls:
            parts = [message.text, *map(write_call, message.tool_calls)]
            sent.append(ChatMessage("assistant", "\n".join(parts).strip()))
        elif message.role == "tool":
            # One user turn for all the results, because many chat templates insist on alternation.
            earlier = f"{sent.pop().text}\n" if sent[-1].role == "user" else ""
            sent.append(
                ChatMessage("user", f"{earlier}<tool_result>\n{message.text}\n</tool_result>")
            )
        else:
            sent.append(message)
    return sent
