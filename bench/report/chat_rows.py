"""An attempt as rows for fine-tuning, in the layout of Chat Completions."""

from collections.abc import Iterator, Sequence

from bench.core.openai_layout import openai_call
from bench.core.records import ChatMessage, Json, StoredAttempt
from bench.core.sent_messages import context_of


def chat_rows(attempt: StoredAttempt) -> Iterator[Json]:
    """One for each conversation, as the model saw it, up to its last reply."""
    assert attempt.state
    messages, tools = attempt.state.messages, tools_of(attempt)
    for positions in _conversations(messages):
        said = [_message(messages[position]) for position in positions]
        yield {"messages": said, **({"tools": tools} if tools else {}), **about(attempt)}


def about(attempt: StoredAttempt) -> Json:
    score = attempt.score
    verdict = {"outcome": score and score.outcome, "scores": score.value if score else {}}
    return {**attempt.key._asdict(), **verdict}


def tools_of(attempt: StoredAttempt) -> list[Json]:
    added = attempt.state.metadata.get("tools") if attempt.state else None
    tools = [*(attempt.sample.tools or ()), *(added if isinstance(added, list) else ())]
    functions = (tool.get("function", tool) for tool in tools if isinstance(tool, dict))
    return [{"type": "function", "function": function} for function in functions]


def _conversations(messages: Sequence[ChatMessage]) -> list[list[int]]:
    replies = [n for n, message in enumerate(messages) if message.role == "assistant"]
    found: list[list[int]] = []
    # Where steps are recorded, a message that has none is not the model's own.
    for position in [n for n in replies if messages[n].step] or replies[-1:]:
        chain = [*context_of(messages, position), position]
        found = [earlier for earlier in found if chain[: len(earlier)] != earlier] + [chain]
    return found


def _message(message: ChatMessage) -> Json:
    written = message.to_json()
    if reasoning := written.pop("reasoning", None):
        written["reasoning_content"] = reasoning
    if message.tool_calls:
        written["tool_calls"] = list(map(openai_call, message.tool_calls))
    return written
