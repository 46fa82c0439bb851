"""A model behind an HTTP API. A provider adds how a request is written and a reply is read."""

import logging
import re
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import ClassVar
from urllib.parse import parse_qsl, urlsplit

from bench.core.config import GenerationConfig
from bench.core.errors import InputError
from bench.core.model import Capabilities, Model, Request
from bench.core.outcomes import STOP_IN_THINKING_ADVICE
from bench.core.records import ChatMessage, Json, ModelOutput, ToolCall
from bench.core.secrets import bare_url
from bench.core.specs import ModelSpec
from bench.models._remote.dropped_prompt import dropped_prompt
from bench.models._remote.events import Stream
from bench.models._remote.failures import MISREADINGS, BadReply, CallFailed, UnparsedCall
from bench.models._remote.field_fixes import FieldFixes
from bench.models._remote.open_files import claim_connections, release_connections
from bench.models._remote.retries import RequestAdjusted, Retrier
from bench.models._remote.settings import checked_key, checked_url
from bench.models._remote.transport import Transport
from bench.models._stops import mark_stop_in_thinking
from bench.models._vendors import OPENAI, Vendor

log = logging.getLogger(__name__)

_DEFAULT_CONCURRENCY = 8
_PROMPT_FIELDS = ("model", "messages", "prompt", "input", "system", "tools", "stream")
_SAMPLING = ("temperature", "top_p", "top_k", "frequency_penalty", "presence_penalty", "seed")


class RemoteModel(Model):
    capabilities = Capabilities(is_endpoint=True, takes_chat_template=False)

    api: ClassVar[str]
    """Its name in messages."""
    vendor: ClassVar[Vendor] = OPENAI
    route_pattern: ClassVar[str]
    """A route that users may have put at the end of the URL."""
    lacks: ClassVar[tuple[str, ...]] = ()
    """The keys of the generation config that the API has no field for."""
    setting_names: ClassVar[Mapping[str, str]] = {}
    """Our name for each field that the API spells in its own way."""
    conveniences: ClassVar[tuple[str, ...]] = ()
    """Fields of ours that change no reply, and so are dropped with no note if a server objects."""

    def __init__(self, spec: ModelSpec) -> None:
        self.url = checked_url(spec.api_url or self.vendor.url)
        self.base_url = re.sub(f"{self.route_pattern}$", "", self.url.partition("?")[0].rstrip("/"))
        self.name = spec.model
        self.concurrency = spec.eval_batch_size or _DEFAULT_CONCURRENCY
        self.spec = spec
        """Its sampling is the user's. What else a request's config holds is a default of ours."""
        self.field_fixes = FieldFixes()
        self.key = checked_key(spec, self.vendor.key_variable)
        self._notes: dict[str, str] = {}
        self._started: tuple[Transport, Retrier] | None = None
        if lacking := [name for name in self.lacks if self._is_given(name)]:
            raise InputError(
                f"{self.api} has no {' or '.join(lacking)}. Drop that from --generation-config. "
                "A field that your server takes all the same can go in its extra_body."
            )

    def write(self, request: Request) -> Json:
        """The request's body, less `extra_body`."""
        raise NotImplementedError

    def route(self, body: Json) -> str:
        raise NotImplementedError

    def read(self, reply: Json | Stream) -> ModelOutput:
        """Raise CallFailed for anything but a whole reply."""
        raise NotImplementedError

    def start(self) -> None:
        # This takes half a second, so it waits until the sandboxes are starting.
        sdk = import_module(self.vendor.sdk)
        self.versions = {self.vendor.sdk: sdk.__version__}
        self.concurrency = claim_connections(self, self.concurrency)
        query = dict(parse_qsl(urlsplit(self.url).query))
        retrier = Retrier(
            url=bare_url(self.base_url),
            concurrency=self.concurrency,
            key_variable=self.vendor.key_variable,
            setting_names=self.setting_names,
        )
        self._started = Transport(sdk, self.base_url, self.key, query), retrier

    def close(self) -> None:
        release_connections(self)
        for part in reversed(self._started or ()):
            part.close()

    def generate(self, request: Request) -> ModelOutput:
        for name in self.lacks:
            if name == "seed" or _is_set(request.config, name):
                self._note_left_out(name)
        output = self.call(_merged(self.write(request), request.config.extra_body), request)
        if mark_stop_in_thinking(output, request.config):
            self.add_note(
                "stop", f"Warning: {self.name} gave no answer at times. {STOP_IN_THINKING_ADVICE}"
            )
        if "dropped" not in self._notes and (warning := dropped_prompt(request, output.usage)):
            self.add_note("dropped", f"Warning: {self.name} {warning}")
        return output

    @property
    def connection(self) -> tuple[Transport, Retrier]:
        assert self._started, "start() comes first"
        return self._started

    def call(self, body: Json, request: Request) -> ModelOutput:
        transport, retrier = self.connection
        settings = [field for field in body if field not in _PROMPT_FIELDS]
        return retrier.call(partial(self._send, transport, body, request), request, settings)

    def fixed(self, body: Json) -> Json:
        """`body` as this server has turned out to want it."""
        return self.field_fixes.apply(body)

    def find_fix(self, failure: CallFailed, sent: Json, config: GenerationConfig) -> bool:
        """Whether the request can be changed to suit the server. What the user gave stays."""
        ours = [*self.conveniences, *(name for name in _SAMPLING if not self._is_given(name))]
        optional = [field for field in ours if field in sent and field not in config.extra_body]
        dropped = self.field_fixes.drop_blamed(failure, optional)
        if dropped in _SAMPLING:
            self._note_left_out(dropped)
        return bool(dropped)

    def _is_given(self, name: str) -> bool:
        """For any benchmark, since a field that is dropped is dropped for all."""
        return any(_is_set(config, name) for config in self.spec.generation_configs)

    def add_note(self, topic: str, note: str) -> None:
        """Say it once now, and again with the results."""
        if self._notes.setdefault(topic, note) is note:
            log.warning("%s", note)
            self.note = "\n".join(list(self._notes.values()))

    def _note_left_out(self, setting: str) -> None:
        effect = ", and its replies may not be repeatable" if setting == "seed" else ""
        self.add_note(setting, f"{self.name} takes no {setting}, so bench's was left out{effect}.")

    def _send(self, transport: Transport, body: Json, request: Request) -> ModelOutput:
        sent = self.fixed(body)
        try:
            return self.read(transport.post(self.route(body), sent, request.config))
        except UnparsedCall as failure:
            call = ToolCall(f"call_{len(request.messages)}", "", failure.written)
            message = ChatMessage("assistant", tool_calls=[call])
            return ModelOutput(message=message, stop_reason="tool_calls")
        except CallFailed as failure:
            if self.find_fix(failure, sent, request.config):
                raise RequestAdjusted from None
            raise
        except MISREADINGS:
            raise BadReply(f"it is not in the format of {self.api}") from None


def _is_set(config: GenerationConfig, name: str) -> bool:
    if name == "temperature" and config.do_sample is False:
        return True
    value = getattr(config, name)
    return value is not False and value not in (None, [], {})


def _merged(body: Json, extra: Json) -> Json:
    """So that `reasoning: {summary: auto}` in `extra_body` keeps the effort beside it."""
    both = {
        name: {**body[name], **value}
        for name, value in extra.items()
        if isinstance(value, dict) and isinstance(body.get(name), dict) and "type" not in value
    }
    return {**body, **extra, **both}
