"""Asks the model for an agent's next step, with tools in either form."""

import json
from copy import copy

from bench.core.model import AttemptModel
from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall
from bench.solvers import text_protocol


def ask(
    model: AttemptModel, messages: list[ChatMessage], tools: list[Json], *, in_text: bool
) -> ModelOutput:
    if in_text:
        return text_protocol.generate(model, messages, tools)
    return model.generate(list(map(_sendable, messages)), tools or None)


def _sendable(message: ChatMessage) -> ChatMessage:
    """Servers parse the calls in a history, and would refuse all of it for one malformed call."""

    def mended(call: ToolCall) -> ToolCall:
        try:
            arguments = call.arguments if isinstance(json.loads(call.arguments), dict) else "{}"
        except (ValueError, RecursionError):
            arguments = "{}"
        return ToolCall(call.id, call.name or "unnamed", arguments)

    sent = copy(message)
    sent.tool_calls = list(map(mended, message.tool_calls))
    return sent
