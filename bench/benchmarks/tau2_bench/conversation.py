"""How a conversation goes: with a user, from the task's own actions, or as it was saved."""

import json
from collections.abc import Callable

from bench.core.errors import AttemptError
from bench.core.records import ChatMessage, Json, ToolCall
from bench.solvers.session import AgentSession

GREETING = "Hello! What can I do for you?"
USER_STOP = "user_stop"

_MOST_TURNS = 1000  # For an agent that calls no model, and so never uses up its steps.
_STOP = "###STOP###"
_ENDINGS = (_STOP, "###TRANSFER###", "###OUT-OF-SCOPE###")
_HEADINGS = {
    "domain": "Business",
    "reason_for_call": "Why you are calling",
    "known_info": "What you know",
    "unknown_info": "What you do not know",
    "task_instructions": "How to behave",
}

User = Callable[[list[ChatMessage]], str]


def scenario_text(scenario: Json) -> str:
    parts = {"Who you are": scenario.get("persona")}
    if isinstance(instructions := scenario["instructions"], dict):
        parts |= {heading: instructions.get(key) for key, heading in _HEADINGS.items()}
    else:
        parts["What to do"] = instructions
    return "\n\n".join(f"{heading}:\n{text}" for heading, text in parts.items() if text)


def one_question(question: str) -> User:
    """A user who needs no model: they say why they call, and hang up after the answer."""
    return lambda transcript: _STOP if any(m.role == "user" for m in transcript) else question


def converse(session: AgentSession, user: User, agent: Callable[[AgentSession], None]) -> str:
    for _ in range(_MOST_TURNS):
        with session.off_the_clock():
            words = user(session.messages)
        session.add_message(words)
        if _is_ending(words):
            return USER_STOP
        agent(session)
        if session.messages[-1].role != "assistant":
            raise AttemptError("The agent returned without a message for the user.")
    return "max_steps"


def act_out(actions: list[Json], session: AgentSession) -> None:
    for action in actions:
        session.call(action["name"], **action["arguments"])
    session.generate()


def replay(saved: str, session: AgentSession) -> str:
    """Go through a saved conversation. Its tool calls are run again, and its results ignored."""
    try:
        messages = [_message(entry) for entry in json.loads(saved)]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise AttemptError(
            "A saved reply to tau2_bench must be a conversation: a list in the field `messages`."
        ) from None
    spoken = [message for message in messages if message.role in ("user", "assistant")]
    is_greeting = spoken and spoken[0].role == "assistant" and not spoken[0].tool_calls
    for message in spoken[1:] if is_greeting else spoken:
        session.add_message(message)
        if message.tool_calls:
            session.run(message.tool_calls)
        elif message.role == "user" and _is_ending(message.text):
            return USER_STOP
    return "unfinished"


def _is_ending(words: str) -> bool:
    return any(ending in words for ending in _ENDINGS)


def _message(entry: Json) -> ChatMessage:
    """From tau2-bench's layout, OpenAI's or ours."""
    calls: list[ToolCall] = []
    for call in entry.get("tool_calls") or ():
        function = call.get("function", call)
        arguments = function["arguments"]
        text = arguments if isinstance(arguments, str) else json.dumps(arguments)
        calls.append(ToolCall(call.get("id") or f"call_{len(calls)}", function["name"], text))
    return ChatMessage(entry["role"], entry.get("content") or "", tool_calls=calls)
