"""The parts of a conversation's reward, each worked out from its transcript."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from bench.benchmarks.tau2_bench.domain import Domain, changes_in, tools_of
from bench.core.records import ChatMessage, Json, ToolCall
from bench.reading.thinking import without_thinking
from bench.reading.verdicts import find_choice
from bench.scorers.judge import Judge
from bench.solvers.tools import Toolbox, ToolError, parse_arguments

_JUDGE_PROMPT = """\
Here is a conversation between a company's agent and a customer.

<conversation>
{conversation}
</conversation>

Does the conversation bear out this expectation?

<expectation>
{assertion}
</expectation>

Give your reasons in a sentence or two. {ending}"""
_ENDING = "End with a line that holds only Yes or No."


class Part(NamedTuple):
    name: str
    faults: list[str]
    """Empty if the part is earned."""


def calls_made(transcript: list[ChatMessage]) -> Iterator[ToolCall]:
    """The calls that were carried out. A limit may have come before the last few."""
    waiting: list[ToolCall] = []
    for message in transcript:
        if message.tool_calls:
            waiting = list(message.tool_calls)
        elif message.role == "tool":
            call = next((call for call in waiting if call.id == message.tool_call_id), None)
            if call:
                waiting.remove(call)
                yield call


def changes_after(calls: Iterable[ToolCall], domain: Domain) -> dict[str, Json]:
    tools = Toolbox(*tools_of(domain))
    for call in calls:
        with suppress(ToolError):
            tools.call(call)
    return changes_in(domain)


def as_call(action: Json) -> ToolCall:
    return ToolCall("", action["name"], json.dumps(action["arguments"]))


def differences(actual: dict[str, Json], expected: dict[str, Json]) -> list[str]:
    faults = []
    for key in {**expected, **actual}:
        if key not in actual:
            faults.append(f"{key} should have been changed")
        elif key not in expected:
            faults.append(f"{key} should not have been changed")
        elif actual[key] != expected[key]:
            fields = {**expected[key], **actual[key]}
            wrong = [f for f in fields if actual[key].get(f) != expected[key].get(f)]
            faults.append(f"{key} has the wrong {', '.join(wrong)}")
    return faults


def communicated(transcript: list[ChatMessage], facts: list[str], name: str) -> Part:
    said = [_words(m).lower().replace(",", "") for m in transcript if m.role == "assistant"]
    untold = [fact for fact in facts if not any(fact.lower() in words for words in said)]
    return Part(name, [f"the agent never said {fact!r}" for fact in untold])


def actions_taken(calls: list[ToolCall], actions: list[Json]) -> Part:
    def is_match(call: ToolCall, action: Json) -> bool:
        try:
            given = parse_arguments(call)
        except ToolError:
            return False
        compared = given if action.get("compare_args") is None else action["compare_args"]
        same = all(given.get(key) == action["arguments"].get(key) for key in compared)
        return same and call.name == action["name"]

    missed = [action for action in actions if not any(is_match(call, action) for call in calls)]
    return Part("action", [f"{action['name']} was not called as expected" for action in missed])


def judged(
    transcript: list[ChatMessage],
    assertions: list[str],
    judge: Judge,
    about: str,
    exchanges: list[Json],
) -> Part:
    conversation = "\n\n".join(_line(m) for m in transcript if m.role != "system")

    def is_met(assertion: str) -> bool:
        verdict = judge.verdict(
            _JUDGE_PROMPT.format(conversation=conversation, assertion=assertion, ending=_ENDING),
            lambda reply: find_choice(reply, ["Yes", "No"], conversation, last=True),
            reminder=_ENDING,
            about=about,
            exchanges=exchanges,
        )
        return verdict == "Yes"

    unmet = [assertion for assertion in assertions if not is_met(assertion)]
    return Part("nl_assertion", [f"the judge says no to {assertion!r}" for assertion in unmet])


def _words(message: ChatMessage) -> str:
    return without_thinking(message.text)


def _line(message: ChatMessage) -> str:
    speaker = {"assistant": "Agent", "user": "Customer"}.get(message.role, "Tool result")
    calls = [f"[calls {call.name} with {call.arguments}]" for call in message.tool_calls]
    return f"{speaker}: {' '.join([_words(message), *calls]).strip()}"
