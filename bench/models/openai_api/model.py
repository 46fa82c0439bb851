"""Asks an endpoint for replies, and decides what to do when a call fails."""

import logging
import os
import random
import re
import sys
import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import parse_qsl, urlsplit

from pydantic import Field

from bench.core.config import GenerationConfig, Settings
from bench.core.errors import AttemptError, BenchError, InputError, PromptTooLong
from bench.core.model import Capabilities, Likelihood, Model, Request, cut_at_stop
from bench.core.records import Json, ModelOutput
from bench.core.secrets import bare_url
from bench.core.specs import ModelSpec
from bench.models._choose import OPENAI_URL
from bench.models.openai_api import echo
from bench.models.openai_api.failures import CallFailed, Kind
from bench.models.openai_api.payloads import request_body
from bench.models.openai_api.throttle import Throttle

if TYPE_CHECKING:
    from bench.models.openai_api.transport import Transport

log = logging.getLogger(__name__)


_DEFAULT_CONCURRENCY = 8
_LONGEST_BACKOFF_SECONDS = 10
_LONGEST_RETRY_AFTER_SECONDS = 3600
_MOST_STOP_STRINGS = 4  # OpenAI's limit. The others are applied to the reply.
_FAILURES_TO_GIVE_UP = 25
_SPARE_FILES = 512
_ROUTE = re.compile(r"(/chat)?/completions$")
_PROMPT_FIELDS = ("model", "messages", "prompt", "tools", "stream")


class _Args(Settings):
    route: Literal["chat", "completions"] | None = None
    max_length: Annotated[int, Field(ge=32)] | None = None
    """The server's context, in tokens. A longer text is scored in windows."""


