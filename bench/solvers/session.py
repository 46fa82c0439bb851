"""One agent attempt: its transcript, its tools and its limits."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

from bench.core import sent_messages
from bench.core.environment import Environment
from bench.core.errors import AttemptError, InputError, PromptTooLong
from bench.core.model import AttemptModel
from bench.core.records import (
    ChatMessage,
    Json,
    ModelOutput,
    Sample,
    Step,
    TaskState,
    ToolCall,
    as_messages,
)
from bench.reading.thinking import without_thinking
from bench.solvers import compaction
from bench.solvers.asking import ask
from bench.solvers.host_agents import AgentEnvironment, Endpoint
from bench.solvers.ledger import Ledger, LimitReached, Limits
from bench.solvers.tools import Function, Toolbox, ToolError, clipped

if TYPE_CHECKING:
    from bench.solvers.relay.calls import Relay

_SHORTEST_RECORD_BYTES = 500


class AgentSession:
    """What an agent works with. All that it does here is stored, and counts to its limits."""

    def __init__(
        self, model: AttemptModel, sample: Sample, limits: Limits, *, in_text: bool = False
    ) -> None:
        self._ledger = Ledger(model, sample, limits)
        self._in_text = in_text
        self._tools = Toolbox()
        self._open_environment: Callable[[], Environment] | None = None
        self._cleanup = ExitStack()
        self._relay: tuple[Relay, Endpoint] | None = None
        self._begin(0)

    def _begin(self, position: int) -> None:
        """The prompt lies from there to the transcript's end."""
        self._prompt = range(position, len(self._ledger.messages))
        # The model is sent the messages at `_kept`, and all from `_tail` on.
        self._kept: list[int] = []
        self._tail = position
        self._context_tokens = 0

    @property
    def messages(self) -> list[ChatMessage]:
        """A copy of the transcript so far, which begins with the prompt."""
        return self._ledger.messages[self._prompt.start :]

    @property
    def tools(self) -> list[Json]:
        """The name, description and parameters of each tool."""
        return self._tools.schemas

    @property
    def seconds_left(self) -> float:
        return self._ledger.seconds_left

    @property
    def environment(self) -> AgentEnvironment:
        """The attempt's sandbox, which starts on first use."""
        if not self._open_environment:
            raise InputError("This benchmark gives its agent no sandbox. Use session.tools.")
        return AgentEnvironment(self._open_environment, self._ledger)

    @property
    def endpoint(self) -> Endpoint:
        """Where an agent's own client can call the model, with the same record and limits."""
        from bench.solvers.relay.calls import Relay
        from bench.solvers.relay.server import listening

        with self._ledger.lock:
            if not self._relay:
                relay = Relay(self._ledger, self._prompt.start, in_text=self._in_text)
                self._relay = relay, self._cleanup.enter_context(listening(relay))
            return self._relay[1]

    def add_tools(self, *functions: Function) -> None:
        """Offer typed functions to the model. They run in this process, not in the sandbox."""
        self._tools.add(*functions)

    def add_message(self, message: ChatMessage | str) -> None:
        """Add to the transcript. Text is a message from the user."""
        message = ChatMessage("user", message) if isinstance(message, str) else message
        self._ledger.add_message(message)

    def generate(self, messages: list[ChatMessage] | list[Json] | None = None) -> ChatMessage:
        """Take one step: ask the model, and record its reply.

        The model is sent the transcript, or `messages` in its place.
        """
        given = None if messages is None else self._with_steps(as_messages(messages))
        compacts = given is None and self._ledger.limits.compaction
        has_threshold = compacts and compacts is not True  # True waits until the context is full.
        with self._remembering_failure():
            if has_threshold and self._context_tokens >= compacts:
                self._compact()
            try:
                return self._step(given)
            except PromptTooLong:
                if not (compacts and self._context_tokens):
                    raise
            self._compact()
            return self._step(None)

    def run(self, calls: list[ToolCall]) -> list[str]:
        """Carry out the model's calls in order, and record and return their results."""
        results = [self._run_one(call) for call in calls]
        if images := self._tools.take_images():  # Not every API takes them in a tool's result.
            self.add_message(ChatMessage("user", images))
        self._ledger.store()
        self._ledger.check("max_errors", self._ledger.tool_errors)
        return results

    def call(self, tool: str, /, **arguments: object) -> str:
        """Use a tool without asking the model. The transcript shows it like the model's calls."""
        call = ToolCall(f"call_{len(self._ledger.messages)}", tool, json.dumps(arguments))
        self.add_message(ChatMessage("assistant", tool_calls=[call]))
        return self.run([call])[0]

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """For time that is not the agent's, such as a simulated user's."""
        with self._ledger.off_the_clock():
            yield

    def _context(self) -> list[int]:
        return [*self._kept, *range(self._tail, len(self._ledger.messages))]

    def _step(self, given: list[ChatMessage] | None) -> ChatMessage:
        ledger, positions, tools = self._ledger, self._context(), self.tools
        sent = [ledger.messages[number] for number in positions] if given is None else given
        output = self._ask(sent, tools)
        with ledger.lock:
            usage = ledger.add_reply(sent, positions, output)
            self._context_tokens = usage.input_tokens + usage.output_tokens
            ledger.note_tools(tools)
            ledger.store()
            return ledger.last.message

    def _ask(self, sent: list[ChatMessage], tools: list[Json]) -> ModelOutput:
        self._ledger.check_before_step()
        began = time.monotonic()
        output = ask(self._ledger.model, sent, tools, in_text=self._in_text)
        if output.seconds:  # The rest went on queueing and retries, and is not the model's.
            self._ledger.deadline += max(time.monotonic() - began - output.seconds, 0)
        return output

    def _compact(self) -> None:
        ledger, answer = self._ledger, self._ledger.last
        record = compaction.record_of([ledger.messages[number] for number in self._context()])
        room = len(record.encode(errors="replace"))
        while True:
            request = compaction.request(record, room)
            try:
                output = self._ask([request], [])
                break
            except PromptTooLong:
                if (room := room * 2 // 3) < _SHORTEST_RECORD_BYTES:
                    raise
        ledger.add_message(request)
        ledger.add_reply([request], [len(ledger.messages) - 1], output)
        sent_messages.note(ledger.last.message, compaction=True)
        notes = without_thinking(output.completion, ledger.model.config.thinking_tags).strip()
        *self._kept, task = self._prompt
        self._tail, self._context_tokens, ledger.last = len(ledger.messages), 0, answer
        ledger.add_message(compaction.continuation(ledger.messages[task], notes))
        ledger.details["compactions"] = ledger.details.get("compactions", 0) + 1
        ledger.store()

    def _with_steps(self, messages: list[ChatMessage]) -> list[ChatMessage]:
        """An agent's copy of a message lacks what the provider attached, which must go back."""
        originals = {_gist(message): message for message in self._ledger.messages if message.step}
        restored = []
        for message in messages:
            if message.role == "assistant" and not message.step and _gist(message) in originals:
                original, message = originals[_gist(message)], copy(message)
                message.step, message.reasoning = original.step, original.reasoning
            restored.append(message)
        return restored

    def _run_one(self, call: ToolCall) -> str:
        ledger = self._ledger
        ledger.check_time()
        began = time.monotonic()
        with self._remembering_failure():
            try:
                result = self._tools.call(call)
            except ToolError as error:
                ledger.tool_errors += 1
                result = f"Error: {error}"
        if ledger.limits.max_tool_output:
            result = clipped(result, ledger.limits.max_tool_output)
        message = ChatMessage("tool", result, tool_call_id=call.id)
        message.step = Step(seconds=time.monotonic() - began)
        ledger.add_message(message)
        return result

    @contextmanager
    def _remembering_failure(self) -> Iterator[None]:
        if self._ledger.failure:
            raise LimitReached("error")
        try:
            yield
        except AttemptError as failure:
            if isinstance(failure, PromptTooLong) and self._ledger.steps:  # The agent filled it.
                raise LimitReached("context_length") from None
            self._ledger.failure = failure
            raise


# The rest is for solvers, and no part of what an agent sees.


def play(session: AgentSession, work: Callable[[], str | None]) -> TaskState:
    """Let `work` use the session until it returns a stop reason or None, or meets a limit."""
    stop_reason, relay = None, None
    try:
        with session._cleanup:
            try:
                stop_reason = work()
            finally:
                relay = session._relay[0] if session._relay else None
                session._relay = None
    except LimitReached as limit:
        stop_reason = str(limit)
    except Exception:  # An agent's own client raises what the relay told it.
        if not (relay and (stop_reason := relay.ending(has_failed=True))):
            raise
    if relay and not stop_reason:
        stop_reason = relay.ending(has_failed=False)
    if session._ledger.failure:
        raise session._ledger.failure
    return session._ledger.state(stop_reason)


def start_from(session: AgentSession, messages: list[ChatMessage]) -> None:
    """Have a new session begin with `messages` in place of the problem's prompt."""
    session._ledger.messages = list(messages)
    session._begin(0)


def start_anew(session: AgentSession, messages: list[ChatMessage], limits: Limits) -> None:
    """Begin another conversation in the same transcript, to be played with new tools."""
    position = len(session._ledger.messages)
    session._ledger.messages += messages
    session._ledger.start_clock(limits)
    session._tools = Toolbox()
    session._begin(position)


class Internals(NamedTuple):
    ledger: Ledger
    tools: Toolbox
    cleanup: ExitStack
    """Closed when `play` ends."""
    in_text: bool


def internals(session: AgentSession) -> Internals:
    return Internals(session._ledger, session._tools, session._cleanup, session._in_text)


def give_environment(session: AgentSession, open_environment: Callable[[], Environment]) -> None:
    session._open_environment = open_environment


def _gist(message: ChatMessage) -> object:
    calls = tuple((call.id, call.name, call.arguments) for call in message.tool_calls)
    return message.role, calls or message.text
