"""Passes one of an agent's calls to the endpoint, and the reply back as it comes."""

import json
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Protocol

from bench.core.config import GenerationConfig
from bench.core.errors import AttemptError, PromptTooLong
from bench.core.model import Request
from bench.core.records import ChatMessage, Json, ModelOutput
from bench.models._relayed.apis import CHAT, Api
from bench.models._relayed.confinement import Refused, passed_headers
from bench.models._remote.failures import MISREADINGS, BadReply, CallFailed, FailureKind
from bench.models._remote.model import RemoteModel
from bench.models._remote.retries import RequestAdjusted

SHORTEST_KEY = 16
"""A shorter one may be a placeholder such as `not-needed`, and occur in any text."""

_AGENTS_FAULTS = (FailureKind.REJECTED, FailureKind.TOO_LONG)


class Caller(Protocol):
    def waiting_for_model(self) -> AbstractContextManager[None]:
        """Around each try. The time between them is not the agent's."""

    def stream(self, data: bytes) -> None: ...


class TooLong(Refused):
    pass


class BrokenStream(AttemptError):
    """Part of the reply has reached the agent, so only the agent can try again."""


class Passage:
    def __init__(
        self,
        endpoint: RemoteModel,
        api: Api,
        body: Json,
        headers: Mapping[str, str],
        request: Request,
        caller: Caller,
    ) -> None:
        self._unsent: list[bytes] = []
        self._is_mid_event = False
        self._endpoint = endpoint
        self._api = api
        self._request = request
        self._caller = caller
        self._is_own_route = api.route == endpoint.route({"messages": []})
        self._settings = _users_settings(endpoint, api, request)
        if "max_completion_tokens" in body and "max_tokens" in self._settings:
            self._settings["max_completion_tokens"] = self._settings.pop("max_tokens")
        options = body.get("stream_options") or {}
        self._adds_usage = api is CHAT and body.get("stream") and not options.get("include_usage")
        if self._adds_usage:
            self._settings["stream_options"] = {**options, "include_usage": True}
        self._body = body
        passed = passed_headers(headers)
        own = {} if self._is_own_route else api.key_headers(endpoint.key)
        given = request.config.extra_headers
        self._config = request.config.model_copy(update={"extra_headers": own | passed | given})
        self._key = endpoint.key.encode() if len(endpoint.key) >= SHORTEST_KEY else b""
        self._has_streamed = False
        self._failure: CallFailed | None = None

    @property
    def rest(self) -> bytes:
        """What is still to be sent, once `run` has returned."""
        return b"".join(self._unsent) + (b"\n\n" if self._is_mid_event else b"")

    def run(self) -> ModelOutput:
        """Raises Refused or BrokenStream, which the agent may recover from, or as a model does."""
        try:
            return self._endpoint.connection[1].call(self._try, self._request, list(self._settings))
        except AttemptError as error:
            if self._failure and self._failure.kind in _AGENTS_FAULTS:
                raise self._refusal(self._failure, isinstance(error, PromptTooLong)) from None
            raise

    def _try(self) -> ModelOutput:
        transport, retrier = self._endpoint.connection
        added = self._endpoint.field_fixes.apply(self._settings)
        self._failure = None
        try:
            with self._caller.waiting_for_model():
                reply = transport.post(
                    self._api.route, self._body | added, self._config, self._forward
                )
            output = self._api.read_reply(reply)
        except (CallFailed, *MISREADINGS) as error:
            is_ours = isinstance(error, CallFailed)
            failure = error if is_ours else BadReply("it is not in the format of its API")
            assert isinstance(failure, CallFailed)
            if self._has_streamed:
                raise BrokenStream(f"The endpoint's stream failed ({failure}).") from None
            if self._can_mend(failure, added):
                raise RequestAdjusted from None
            # Otherwise a call of the agent's making could stop the whole run.
            is_known_to_work = retrier.has_answered or not self._is_own_route
            if failure.kind is FailureKind.NOT_FOUND and is_known_to_work:
                raise self._refusal(failure, is_too_long=False) from None
            self._failure = failure
            raise failure from None
        if isinstance(reply, dict):
            self._unsent = [self._without_key(json.dumps(reply).encode())]
        return output

    def _can_mend(self, failure: CallFailed, added: Json) -> bool:
        fixes = self._endpoint.field_fixes
        if fixes.drop_blamed(failure, added.keys() & {"stream_options"}):
            return True
        may_rename = self._api is CHAT and "max_tokens" in added and "max_tokens" not in self._body
        return may_rename and fixes.rename_if_blamed(failure, "max_tokens", "max_completion_tokens")

    def _forward(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Whole lines, so that the key never slips through in two parts."""
        unfinished: list[bytes] = []
        for chunk in chunks:
            ended, newline, rest = chunk.rpartition(b"\n")
            if newline:
                self._stream(b"".join([*unfinished, ended, newline]))
                unfinished = []
            unfinished.append(rest)
            yield chunk
        self._stream(b"".join(unfinished))

    def _stream(self, data: bytes) -> None:
        if self._adds_usage:  # An agent that did not ask for it expects a choice in each chunk.
            data = b"".join(line for line in data.splitlines(True) if not _is_only_usage(line))
        if not data:
            return
        data = self._without_key(data)
        self._has_streamed = True
        self._is_mid_event = not data.endswith((b"\n\n", b"\r\n\r\n"))
        # The ending waits until the reply is recorded, or the agent's next call could overtake it.
        if self._unsent:
            self._unsent.append(data)
        elif ending := self._api.stream_ending.search(data):
            line_start = data.rfind(b"\n", 0, ending.start()) + 1
            self._unsent.append(data[line_start:])
            self._caller.stream(data[:line_start])
        else:
            self._caller.stream(data)

    def _refusal(self, failure: CallFailed, is_too_long: bool) -> Refused:
        status, body = failure.response or (400, None)
        reason = self._without_key(str(failure).encode(errors="replace")).decode()
        kind = TooLong if is_too_long else Refused
        return kind(status, reason, body and self._without_key(body))

    def _without_key(self, data: bytes) -> bytes:
        return data.replace(self._key, b"***") if self._key else data


def _users_settings(endpoint: RemoteModel, api: Api, request: Request) -> Json:
    """The fields that `--generation-config` sets. They take the place of the agent's."""
    given = endpoint.spec.generation_for(request.key.benchmark)
    if not given.model_fields_set:
        return {}
    plain = replace(request, messages=[ChatMessage("user", "")], config=GenerationConfig())
    usual = api.write_request("", plain)
    wanted = api.write_request(
        "", replace(plain, config=given.model_copy(update={"stream": False}))
    )
    if given.seed is not None:
        usual.pop("seed", None)
    if given.max_tokens:
        usual.pop("max_tokens", None)
    return {
        name: value for name, value in wanted.items() if usual.get(name) != value
    } | given.extra_body


def _is_only_usage(line: bytes) -> bool:
    if line.startswith(b"data:") and b'"usage"' in line:
        with suppress(*MISREADINGS):
            event = json.loads(line.removeprefix(b"data:"))
            return bool(event["usage"] and not event.get("choices"))
    return False
