"""Answers an agent's calls to the model, within the attempt's limits."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from bench.core.errors import AttemptError, BenchError, PromptTooLong
from bench.core.model import Request
from bench.core.records import ChatMessage, Json, ModelOutput
from bench.models._relayed import chat_replies
from bench.models._relayed.apis import CHAT, Api
from bench.models._relayed.confinement import Refused, confined
from bench.models._relayed.conversations import tools_of
from bench.models._relayed.passage import BrokenStream, Passage, TooLong
from bench.models._remote.failures import MISREADINGS
from bench.models._remote.model import RemoteModel
from bench.solvers.asking import ask
from bench.solvers.ledger import Ledger, LimitReached
from bench.solvers.relay.transcript import Transcript

_GRACE_SECONDS = 10  # For a reply that is being paid for when its agent ends.
_MOST_NOTED = 20


class Response(Protocol):
    """Writing to an agent that has gone is no error: its reply is still read and counted."""

    def send(self, body: bytes) -> None: ...

    def stream(self, data: bytes) -> None: ...

    def end_stream(self, data: bytes) -> None: ...


class Relay:
    def __init__(self, ledger: Ledger, start: int, *, in_text: bool) -> None:
        """`start` is where this agent's part of the transcript begins."""
        backend = ledger.model.backend
        self.endpoint = backend if isinstance(backend, RemoteModel) and not in_text else None
        self.model_name = backend.name if isinstance(backend, RemoteModel) else ledger.model.name
        self.limit: str | None = None
        """The one that a call has met."""
        self.is_closed = False
        self.waiting = 0
        """How many calls are queued or between tries, which stops the agent's clock."""
        self.ledger = ledger
        self._transcript = Transcript(ledger.messages, start)
        self._in_text = in_text
        self._under_way = 0
        self._unrecorded: set[Response] = set()
        """Of the calls under way, those that the ledger's steps do not count yet."""
        self._steps_before = ledger.steps
        self._last_fault: Refused | BrokenStream | None = None

    @property
    def has_answered(self) -> bool:
        return self.ledger.steps > self._steps_before

    def call(self, api: Api, data: bytes, headers: Mapping[str, str], response: Response) -> None:
        """Raises Refused, or BrokenStream once the response has begun."""
        try:
            body, left_out = confined(json.loads(data), self.model_name)
            sent, tools = api.read_request(body), tools_of(body)
        except MISREADINGS:
            raise Refused(400, f"The body is not a JSON request for /v1{api.route}.") from None
        with self._one_step(response):
            call = _Call(self, response)
            try:
                output, rest = self._ask(api, body, headers, sent, tools, call)
            finally:
                call.stop_waiting()
            with self.ledger.lock:
                if self.is_closed:
                    return
                self._record(sent, tools, left_out, output)
                self._unrecorded.remove(response)
            is_stream = call.has_streamed or (not self.endpoint and body.get("stream"))
            (response.end_stream if is_stream else response.send)(rest)
            with self.ledger.lock:
                if not self.is_closed:
                    self.ledger.store()

    @contextmanager
    def _one_step(self, response: Response) -> Iterator[None]:
        ledger = self.ledger
        with ledger.lock:
            try:
                ledger.check_before_step(len(self._unrecorded))
            except LimitReached as limit:
                self.limit = self.limit or str(limit)
                ledger.lock.notify_all()
            if self.limit or self.is_closed or ledger.failure:
                raise Refused(400, f"The attempt has ended: {self.limit or 'it was stopped'}.")
            self._under_way += 1
            self._unrecorded.add(response)
        try:
            yield
        except (Refused, BrokenStream) as fault:
            self._last_fault = fault
            raise
        except Exception as error:
            is_ours = isinstance(error, AttemptError | BenchError)
            failure = error if is_ours else AttemptError(f"{type(error).__name__}: {error}")
            assert isinstance(failure, AttemptError | BenchError)
            if not self.is_closed:
                ledger.failure = ledger.failure or failure
            # The reason may name the endpoint, which is not the agent's to know.
            raise Refused(400, "The attempt has ended: the model cannot be reached.") from None
        finally:
            with ledger.lock:
                self._under_way -= 1
                self._unrecorded.discard(response)
                ledger.lock.notify_all()

    def _ask(
        self,
        api: Api,
        body: Json,
        headers: Mapping[str, str],
        sent: list[ChatMessage],
        tools: list[Json],
        call: "_Call",
    ) -> tuple[ModelOutput, bytes]:
        """Returns the reply, and what is still to be sent of it."""
        model = self.ledger.model
        if self.endpoint:
            request = Request(model.key, sent, model.config, model.seed)
            passage = Passage(self.endpoint, api, body, headers, request, call)
            return passage.run(), passage.rest
        if api is not CHAT:
            raise Refused(404, f"This model is served only at /v1{CHAT.route}.")
        try:
            output = ask(model, sent, tools, in_text=self._in_text)
        except PromptTooLong:
            raise TooLong(400, "The prompt exceeds the model's maximum context length.") from None
        call.stop_waiting(output.seconds)
        write = chat_replies.streamed if body.get("stream") else chat_replies.whole
        return output, write(output, self.model_name)

    def _record(
        self, sent: list[ChatMessage], tools: list[Json], left_out: list[str], output: ModelOutput
    ) -> None:
        ledger, self._last_fault = self.ledger, None
        ledger.add_reply(sent, self._transcript.place(sent), output)
        ledger.note_tools(tools)
        if left_out:
            names = {*ledger.details.get("left_out_of_calls", ()), *(n[:80] for n in left_out)}
            ledger.details["left_out_of_calls"] = sorted(names)[:_MOST_NOTED]

    def close(self) -> None:
        with self.ledger.lock:
            has_ended = self.ledger.lock.wait_for(lambda: not self._under_way, _GRACE_SECONDS)
            self.is_closed = True
            if not (has_ended or self.has_answered or self.ledger.failure):
                self.ledger.failure = AttemptError("The model answered none of the agent's calls.")

    def ending(self, *, has_failed: bool) -> str | None:
        """The stop reason, if the model's side ended the agent. Raises if the fault is ours."""
        fault = self._last_fault
        if self.ledger.failure:
            raise self.ledger.failure
        if self.limit:
            return self.limit
        if isinstance(fault, TooLong) and self.has_answered:
            return "context_length"
        if isinstance(fault, BrokenStream):
            raise fault
        if fault and (has_failed or not self.has_answered):
            raise AttemptError(f"The agent's last call to the model was refused ({fault}).")
        return None

    def trouble(self) -> str | None:
        """What may have cost an agent that ended of its own accord."""
        if self._last_fault:
            return f"The agent's last call to the model was refused ({self._last_fault})."
        return (
            "The agent never called the model." if self.endpoint and not self.has_answered else None
        )


class _Call:
    """Gives the agent back the time that its call spends anywhere but with the model."""

    def __init__(self, relay: Relay, response: Response) -> None:
        self.has_streamed = False
        self._relay = relay
        self._response = response
        self._waiting_since: float | None = None
        self._start_waiting(time.monotonic())

    @contextmanager
    def waiting_for_model(self) -> Iterator[None]:
        self.stop_waiting()
        began = time.monotonic()
        try:
            yield
        except Exception:
            self._start_waiting(began)
            raise

    def stream(self, data: bytes) -> None:
        if self._relay.is_closed:
            raise AttemptError("The attempt has ended.")
        self.has_streamed = True
        self._response.stream(data)

    def _start_waiting(self, since: float) -> None:
        with self._relay.ledger.lock:
            self._relay.waiting += 1
            self._waiting_since = since

    def stop_waiting(self, models_seconds: float = 0) -> None:
        with self._relay.ledger.lock:
            if self._waiting_since is not None:
                waited = time.monotonic() - self._waiting_since - models_seconds
                self._relay.ledger.deadline += max(waited, 0)
                self._relay.waiting -= 1
                self._waiting_since = None
