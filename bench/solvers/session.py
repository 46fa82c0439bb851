"""One agent attempt: its transcript, its tools and its limits."""

import json
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

from bench.core.errors import AttemptError, PromptTooLong
from bench.core.model import AttemptModel, new_state
from bench.core.records import (
    ChatMessage,
    Json,
    ModelOutput,
    Sample,
    Step,
    TaskState,
    ToolCall,
    Usage,
    as_messages,
)
from bench.solvers import text_protocol
from bench.solvers.tools import Function, Toolbox, ToolError, clipped

_CHARACTERS_PER_TOKEN = 4


@dataclass(frozen=True)
class Limits:
    max_steps: float = 50
    max_total_tokens: float = math.inf
    timeout: float = 1800
    max_errors: float = math.inf
    max_tool_output: int | None = None


class LimitReached(BaseException):
    """Ends an attempt. Not an Exception, so that an agent's `except Exception` lets it through."""


class AgentSession:
    """What an agent works with. All that it does here is stored, and counts to its limits."""

    def __init__(
        self, model: AttemptModel, sample: Sample, limits: Limits, *, in_text: bool = False
    ) -> None:
        self._model = model
        self._sample = sample
        self._limits = limits
        self._in_text = in_text
        self._tools = Toolbox()
        self._messages: list[ChatMessage] = list(sample.input)
        self._last = ModelOutput()
        self._usage: Usage | None = None
        self._steps = self._tokens = self._errors = 0
        self._model_seconds = 0.0
        self._deadline = time.monotonic() + limits.timeout
        self._failure: AttemptError | None = None

    @property
    def messages(self) -> list[ChatMessage]:
        """A copy of the transcript so far, which begins with the prompt."""
        return list(self._messages)

    @property
    def tools(self) -> list[Json]:
        """The name, description and parameters of each tool."""
        return self._tools.schemas

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def add_tools(self, *functions: Function) -> None:
        """Offer typed functions to the model. They run in this process, not in the sandbox."""
        self._tools.add(*functions)

    def add_message(self, message: ChatMessage | str) -> None:
        """Add to the transcript. Text is a message from the user."""
        message = ChatMessage("user", message) if isinstance(message, str) else message
        self._messages.append(message)
        if message.role == "assistant":
            self._last = ModelOutput(message=message)

    def generate(self, messages: list[ChatMessage] | list[Json] | None = None) -> ChatMessage:
        """Take one step: ask the model, and record its reply.

        The model is sent the transcript, or `messages` in its place.
        """
        self._check("max_steps", self._steps)
        self._check("max_total_tokens", self._tokens)
        self._check_time()
        sent = self.messages if messages is None else self._with_steps(as_messages(messages))
        began = time.monotonic()
        with self._remembering_failure():
            if self._in_text:
                output = text_protocol.generate(self._model, sent, self.tools)
            else:
                output = self._model.generate(list(map(_sendable, sent)), self.tools or None)
        if output.seconds:  # The rest went on queueing and retries, and is not the model's.
            self._deadline += max(time.monotonic() - began - output.seconds, 0)
        self._count(sent, output)
        message = _with_step(output)
        self._messages.append(message)
        self._last = replace(output, message=message)
        self._store()
        return message

    def run(self, calls: list[ToolCall]) -> list[str]:
        """Carry out the model's calls in order, and record and return their results."""
        results = [self._run_one(call) for call in calls]
        self._store()
        self._check("max_errors", self._errors)
        return results

    def call(self, tool: str, /, **arguments: object) -> str:
        """Use a tool without asking the model. The transcript shows it like the model's calls."""
        call = ToolCall(f"call_{len(self._messages)}", tool, json.dumps(arguments))
        self.add_message(ChatMessage("assistant", tool_calls=[call]))
        return self.run([call])[0]

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """For time that is not the agent's, such as a simulated user's."""
        began = time.monotonic()
        yield
        self._deadline += time.monotonic() - began

    def _with_steps(self, messages: list[ChatMessage]) -> list[ChatMessage]:
        """An agent's copy of a message lacks what the provider attached, which must go back."""
        originals = {_gist(message): message for message in self._messages if message.step}
        restored = []
        for message in messages:
            if message.role == "assistant" and not message.step and _gist(message) in originals:
                original, message = originals[_gist(message)], copy(message)
                message.step, message.reasoning = original.step, original.reasoning
            restored.append(message)
        return restored

    def _run_one(self, call: ToolCall) -> str:
        self._check_time()
        began = time.monotonic()
        with self._remembering_failure():
            try:
                result = self._tools.call(call)
            except ToolError as error:
                self._errors += 1
                result = f"Error: {error}"
        if self._limits.max_tool_output:
            result = clipped(result, self._limits.max_tool_output)
        message = ChatMessage("tool", result, tool_call_id=call.id)
        message.step = Step(seconds=time.monotonic() - began)
        self._messages.append(message)
        return result

    def _count(self, sent: list[ChatMessage], output: ModelOutput) -> None:
        self._steps += 1
        self._model_seconds += output.seconds
        if usage := output.usage:
            self._usage = (self._usage or Usage()) + usage
            self._tokens += usage.input_tokens + usage.output_tokens
        else:
            texts = (str(message.to_json()) for message in (*sent, output.message))
            self._tokens += sum(map(len, texts)) // _CHARACTERS_PER_TOKEN

    def _check(self, limit: str, used: int) -> None:
        if used >= getattr(self._limits, limit):
            raise LimitReached(limit)

    def _check_time(self) -> None:
        if self.seconds_left <= 0:
            raise LimitReached("timeout")

    @contextmanager
    def _remembering_failure(self) -> Iterator[None]:
        """An agent may catch our failure and go on. It must still not be scored."""
        if self._failure:
            raise LimitReached("error")
        try:
            yield
        except AttemptError as failure:
            if isinstance(failure, PromptTooLong) and self._steps:  # The agent filled it itself.
                raise LimitReached("context_length") from None
            self._failure = failure
            raise

    def _store(self) -> None:
        if not self._model.backend.has_saved_replies:
            self._model.checkpoint(replace(self._state(), completed=False))

    def _state(self, stop_reason: str | None = None) -> TaskState:
        output = replace(
            self._last,
            stop_reason=stop_reason or self._last.stop_reason,
            usage=self._usage,
            seconds=self._model_seconds,
        )
        state = new_state(self._model.name, self._model.key, self._sample, self.messages, output)
        state.metadata = {"steps": self._steps, "tool_errors": self._errors}
        return state


def play(session: AgentSession, work: Callable[[], str | None]) -> TaskState:
    """Let `work` use the session until it returns a stop reason or None, or meets a limit."""
    try:
        stop_reason = work()
    except LimitReached as limit:
        stop_reason = str(limit)
    if session._failure:
        raise session._failure
    return session._state(stop_reason)


def start_from(session: AgentSession, messages: list[ChatMessage]) -> None:
    """Have a new session begin with `messages` in place of the problem's prompt."""
    session._messages = list(messages)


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


def _gist(message: ChatMessage) -> object:
    calls = tuple((call.id, call.name, call.arguments) for call in message.tool_calls)
    return message.role, calls or message.text


def _sendable(message: ChatMessage) -> ChatMessage:
    """Servers parse the calls in a history, and would refuse all of it for one malformed call."""

    def mended(call: ToolCall) -> ToolCall:
        try:
            arguments = call.arguments if isinstance(json.loads(call.arguments), dict) else "{}"
        except (ValueError, RecursionError):
            arguments = "{}"
        return ToolCall(call.id, call.name or "unnamed", arguments)

    sent = copy(message)
    sent.tool_calls = list(map(mended, message.tool_calls))
    return sent
