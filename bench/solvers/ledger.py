"""What one agent attempt has said and spent, held against its limits."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

from bench.core import sent_messages
from bench.core.config import Prices
from bench.core.errors import AttemptError, BenchError
from bench.core.model import AttemptModel, new_state
from bench.core.records import ChatMessage, Json, ModelOutput, Sample, Step, TaskState, Usage

CHARACTERS_PER_TOKEN = 4


@dataclass(frozen=True)
class Limits:
    max_steps: float = 50
    max_total_tokens: float = math.inf
    timeout: float = 1800
    max_errors: float = math.inf
    max_tool_output: int | None = None
    max_cost: float = math.inf
    prices: Prices | None = None
    compaction: bool | int = False


class LimitReached(BaseException):
    """Ends an attempt. Not an Exception, so that an agent's `except Exception` lets it through."""


class Ledger:
    """Several threads may use it, each while it holds `lock`."""

    def __init__(self, model: AttemptModel, sample: Sample, limits: Limits) -> None:
        self.model = model
        self.sample = sample
        self.lock = threading.Condition()
        self.messages: list[ChatMessage] = list(sample.input)
        self.last = ModelOutput()
        """The answer so far."""
        self.details: Json = {}
        """Stored with the reply."""
        self.steps = self.tool_errors = 0
        self.failure: AttemptError | BenchError | None = None
        """Ours. An agent may catch it and go on, and must still not be scored."""
        self._reported: Usage | None = None
        self._counted = Usage()
        self._model_seconds = 0.0
        self.start_clock(limits)

    def start_clock(self, limits: Limits) -> None:
        """Time and steps count from now on. Tokens and cost count over the whole attempt."""
        self.limits = limits
        self.deadline = time.monotonic() + limits.timeout
        self._steps_before = self.steps

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.deadline += time.monotonic() - began

    def check_before_step(self, under_way: int = 0) -> None:
        used, limits = self._counted, self.limits
        self.check("max_steps", self.steps - self._steps_before + under_way)
        self.check("max_total_tokens", used.input_tokens + used.output_tokens)
        self.check("max_cost", limits.prices.cost(used) if limits.prices else 0)
        self.check_time()

    def check(self, limit: str, used: float) -> None:
        if used >= getattr(self.limits, limit):
            raise LimitReached(limit)

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise LimitReached("timeout")

    def add_reply(
        self, sent: Sequence[ChatMessage], positions: Sequence[int], output: ModelOutput
    ) -> Usage:
        """`positions` are those of `sent` in the transcript. Returns the tokens that count."""
        usage = output.usage or Usage(_estimate(sent), _estimate([output.message]))
        self.steps += 1
        self._model_seconds += output.seconds
        self._counted += usage
        if output.usage:
            self._reported = (self._reported or Usage()) + output.usage
        message = _with_step(output)
        sent_messages.note_context(message, positions, len(self.messages))
        self.messages.append(message)
        self.last = replace(output, message=message)
        return usage

    def add_message(self, message: ChatMessage) -> None:
        self.messages.append(message)
        if message.role == "assistant":
            self.last = ModelOutput(message=message)

    def answer(self, text: str) -> None:
        """Make `text` the answer, unless the model's last reply already says it."""
        last = self.messages[-1] if self.messages else None
        if not (last and last.role == "assistant" and last.text == text):
            self.add_message(ChatMessage("assistant", text))

    def note_tools(self, tools: Sequence[Json]) -> None:
        """Keep those that are not stored with the problem."""
        known = {tool.get("name") for tool in self.sample.tools or ()}
        if others := [tool for tool in tools if tool["name"] not in known]:
            held = {tool["name"]: tool for tool in (*self.details.get("tools", ()), *others)}
            self.details["tools"] = list(held.values())

    def store(self) -> None:
        if not self.model.backend.has_saved_replies:
            self.model.checkpoint(replace(self.state(), completed=False))

    def state(self, stop_reason: str | None = None) -> TaskState:
        output = replace(
            self.last,
            stop_reason=stop_reason or self.last.stop_reason,
            usage=self._reported,
            seconds=self._model_seconds,
        )
        messages = list(self.messages or self.sample.input)
        state = new_state(self.model.name, self.model.key, self.sample, messages, output)
        state.metadata = {"steps": self.steps, "tool_errors": self.tool_errors, **self.details}
        return state


def _estimate(messages: Sequence[ChatMessage]) -> int:
    return sum(len(str(message.to_json())) for message in messages) // CHARACTERS_PER_TOKEN


def _with_step(output: ModelOutput) -> ChatMessage:
    """The reply's message, with what the call took. A copy, since a model may reuse its own."""
    message = copy(output.message)
    attached = message.step.provider_fields if message.step else {}
    message.step = Step(
        usage=output.usage,
        seconds=output.seconds,
        stop_reason=output.stop_reason,
        provider_fields={**output.metadata, **attached},
    )
    return message
