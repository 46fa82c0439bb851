"""Tries a failed call again, or decides whether it ends one attempt or the whole run."""

import logging
import random
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence

from bench.core.config import GenerationConfig
from bench.core.errors import AttemptError, BenchError, PromptTooLong
from bench.core.model import Request
from bench.core.records import ModelOutput
from bench.models._remote.failures import CallFailed, FailureKind
from bench.models._remote.throttle import Throttle

log = logging.getLogger(__name__)

_LONGEST_BACKOFF_SECONDS = 10
_LONGEST_RETRY_AFTER_SECONDS = 3600
_FIRST_CONNECTION_RETRY_SECONDS = 0.5
_FAILURES_TO_GIVE_UP = 25
_RETRIED = (FailureKind.TRANSIENT, FailureKind.RATE_LIMITED, FailureKind.UNREACHABLE)


class RequestAdjusted(Exception):
    """The provider has changed its request to suit the server. Sending it again costs no retry."""


class Retrier:
    """One for each model, shared by its threads: a rate limit holds back all of them."""

    def __init__(
        self,
        *,
        url: str,
        concurrency: int,
        key_variable: str,
        setting_names: Mapping[str, str] | None = None,
    ) -> None:
        """`url` and `key_variable` appear in messages, so `url` must hold no secret.

        `setting_names` gives our name for each field that the API spells in its own way.
        """
        self._setting_names = setting_names or {}
        self._url = url
        self._key_variable = key_variable
        self._failures_to_give_up = max(_FAILURES_TO_GIVE_UP, 2 * concurrency)
        self._throttle = Throttle(concurrency)
        self._closed = threading.Event()
        self.has_answered = False
        self._failing_problems: set[object] = set()

    def call(
        self, send: Callable[[], ModelOutput], request: Request, settings: Sequence[str] = ()
    ) -> ModelOutput:
        """Call `send`, which makes one call, until it returns a reply.

        `settings` names the request's fields that come from the generation config. Raises
        AttemptError or PromptTooLong if this attempt fails, and BenchError if every one would.
        """
        retries_used = 0
        while True:
            try:
                output = self._send_throttled(send)
                break
            except CallFailed as failure:
                self._raise_if_final(failure, request, settings)
                self._raise_if_out_of_retries(failure, request, retries_used)
                wait = self._seconds_to_wait(failure, request.config, retries_used)
                log.info("%s; trying again in %.1f s", failure, wait)
                self._closed.wait(wait)
                retries_used += 1
        self.has_answered = True
        self._failing_problems.clear()
        self._throttle.succeeded()
        if output.stop_reason == "content_filter":
            raise AttemptError("The provider's content filter withheld the reply.")
        return output

    def close(self) -> None:
        """Make the calls that are waiting give up."""
        self._closed.set()
        self._throttle.close()

    def _send_throttled(self, send: Callable[[], ModelOutput]) -> ModelOutput:
        while True:
            with self._throttle.turn():
                if self._closed.is_set():
                    raise AttemptError("The run was stopped.")
                began = time.monotonic()
                try:
                    output = send()
                except RequestAdjusted:
                    continue
                except CallFailed as failure:
                    if failure.kind is FailureKind.RATE_LIMITED:
                        pause = min(failure.retry_after or 0, _LONGEST_RETRY_AFTER_SECONDS)
                        self._throttle.ease_off(pause)
                    raise
                output.seconds = time.monotonic() - began
                return output

    def _raise_if_final(
        self, failure: CallFailed, request: Request, settings: Sequence[str]
    ) -> None:
        """Raise if another try would fail in the same way."""
        if advice := self._advice_if_fatal(failure, settings):
            raise BenchError(f"{self._url} refused the call ({failure}). {advice}")
        if failure.kind is FailureKind.TOO_LONG:
            raise PromptTooLong(f"The endpoint refused the prompt ({failure}).")
        if failure.kind not in _RETRIED:
            if not self.has_answered:
                self._count_failed_problem(failure, request)
            raise AttemptError(f"The endpoint refused the prompt ({failure}).")

    def _raise_if_out_of_retries(
        self, failure: CallFailed, request: Request, retries_used: int
    ) -> None:
        retries = request.config.retries
        if self._never_reached(failure):
            # The address is probably wrong, and the user should not wait to hear it.
            if retries_used >= min(retries, 1):
                raise self._cannot_reach(failure)
            return
        if failure.kind is FailureKind.UNREACHABLE and 0 < retries <= retries_used:
            raise self._cannot_reach(failure)
        if retries_used >= retries or (failure.retry_after or 0) > _LONGEST_RETRY_AFTER_SECONDS:
            self._count_failed_problem(failure, request)
            tries = f"each of {retries_used + 1} tries" if retries_used else "the only try"
            raise AttemptError(f"The endpoint failed on {tries} ({failure}).")

    def _seconds_to_wait(
        self, failure: CallFailed, config: GenerationConfig, retries_used: int
    ) -> float:
        if self._never_reached(failure):
            return _FIRST_CONNECTION_RETRY_SECONDS
        if failure.retry_after is not None:
            return failure.retry_after
        if config.retry_interval is not None:
            return config.retry_interval
        return min(2.0**retries_used, _LONGEST_BACKOFF_SECONDS) * random.uniform(0.75, 1)

    def _advice_if_fatal(self, failure: CallFailed, settings: Sequence[str]) -> str | None:
        """What to do about a failure that every attempt would meet; None for any other."""
        always_forbidden = failure.kind is FailureKind.FORBIDDEN and not self.has_answered
        if failure.kind is FailureKind.BAD_KEY or always_forbidden:
            return f"Check the API key in --api-key or {self._key_variable}."
        if failure.kind is FailureKind.NO_CREDIT:
            return "The account is out of credit. Top it up, or use another API key."
        if failure.kind is FailureKind.NOT_FOUND:
            return "Check --model, and --api-url, which usually ends in /v1."
        if self.has_answered:
            return None
        if failure.blames("model") and re.search("(?i)exist|found|invalid model", str(failure)):
            return "Check --model."
        if blamed := [name for name in settings if failure.blames(name)]:
            return f"Change {self._setting_names.get(blamed[0], blamed[0])} in --generation-config."
        return None

    def _count_failed_problem(self, failure: CallFailed, request: Request) -> None:
        """Stop the run once many problems have failed with no success between them."""
        self._failing_problems.add(request.key[:3])
        if len(self._failing_problems) >= self._failures_to_give_up:
            raise BenchError(f"Every call to {self._url} fails ({failure}). Check the server.")

    def _never_reached(self, failure: CallFailed) -> bool:
        return failure.kind is FailureKind.UNREACHABLE and not self.has_answered

    def _cannot_reach(self, failure: CallFailed) -> BenchError:
        return BenchError(
            f"Cannot reach {self._url} ({failure}). "
            "Check that the server is running and that --api-url is right."
        )
