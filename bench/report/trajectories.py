"""An attempt as a trajectory in ATIF, Harbor's Agent Trajectory Interchange Format."""

import json
import re
from contextlib import suppress

from bench.core.records import ChatMessage, Json, StoredAttempt, ToolCall, Usage
from bench.core.sent_messages import notes_of
from bench.report.chat_rows import about, tools_of

_VERSION = "ATIF-v1.8"
_IMAGE = re.compile(r"data:(image/(?:jpeg|png|gif|webp))[;,]")


def trajectory(attempt: StoredAttempt, run: Json) -> Json:
    """`run` is the run's own record."""
    state, config = attempt.state, run["config"]
    assert state
    steps: list[Json] = []
    for message in state.messages:
        if message.role == "tool" and steps and steps[-1]["source"] == "agent":
            _observe(steps[-1], message)
        else:
            is_only_reply = not message.step and message == state.output.message
            usage = state.output.usage if is_only_reply and "steps" not in state.metadata else None
            steps.append({"step_id": len(steps) + 1, **_step(message, usage)})
    agent = {
        "name": config.get("agent") or config.get("agent_command") or "bench",
        "version": run["versions"].get("bench", "unknown"),
        "model_name": run["model"],
        "tool_definitions": tools_of(attempt) or None,
    }
    totals = {f"total_{name}": count for name, count in _tokens(state.output.usage).items()}
    return {
        "schema_version": _VERSION,
        "session_id": "/".join([run["id"], *map(str, attempt.key)]),
        "agent": _given(agent),
        "steps": steps,
        "final_metrics": {**totals, "total_steps": len(steps)},
        "extra": {
            **about(attempt),
            "stop_reason": state.output.stop_reason,
            "tags": run["tags"] or {},
        },
    }


def _step(message: ChatMessage, usage: Usage | None) -> Json:
    extra = _given({"seconds": message.step and message.step.seconds, **notes_of(message)})
    step = {"message": _content(message), **_given({"extra": extra})}
    if message.role != "assistant":
        return {"source": "system" if message.role == "system" else "user", **step}
    models = {
        "reasoning_content": message.reasoning,
        "tool_calls": list(map(_call, message.tool_calls)),
        "metrics": _tokens(message.step.usage if message.step else usage),
    }
    return {"source": "agent", **step, **_given(models)}


def _observe(step: Json, message: ChatMessage) -> None:
    known = {call["tool_call_id"] for call in step.get("tool_calls", ())}
    source = {"source_call_id": message.tool_call_id} if message.tool_call_id in known else {}
    results = step.setdefault("observation", {"results": []})["results"]
    results.append({**source, "content": _content(message)})


def _call(call: ToolCall) -> Json:
    named = {"tool_call_id": call.id, "function_name": call.name}
    with suppress(ValueError, RecursionError):
        if isinstance(arguments := json.loads(call.arguments), dict):
            # Raises for half of a surrogate pair and for NaN, which other readers of JSON refuse.
            json.dumps(arguments, ensure_ascii=False, allow_nan=False).encode()
            return {**named, "arguments": arguments}
    return {**named, "arguments": {}, "extra": {"written": call.arguments}}


def _content(message: ChatMessage) -> str | list[Json]:
    if isinstance(message.content, str) or not message.has_images:
        return message.text
    return list(map(_part, message.content))


def _part(part: Json) -> Json:
    image = part.get("image_url")
    url = str(image.get("url") if isinstance(image, dict) else image or "")
    if found := _IMAGE.match(url):
        return {"type": "image", "source": {"media_type": found[1], "path": url}}
    return {"type": "text", "text": str(part.get("text", f"[{part.get('type')} {url[:200]}]"))}


def _tokens(usage: Usage | None) -> Json:
    if not usage:
        return {}
    counts = {"prompt": usage.input_tokens, "completion": usage.output_tokens}
    return {f"{name}_tokens": n for name, n in {**counts, "cached": usage.cached_tokens}.items()}


def _given(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value}
