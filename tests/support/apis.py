"""Strict servers for the three APIs. Each speaks for a model that reasons before every step.

A request must fit the SDK's own types, and hold each earlier step as the server signed it.
Replies are checked against the SDK's types too, so that the tests do not invent a format.
"""

import hashlib
import json
from dataclasses import dataclass, field

from anthropic import types as messages
from openai.types import chat, responses
from pydantic import TypeAdapter

from tests.support.endpoint import Response, Stream, failure
from tests.support.sdk_types import misfit

INPUT, CACHED, OUTPUT, REASONING = 100, 60, 30, 20
"""The tokens of each call."""


@dataclass
class Turn:
    text: str = ""
    calls: list = field(default_factory=list)
    """Each is a name and its arguments."""
    is_cut_off: bool = False


def thought(step):
    return f"Step {step} — “naïve”\u2028but right.\n"


def signature(step):
    return hashlib.sha256(thought(step).encode()).hexdigest()


def in_pieces(text):
    return [text[start : start + 7] for start in range(0, len(text), 7)]


class Api:
    """A script for `serve`, which gives these turns in each conversation."""

    def __init__(self, *turns):
        self.turns = [Turn(turn) if isinstance(turn, str) else turn for turn in turns]

    def __call__(self, call):
        if not call.path.endswith(f"/v1{self.route}"):
            return failure(404, f"no route {call.path}")
        if fault := misfit(self.standard_part(call.body), self.request_type):
            return failure(400, fault)
        steps = self.steps_in(call.body)
        for number, step in enumerate(steps):
            if not self.is_as_signed(step, number):
                return failure(400, f"step {number} lacks its signature")
        whole = self.reply(len(steps))
        self.reply_type.model_validate(whole)
        if not call.body.get("stream"):
            return Response(whole)
        events = list(self.events(whole))
        TypeAdapter(list[self.event_type]).validate_python(events)
        return Stream(events, done=self.route == ChatApi.route)

    def standard_part(self, body):
        return body

    def turn(self, step):
        turn = self.turns[min(step, len(self.turns) - 1)]
        return turn, [(f"call_{step}_{n}", *call) for n, call in enumerate(turn.calls)]


class ChatApi(Api):
    """With DeepSeek's `reasoning_content`, and Gemini's signature on each call."""

    eval_type, route = "openai_api", "/chat/completions"
    request_type = chat.CompletionCreateParams
    reply_type, event_type = chat.ChatCompletion, chat.ChatCompletionChunk

    def standard_part(self, body):
        own = ("reasoning_content", "extra_content")
        without_own = lambda pairs: {name: v for name, v in pairs if name not in own}  # noqa: E731
        return json.loads(json.dumps(body), object_pairs_hook=without_own)

    def steps_in(self, body):
        return [message for message in body["messages"] if message["role"] == "assistant"]

    def is_as_signed(self, step, number):
        return step == self.reply(number)["choices"][0]["message"]

    def reply(self, step):
        turn, calls = self.turn(step)
        message = {"role": "assistant", "content": turn.text or None}
        message["reasoning_content"] = thought(step)
        for id, name, arguments in calls:
            call = {"id": id, "type": "function"}
            call["function"] = {"name": name, "arguments": json.dumps(arguments)}
            call["extra_content"] = {"google": {"thought_signature": signature(step)}}
            message.setdefault("tool_calls", []).append(call)
        finish = "length" if turn.is_cut_off else "tool_calls" if calls else "stop"
        return {
            "id": "c",
            "created": 0,
            "model": "m",
            "object": "chat.completion",
            "choices": [{"index": 0, "message": message, "finish_reason": finish}],
            "usage": {
                "prompt_tokens": INPUT,
                "completion_tokens": OUTPUT,
                "total_tokens": INPUT + OUTPUT,
                "prompt_tokens_details": {"cached_tokens": CACHED},
                "completion_tokens_details": {"reasoning_tokens": REASONING},
            },
        }

    def events(self, whole):
        [choice] = whole["choices"]
        message = choice["message"]
        deltas = [{"role": "assistant"}]
        for name in ("reasoning_content", "content"):
            deltas += [{name: piece} for piece in in_pieces(message[name] or "")]
        for index, call in enumerate(message.get("tool_calls", ())):
            function = call["function"]
            pieces = [{**call, "function": {**function, "arguments": ""}}]
            pieces += [{"function": {"arguments": p}} for p in in_pieces(function["arguments"])]
            deltas += [{"tool_calls": [{"index": index, **piece}]} for piece in pieces]
        chunk = {**whole, "object": "chat.completion.chunk", "usage": None}
        for delta in deltas:
            yield {**chunk, "choices": [{"index": 0, "delta": delta}]}
        last = {"index": 0, "delta": {}, "finish_reason": choice["finish_reason"]}
        yield {**chunk, "choices": [last]}
        yield {**chunk, "choices": [], "usage": whole["usage"]}


