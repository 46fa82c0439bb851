"""What to show of a problem and of an attempt, in order. The terminal and the pages draw it."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from bench.core.environment_scorer import DIFF
from bench.core.records import Json, Sample, Score, StoredAttempt, TaskState
from bench.report.kept_files import logs_of
from bench.report.listed_tests import tests_view, way_of_running
from bench.report.messages import message_view, transcript_view
from bench.report.remarks import token_split
from bench.report.text import as_text, counted, duration, without_colours
from bench.store.queries import current_gradings
from bench.store.reader import StoredRun

TESTS_OUTPUT = "The tests' output"

_TEST_KEYS = ("test", "input", "expected", "actual", "traceback", "output")
_LONGEST_QUESTION = 2000
_MOST_LOGS = 8
_LONGEST_LOG = 8 << 10


class Section(NamedTuple):
    title: str
    kind: Literal["text", "code", "diff", "output", "fields", "messages", "tests"]
    body: Any
    """Pairs of texts for `fields`, `message_view`s, a `tests_view`, or else text."""


def code_benchmarks(run: StoredRun) -> set[str]:
    return {name for name, grading in current_gradings(run).items() if grading["sandbox"]}


def problem_view(sample: Sample, *, is_code: bool, brief_tools: bool = False) -> Json:
    sections = [Section("Prompt", "messages", [message_view(message) for message in sample.input])]
    tools = [tool.get("function", tool) for tool in sample.tools or ()]
    if tools and brief_tools:
        sections.append(Section("Tools", "text", "\n".join(map(_signature, tools))))
    elif tools:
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


def _signature(tool: Json) -> str:
    schema = tool.get("parameters")
    names = schema.get("properties") if isinstance(schema, dict) else None
    return f"{tool.get('name', '')}({', '.join(names if isinstance(names, dict) else ())})"


def is_by_agent(attempt: StoredAttempt) -> bool:
    return bool(attempt.state and "steps" in attempt.state.metadata)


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
    if isinstance(steps := state.metadata.get("steps"), int) and steps:
        yield counted(steps, "step")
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
    printed = details.pop("output", "") if is_by_agent(attempt) and not is_code else ""
    test = [(key, as_text(details.pop(key))) for key in _TEST_KEYS if key in details]
    if test := [pair for pair in test if pair != ("output", "")]:
        yield Section("Test" if is_code else "Check", "fields", test)
    if score.tests:
        yield Section("Each test", "tests", tests_view(score.tests, most_tests))
    if printed:
        yield Section(TESTS_OUTPUT, "output", without_colours(as_text(printed)))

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
        yield from _work(attempt.state)
    yield from _logs(attempt)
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
        yield Section("Transcript", "messages", transcript_view(said))
    elif message.tool_calls or not isinstance(message.content, str):
        yield Section("Reply", "messages", [message_view(message)])
    else:
        if message.reasoning:
            yield Section("Reasoning", "text", message.reasoning)
        yield Section("Reply", "code" if is_bare_code else "text", state.output.completion)


def _work(state: TaskState) -> Iterator[Section]:
    """What an agent has left, besides its transcript."""
    if DIFF in state.artifacts:
        yield Section("Changes", "diff", state.artifacts[DIFF].decode(errors="replace"))
    if printed := state.metadata.get("agent_output"):
        status = state.metadata.get("agent_exit_status")
        title = "The agent's output" + (f", with exit status {status}" if status else "")
        yield Section(title, "output", without_colours(as_text(printed)))
    if names := state.metadata.get("left_out_of_calls"):
        yield Section("Left out of the agent's calls", "text", as_text(names))


def _logs(attempt: StoredAttempt) -> Iterator[Section]:
    for name, content in logs_of(attempt, _MOST_LOGS):
        is_text = b"\0" not in content
        text = without_colours(content[:_LONGEST_LOG].decode(errors="replace")) if is_text else ""
        if len(content) > _LONGEST_LOG or not is_text:
            text += f"\n[{len(content):,} bytes in all, which `bench export --format files` gives]"
        yield Section(f"Log: {name}", "output", text.lstrip("\n"))
