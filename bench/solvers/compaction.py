"""The messages with which the model sums its conversation up, and then goes on from there."""

from collections.abc import Sequence

from bench.core import sent_messages
from bench.core.records import ChatMessage, Step
from bench.solvers.tools import clipped

_ASK = """\
Below is the record of a task that you are working on. It has grown too long, and your notes will \
take its place. Write them now: what has been done, what was learnt, the exact names, paths and \
values that matter, what failed, and what is left to do. The task itself will be shown again.

{record}"""
_GO_ON = """\
{task}

You have already worked on this. These are your notes so far. Go on from there.

{notes}"""


def record_of(messages: Sequence[ChatMessage]) -> str:
    """As text, since a model that is sent calls tends to make another."""
    lines: list[str] = []
    for message in messages:
        lines += filter(None, [f"[{message.role}]", message.text])
        lines += [f"{call.name} {call.arguments}" for call in message.tool_calls]
    return "\n".join(lines)


def request(record: str, most_bytes: int) -> ChatMessage:
    return _marked(ChatMessage("user", _ASK.format(record=clipped(record, most_bytes))))


def continuation(task: ChatMessage, notes: str) -> ChatMessage:
    """One message, because many chat templates insist on alternation."""
    text = _GO_ON.format(task=task.text, notes=notes)
    images = [] if isinstance(task.content, str) else [p for p in task.content if "text" not in p]
    return _marked(
        ChatMessage("user", [{"type": "text", "text": text}, *images] if images else text)
    )


def _marked(message: ChatMessage) -> ChatMessage:
    message.step = Step()
    sent_messages.note(message, compaction=True)
    return message
