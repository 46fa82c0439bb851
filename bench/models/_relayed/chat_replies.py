"""Writes a reply as Chat Completions does, for a model that is not behind such an API."""

import json
import os
import time

from bench.core.openai_layout import openai_call
from bench.core.records import Json, ModelOutput


def whole(output: ModelOutput, model: str) -> bytes:
    return json.dumps(_reply(output, model, "chat.completion", "message")).encode()


def streamed(output: ModelOutput, model: str) -> bytes:
    chunk = _reply(output, model, "chat.completion.chunk", "delta")
    return f"data: {json.dumps(chunk)}\n\ndata: [DONE]\n\n".encode()


def _reply(output: ModelOutput, model: str, kind: str, field: str) -> Json:
    message: Json = {"role": "assistant", "content": output.completion}
    for index, call in enumerate(output.message.tool_calls):
        message.setdefault("tool_calls", []).append({"index": index, **openai_call(call)})
    usual = "tool_calls" if output.message.tool_calls else "stop"
    finish = "length" if output.stop_reason == "length" else usual
    usage = output.usage and {
        "prompt_tokens": output.usage.input_tokens,
        "completion_tokens": output.usage.output_tokens,
        "total_tokens": output.usage.input_tokens + output.usage.output_tokens,
    }
    return {
        "id": f"chatcmpl-{os.urandom(8).hex()}",
        "object": kind,
        "created": int(time.time()),
        "model": model,
        "choices": [{"index": 0, field: message, "finish_reason": finish}],
        "usage": usage,
    }
