"""Attempts as the JSON that other programs read."""

import json

import pydantic_core

from bench.core.records import Json, Score, StoredAttempt


def json_line(value: object) -> bytes:
    """Strict JSON in UTF-8, with null for NaN, several times faster than the json module."""
    try:
        return pydantic_core.to_json(value, inf_nan_mode="null") + b"\n"
    except (pydantic_core.PydanticSerializationError, UnicodeError):  # It holds a lone surrogate.
        finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
        return json.dumps(finite).encode() + b"\n"


def attempt_row(attempt: StoredAttempt) -> Json:
    """The outcome is null for a reply that has not been graded yet."""
    score, output = attempt.score, attempt.state and attempt.state.output
    return {
        **attempt.key._asdict(),
        "outcome": score and score.outcome,
        "scores": score.value if score else {},
        "reply": output and output.completion,
        "extracted": score and score.extracted_prediction,
        "explanation": score and score.explanation,
        "details": score.metadata if score else {},
        "reasoning": output and output.message.reasoning,
        "tool_calls": [vars(call) for call in output.message.tool_calls] if output else [],
        "stop_reason": output and output.stop_reason,
        "usage": output and output.usage and output.usage.to_json(),
        "reasoning_tokens": output and output.usage and output.usage.reasoning_tokens,
        "seed": attempt.seed,
        "prompt": [message.to_json() for message in attempt.sample.input],
        "target": attempt.sample.target,
        "choices": attempt.sample.choices,
        "transcript": _transcript(attempt),
        **tests_of(score),
        **({"left_out": attempt.left_out} if attempt.left_out else {}),
    }


def tests_of(score: Score | None) -> Json:
    """The key `tests`, for a review that lists them."""
    return {"tests": score.tests} if score and score.tests else {}


def _transcript(attempt: StoredAttempt) -> list[Json] | None:
    """None where it would only repeat the prompt and the reply."""
    state = attempt.state
    if state is None or state.messages == [*attempt.sample.input, state.output.message]:
        return None
    return [message.to_json() for message in state.messages]
