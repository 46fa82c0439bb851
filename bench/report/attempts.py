"""What to show of a problem and of an attempt, in order. The terminal and the pages draw it."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from bench.core.records import ChatMessage, Json, Sample, Score, StoredAttempt, TaskState
from bench.report.listed_tests import tests_view, way_of_running
from bench.report.remarks import token_split
from bench.report.text import as_text, duration
from bench.store.queries import current_gradings
from bench.store.reader import StoredRun

_TEST_KEYS = ("test", "input", "expected", "actual", "traceback", "output")
_LONGEST_QUESTION = 2000


class Section(NamedTuple):
    title: str
    kind: Literal["text", "code", "fields", "messages", "tests"]
    body: Any
    """Text for `text` and `code`, pairs of texts for `fields`, or `_message`s or a `tests_view`."""


def code_benchmarks(run: StoredRun) -> set[str]:
    return {name for name, grading in current_gradings(run).items() if grading["sandbox"]}


def problem_view(sample: Sample, *, is_code: bool) -> Json:
    sections = [Section("Prompt", "messages", [_message(message) for message in sample.input])]
    if sample.tools:
        tools = [tool.get("function", tool) for tool in sample.tools]
        described = [(as_text(tool.get("name", "")), as_text(tool)) for tool in tools]
        sections.append(Section("Tools", "fields", described))
    targets = sample.target if isinstance(sample.target, list) else [sample.target]
    if gold := "\n".join(map(as_text, targets)):
        sections.append(Section("Gold answer", "code" if is_code else "text", gold))
    # A prompt can bury its question under instructions and examples.
    is_brief = not is_code and len(sample.question) <= _LONGEST_QUESTION
    return {
        "language": as_text(sample.metadata.get("language", "python")),
        "question": sample.question if is_brief else None,
        "sections": sections,
    }


def attempt_view(attempt: StoredAttempt, *, is_code: bool, most_tests: int | None = None) -> Json:
    score, state = attempt.score or Score(), attempt.state
    return {
        "repeat": attempt.key.repeat,
        "outcome": score.outcome or ("left out" if attempt.left_out else "pending"),
        "explanation": attempt.left_out or score.explanation,
        "facts": list(_facts(score, state)),
        "sections": list(_sections(attempt, score, is_code, most_tests)),
    }


def _facts(score: Score, state: TaskState | None) -> Iterator[str]:
    for name, value in score.value.items():
        yield f"{name} {value:.4g}"
    if way := way_of_running(score.metadata):
        yield way
    if state is None:
        return
    output = state.output
    if output.usage:
        yield token_split(output.usage, " tokens")
    if output.seconds >= 0.05:
        yield duration(output.seconds)
    if output.stop_reason != "stop":
        yield f"stop reason: {output.stop_reason}"
    if not state.completed:
        yield "unfinished"


def _sections(
    attempt: StoredAttempt, score: Score, is_code: bool, most_tests: int | None
) -> Iterator[Section]:
    details = dict(score.metadata)
    if way_of_running(details):
        del details["tests_ran"]
    verdicts = details.pop("judge") if _is_judge_record(details.get("judge")) else []
    test = [(key, as_text(details.pop(key))) for key in _TEST_KEYS if key in details]
    if test := [pair for pair in test if pair != ("output", "")]:
        yield Section("Test" if is_code else "Check", "fields", test)
    if score.tests:
        yield Section("Each test", "tests", tests_view(score.tests, most_tests))

    extracted = score.extracted_prediction
    reply = attempt.state.output.completion if attempt.state else ""
    is_short = not is_code and len(extracted) <= 200 and "\n" not in extracted
    target = attempt.sample.target
    if extracted and is_short and (target or extracted != reply):
        gold = target if isinstance(target, list) else [target]
        answers = [("extracted", extracted), *(("gold", as_text(one)) for one in gold if one)]
        yield Section("Answer", "fields", answers)
    if attempt.state:
        yield from _reply(attempt.state, is_bare_code=is_code and extracted == reply)
    if extracted and not is_short and extracted != reply:
        yield Section("Extracted answer", "code" if is_code else "text", extracted)

    for number, verdict in enumerate(verdicts, start=1):
        title = f"Judge, call {number}" if len(verdicts) > 1 else "Judge"
        yield Section(title, "text", as_text(verdict["reply"]))
        yield Section(f"{title}'s prompt", "text", as_text(verdict["prompt"]))
    if details:
        yield Section("Details", "fields", [(key, as_text(v)) for key, v in details.items()])


def _is_judge_record(value: object) -> bool:
    return isinstance(value, list) and all(
        isinstance(call, dict) and call.keys() >= {"prompt", "reply"} for call in value
    )


def _reply(state: TaskState, *, is_bare_code: bool) -> Iterator[Section]:
    prompt, message = state.sample.input, state.output.message
    follows_prompt = state.messages[: len(prompt)] == prompt
    said = state.messages[len(prompt) :] if follows_prompt else state.messages
    if said and said != [message]:
        yield Section("Transcript", "messages", [_message(turn) for turn in said])
    elif message.tool_calls or not isinstance(message.content, str):
        yield Section("Reply", "messages", [_message(message)])
    else:
        if message.reasoning:
            yield Section("Reasoning", "text", message.reasoning)
        yield Section("Reply", "code" if is_bare_code else "text", state.output.completion)


def _message(message: ChatMessage) -> Json:
    parts = [] if isinstance(message.content, str) else message.content
    optional = {
        "name": message.name,
        "reasoning": message.reasoning,
        "calls": [(call.name, call.arguments) for call in message.tool_calls],
        "media": [_address(part) for part in parts if "text" not in part],
    }
    return {"role": message.role, "text": message.text, **{k: v for k, v in optional.items() if v}}


def _address(part: object) -> str:
    """An image's URL, or else the name of the part's type."""
    if not isinstance(part, dict):
        return as_text(part)
    image = part.get("image_url")
    return str((image.get("url") if isinstance(image, dict) else image) or part.get("type"))