class Endpoint(Model):
    capabilities = Capabilities(is_endpoint=True, takes_chat_template=False)

    def __init__(self, spec: ModelSpec) -> None:
        url = _checked(spec.api_url or OPENAI_URL)
        self._base_url = _ROUTE.sub("", url.partition("?")[0].rstrip("/"))
        self._query = dict(parse_qsl(urlsplit(url).query))
        self._place = bare_url(self._base_url)
        named_route = _ROUTE.search(urlsplit(url).path.rstrip("/"))
        args = _Args.parse(spec.model_args, "model_args")
        route, self._max_length = args.route, args.max_length
        self.chat = route == "chat" if route else not named_route or bool(named_route[1])
        self.concurrency = spec.eval_batch_size or _DEFAULT_CONCURRENCY
        self._name = spec.model
        self._key = (spec.api_key or os.environ.get("OPENAI_API_KEY") or "EMPTY").strip()
        headers = spec.generation_config.extra_headers
        for text in (self._key, *headers, *headers.values()):
            if not (text.isascii() and text.isprintable()):
                raise InputError("The key or a header has a non-ASCII character. Copy it again.")
        self._throttle = Throttle(self.concurrency)
        self._closed = threading.Event()
        self._transport: Transport | None = None
        self._respelled: dict[str, str | None] = {}
        self._has_answered = False
        self._failing_problems: set[object] = set()

    def identity(self) -> Json:
        return {"the endpoint's route": "chat" if self.chat else "completions"}

    def start(self) -> None:
        import openai

        from bench.models.openai_api.transport import Transport

        _allow_open_files(self.concurrency + _SPARE_FILES)
        self.versions = {"openai": openai.__version__}
        self._transport = Transport(self._base_url, self._key, self._query)

    def close(self) -> None:
        self._closed.set()
        self._throttle.close()
        if self._transport:
            self._transport.close()

    def generate(self, request: Request) -> ModelOutput:
        body = request_body(self._name, request, chat=self.chat)
        if self.chat:
            return self.call(body, request)
        _refuse_images(request)
        if isinstance(body.get("stop"), list):
            body["stop"] = body["stop"][:_MOST_STOP_STRINGS]
        return cut_at_stop(self.call(body, request), request.base_model_stops)

    def check_likelihoods(self, config: GenerationConfig) -> None:
        echo.check(self.call, self._name, config)

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        _refuse_images(request)
        if not request.messages:
            whole = partial(echo.whole_text, self.call, self._name, request, self._max_length)
            return list(map(whole, continuations))
        return echo.likelihoods(self.call, self._name, request, continuations)

    def call(self, body: Json, request: Request) -> ModelOutput:
        """Post `body`, trying again for as long as that may help."""
        failures = 0
        while True:
            try:
                output = self._post(body, request.config)
            except CallFailed as failure:
                wait = self._wait_after(failure, failures, body, request)
                log.info("%s; trying again in %.1f s", failure, wait)
                self._closed.wait(wait)
                failures += 1
            else:
                self._has_answered = True
                self._failing_problems.clear()
                self._throttle.succeeded()
                if output.stop_reason == "content_filter":
                    raise AttemptError("The provider's content filter withheld the reply.")
                return output

    def _post(self, body: Json, config: GenerationConfig) -> ModelOutput:
        assert self._transport, "start() comes first"
        while True:
            with self._throttle.turn():
                if self._closed.is_set():
                    raise AttemptError("The run was stopped.")
                sent = {new: v for k, v in body.items() if (new := self._respelled.get(k, k))}
                began = time.monotonic()
                try:
                    route = "/chat/completions" if "messages" in body else "/completions"
                    output = self._transport.post(route, sent, config)
                except CallFailed as failure:
                    if self._learn_from(failure, sent, config):
                        continue
                    if failure.kind is Kind.BUSY:
                        pause = min(failure.wait or 0, _LONGEST_RETRY_AFTER_SECONDS)
                        self._throttle.ease_off(pause)
                    raise
                output.seconds = time.monotonic() - began
                return output

    def _learn_from(self, failure: CallFailed, sent: Json, config: GenerationConfig) -> bool:
        """Respell or drop a field that this server rejects, if the user did not ask for it."""
        changes: dict[str, str | None] = {"stream_options": None}
        if config.seed is None:
            changes["seed"] = None
        if failure.blames("max_completion_tokens") or re.search("(?i)unsupported", str(failure)):
            changes["max_tokens"] = "max_completion_tokens"
        for field, replacement in changes.items():
            blamed = failure.blames(field) or (replacement and failure.blames(replacement))
            if field in sent and field not in config.extra_body and blamed:
                if field == "seed" and field not in self._respelled:
                    log.warning("The endpoint takes no seed, so its replies may not be repeatable.")
                self._respelled[field] = replacement
                return True
        return False

    def _wait_after(
        self, failure: CallFailed, failures: int, body: Json, request: Request
    ) -> float:
        """The seconds until the next try. Raises if there is to be none."""
        if advice := self._advice_if_fatal(failure, body):
            raise BenchError(f"{self._place} refused the call ({failure}). {advice}")
        if failure.kind is Kind.TOO_LONG:
            raise PromptTooLong(f"The endpoint refused the prompt ({failure}).")
        if failure.kind not in (Kind.PASSING, Kind.BUSY, Kind.UNREACHABLE):
            if not self._has_answered:
                self._stop_if_all_fail(failure, request)
            raise AttemptError(f"The endpoint refused the prompt ({failure}).")
        config = request.config
        never_reached = failure.kind is Kind.UNREACHABLE and not self._has_answered
        if never_reached and failures < min(config.retries, 1):
            return 0.5
        if failure.kind is Kind.UNREACHABLE and (never_reached or failures >= config.retries > 0):
            raise BenchError(
                f"Cannot reach {self._place} ({failure}). "
                "Check that the server is running and that --api-url is right."
            )
        if failures >= config.retries or (failure.wait or 0) > _LONGEST_RETRY_AFTER_SECONDS:
            self._stop_if_all_fail(failure, request)
            raise AttemptError(f"The endpoint failed on each of {failures + 1} tries ({failure}).")
        if failure.wait is not None:
            return failure.wait
        if config.retry_interval is not None:
            return config.retry_interval
        return min(2.0**failures, _LONGEST_BACKOFF_SECONDS) * random.uniform(0.75, 1)

    def _stop_if_all_fail(self, failure: CallFailed, request: Request) -> None:
        self._failing_problems.add(request.key[:3])
        if len(self._failing_problems) >= max(_FAILURES_TO_GIVE_UP, 2 * self.concurrency):
            raise BenchError(f"Every call to {self._place} fails ({failure}). Check the server.")

    def _advice_if_fatal(self, failure: CallFailed, body: Json) -> str | None:
        """What to do about a failure that every attempt would meet; None for any other."""
        if failure.kind is Kind.BAD_KEY or (
            failure.kind is Kind.FORBIDDEN and not self._has_answered
        ):
            return "Check the API key in --api-key or OPENAI_API_KEY."
        if failure.kind is Kind.NO_CREDIT:
            return "The account is out of credit. Top it up, or use another API key."
        if failure.kind is Kind.NOT_FOUND:
            return "Check --model, and --api-url, which usually ends in /v1."
        if self._has_answered:
            return None
        if failure.blames("model") and re.search("(?i)exist|found|invalid model", str(failure)):
            return "Check --model."
        if blamed := [name for name in body if name not in _PROMPT_FIELDS and failure.blames(name)]:
            return f"Change {blamed[0]} in --generation-config."
        return None


def _refuse_images(request: Request) -> None:
    if any(message.has_images for message in request.messages):
        raise InputError(
            f"Problem {request.key.problem_id} of {request.key.benchmark} has images, and "
            "/completions takes only text. Use the chat route with sampling_method=generative, "
            "or a local vision model."
        )


def _allow_open_files(count: int) -> None:
    """Each call in flight holds a socket, and the usual soft limit is 256 or 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(count, hard) if hard > 0 else count, hard)
            )


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.strip()
    except ValueError:
        pass
    raise InputError(f"{bare_url(url)!r} is not a URL. Write it like http://127.0.0.1:8000/v1.")
