"""Converts between records and table rows."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from bench.core.large_problems import artifact_hashes
from bench.core.model import new_state
from bench.core.outcomes import short_vote
from bench.core.records import (
    AttemptKey,
    ChatMessage,
    Json,
    ModelOutput,
    Outcome,
    Sample,
    Score,
    Step,
    TaskState,
    ToolCall,
    Usage,
    as_messages,
)
from bench.core.store import Problem, Reply

Row = Mapping[Any, Any]

# A text longer than this is not copied into a review. Shorter ones are, which keeps SQL simple.
LONG_TEXT = 4096
USAGE_COLUMNS = tuple(vars(Usage()))


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


def problem_row(problem: Problem) -> Json:
    sample = problem.sample
    return {
        "subset": problem.subset,
        "problem_id": sample.id,
        "repeats": problem.repeats,
        "question": sample.question,
        "prompt": [message.to_json() for message in sample.input],
        "target": sample.target,
        "choices": sample.choices,
        "tools": sample.tools,
        "subset_key": sample.subset_key,
        "details": sample.metadata,
        "artifacts": artifact_hashes(sample) or None,
    }


def problem_from(row: Row) -> Problem:
    sample = Sample(
        input=as_messages(row["prompt"]),
        target=row["target"],
        choices=row["choices"],
        subset_key=row["subset_key"],
        metadata=row["details"],
        tools=row["tools"],
        id=row["problem_id"],
        question=row["question"],
    )
    return Problem(row["subset"], sample, row["repeats"])


def reply_row(reply: Reply) -> Json:
    """For a failure, only the columns that say so: a checkpoint before it stays."""
    row = {"seed": reply.seed, "created_at": now(), "finished": False, "error": reply.error}
    if reply.state is None:
        return row
    state, output = reply.state, reply.state.output
    step = output.message.step
    if step is None and state.messages and state.messages[-1] == output.message:
        step = state.messages[-1].step
    step_row = _step_row(step) if step else {}
    provider_fields = step_row.pop("provider_fields", None)
    details = {
        "content": output.message.content if output.message.content != output.completion else None,
        "tool_calls": [vars(call) for call in output.message.tool_calls],
        "output": output.metadata,
        "state": state.metadata,
        "step": step_row,
    }
    return {
        **row,
        "finished": state.completed,
        "text": output.completion,
        "reasoning": output.message.reasoning,
        "stop_reason": output.stop_reason,
        **_usage_row(output.usage),
        "seconds": output.seconds,
        "details": {name: value for name, value in details.items() if value} or None,
        "provider_fields": provider_fields,
    }


def message_row(message: ChatMessage) -> Json:
    return {"body": message.to_json(), **_step_row(message.step)}


def message_from(row: Row) -> ChatMessage:
    message = ChatMessage.from_json(row["body"])
    message.step = _step_from(row)
    return message


def _step_row(step: Step | None) -> Json:
    return {
        **_usage_row(step.usage if step else None),
        "seconds": step and step.seconds,
        "stop_reason": step and step.stop_reason,
        "provider_fields": (step and step.provider_fields) or None,
    }


def _step_from(row: Row) -> Step | None:
    if row["seconds"] is None:
        return None
    return Step(_usage_from(row), row["seconds"], row["stop_reason"], row["provider_fields"] or {})


def _usage_row(usage: Usage | None) -> Json:
    return {**dict.fromkeys(USAGE_COLUMNS), **(usage.to_json() if usage else {})}


def _usage_from(row: Row) -> Usage | None:
    if None in (row["input_tokens"], row["output_tokens"]):
        return None
    return Usage(*(row.get(name) or 0 for name in USAGE_COLUMNS))


def state_from(
    row: Row, model: str, key: AttemptKey, sample: Sample, after_prompt: Sequence[ChatMessage]
) -> TaskState | None:
    if row["text"] is None:
        return None
    details: Json = row["details"] or {}
    calls = [ToolCall(**call) for call in details.get("tool_calls", ())]
    message = ChatMessage(
        "assistant", details.get("content") or row["text"], row["reasoning"], calls
    )
    if "step" in details:
        message.step = _step_from({**details["step"], "provider_fields": row["provider_fields"]})
    usage = _usage_from(row)
    output = ModelOutput(
        row["text"], message, row["stop_reason"], usage, row["seconds"], details.get("output", {})
    )
    if row["prompt_messages"] is None:
        messages = [*sample.input, message]
    else:
        messages = [*sample.input[: row["prompt_messages"]], *after_prompt]
    state = new_state(model, key, sample, messages, output)
    state.completed = row["finished"]
    state.metadata = details.get("state", {})
    return state


def review_row(score: Score) -> Json:
    extracted = score.extracted_prediction
    vote_is_extracted = len(extracted) > LONG_TEXT and score.vote == extracted
    return {
        "outcome": str(score.outcome),
        "scores": score.value,
        "vote_is_extracted": vote_is_extracted,
        "vote": None if vote_is_extracted else short_vote(score.vote),
        "extracted": extracted,
        "explanation": score.explanation or "",
        "details": score.metadata,
        "tests": score.tests or None,
    }


def score_from(reply: Row, review: Row | None) -> Score | None:
    if reply["error"] is not None:
        return Score(outcome=Outcome.ERROR, explanation=reply["error"])
    if review is None:
        return None
    extracted = reply["text"] if review["extracted"] is None else review["extracted"]
    return Score(
        value=review["scores"],
        extracted_prediction=extracted,
        prediction=reply["text"],
        metadata=review["details"],
        explanation=review["explanation"],
        outcome=Outcome(review["outcome"]),
        vote=extracted if review["vote_is_extracted"] else review["vote"],
        tests=review["tests"] or [],
    )


def environment_row(description: Json) -> Json | None:
    """None for a sandbox that does not list its packages."""
    found = description.get("environment")
    if not isinstance(found, dict):
        return None
    rest = {**description, **found}
    for key in ("environment", "workers", "name", "packages"):
        rest.pop(key, None)
    return {"name": found["name"], "packages": found["packages"], "details": rest}