class ResponsesApi(Api):
    eval_type, route = "openai_responses", "/responses"
    request_type = responses.ResponseCreateParams
    reply_type, event_type = responses.Response, responses.ResponseStreamEvent

    def steps_in(self, body):
        steps, was_models = [], False
        for item in body["input"]:
            is_models = item.get("role", item["type"]) in (
                "assistant",
                "reasoning",
                "function_call",
            )
            if is_models and not was_models:
                steps.append([])
            if was_models := is_models:
                steps[-1].append(item)
        return steps

    def is_as_signed(self, step, number):
        return step == self.reply(number)["output"]

    def reply(self, step):
        turn, calls = self.turn(step)
        summary = [{"type": "summary_text", "text": thought(step)}]
        items = [{"type": "reasoning", "summary": summary, "encrypted_content": signature(step)}]
        if turn.text:
            content = [{"type": "output_text", "text": turn.text, "annotations": []}]
            items.append({"type": "message", "role": "assistant", "content": content})
        for id, name, arguments in calls:
            call = {"call_id": id, "name": name, "arguments": json.dumps(arguments)}
            items.append({"type": "function_call", **call})
        return {
            "id": "r",
            "created_at": 0,
            "model": "m",
            "object": "response",
            "parallel_tool_calls": True,
            "tool_choice": "auto",
            "tools": [],
            "status": "incomplete" if turn.is_cut_off else "completed",
            "incomplete_details": {"reason": "max_output_tokens"} if turn.is_cut_off else None,
            "output": [
                {"id": f"item_{step}_{n}", "status": "completed", **item}
                for n, item in enumerate(items)
            ],
            "usage": {
                "input_tokens": INPUT,
                "output_tokens": OUTPUT,
                "total_tokens": INPUT + OUTPUT,
                "input_tokens_details": {"cached_tokens": CACHED, "cache_write_tokens": 0},
                "output_tokens_details": {"reasoning_tokens": REASONING},
            },
        }

    def events(self, whole):
        begun = {**whole, "status": "in_progress", "output": [], "usage": None}
        events = [{"type": "response.created", "response": begun}]
        for index, item in enumerate(whole["output"]):
            at = {"output_index": index}
            unfinished = {name: v for name, v in item.items() if name != "encrypted_content"}
            events.append({"type": "response.output_item.added", **at, "item": unfinished})
            for piece in in_pieces(item.get("arguments", "")):
                delta = {**at, "item_id": item["id"], "delta": piece}
                events.append({"type": "response.function_call_arguments.delta", **delta})
            events.append({"type": "response.output_item.done", **at, "item": item})
        events.append({"type": f"response.{whole['status']}", "response": whole})
        return [{**event, "sequence_number": number} for number, event in enumerate(events)]


class MessagesApi(Api):
    eval_type, route = "anthropic_api", "/messages"
    request_type = messages.MessageCreateParams
    reply_type, event_type = messages.Message, messages.RawMessageStreamEvent

    def steps_in(self, body):
        return [turn["content"] for turn in body["messages"] if turn["role"] == "assistant"]

    def is_as_signed(self, step, number):
        return step == self.reply(number)["content"]

    def reply(self, step):
        turn, calls = self.turn(step)
        blocks = [
            {"type": "thinking", "thinking": thought(step), "signature": signature(step)},
            {"type": "redacted_thinking", "data": signature(step)[::-1]},
            *([{"type": "text", "text": turn.text}] if turn.text else []),
            *({"type": "tool_use", "id": id, "name": n, "input": given} for id, n, given in calls),
        ]
        return {
            "id": "m",
            "model": "m",
            "role": "assistant",
            "type": "message",
            "content": blocks,
            "stop_reason": "max_tokens" if turn.is_cut_off else "tool_use" if calls else "end_turn",
            "usage": {
                "input_tokens": INPUT - CACHED - 10,
                "output_tokens": OUTPUT,
                "cache_read_input_tokens": CACHED,
                "cache_creation_input_tokens": 10,
                "output_tokens_details": {"thinking_tokens": REASONING},
            },
        }

    def events(self, whole):
        usage = dict(whole["usage"])
        written = {name: usage.pop(name) for name in ("output_tokens", "output_tokens_details")}
        begun = {"content": [], "stop_reason": None, "usage": {**usage, "output_tokens": 1}}
        yield {"type": "message_start", "message": {**whole, **begun}}
        for index, block in enumerate(whole["content"]):
            empty = {n: type(block[n])() for n in ("thinking", "signature", "text") if n in block}
            deltas = [
                {"type": f"{name}_delta", name: piece}
                for name in empty
                for piece in ([block[name]] if name == "signature" else in_pieces(block[name]))
            ]
            if "input" in block:
                empty["input"] = {}
                pieces = in_pieces(json.dumps(block["input"])) if block["input"] else [""]
                deltas = [{"type": "input_json_delta", "partial_json": piece} for piece in pieces]
            yield {"type": "content_block_start", "index": index, "content_block": block | empty}
            yield from ({"type": "content_block_delta", "index": index, "delta": d} for d in deltas)
            yield {"type": "content_block_stop", "index": index}
        ending = {"stop_reason": whole["stop_reason"]}
        yield {"type": "message_delta", "delta": ending, "usage": written}
        yield {"type": "message_stop"}


APIS = (ChatApi, ResponsesApi, MessagesApi)
