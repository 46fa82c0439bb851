"""Sorts failed calls by what should happen next."""

import re
from collections.abc import Mapping
from enum import Enum, auto

from bench.core.records import Json
from bench.core.retry_after import retry_after

MISREADINGS = (ValueError, TypeError, AttributeError, LookupError, ArithmeticError, RecursionError)
"""What comes of reading a body that is not in its API's format."""

_TOO_LONG = re.compile(
    r"context.(length|window|size)|maximum context|max_model_len|(prompt|input).{0,30}too long"
    r"|too many tokens|reduce the length|exceeds? .{0,40}tokens|`inputs` tokens"
    r"|max_tokens must be at least 1, got -?\d",
    re.IGNORECASE,
)
_BAD_KEY = re.compile(
    r"api.key.{0,20}(not valid|invalid|expired)|(invalid|incorrect).api.key", re.I
)
_UNPARSED_CALL = re.compile(
    r"error parsing tool call|tool_use_failed|model produced output that does not match", re.I
)
_RAW_CALL = re.compile(r"raw='(.*)', err=", re.DOTALL)
# The status that an error stands for, when it comes inside a 200 with only its name.
_STATUS_OF_NAME = {
    "context_length_exceeded": 400,
    "exceed_context_size_error": 400,
    "invalid_prompt": 400,
    "invalid_request_error": 400,
    "tool_use_failed": 400,
    "insufficient_quota": 402,
    "429": 429,
    "rate_limit_error": 429,
    "rate_limit_exceeded": 429,
}


class FailureKind(Enum):
    TRANSIENT = auto()
    """May well work next time."""
    RATE_LIMITED = auto()
    """The server wants fewer calls."""
    UNREACHABLE = auto()
    TOO_LONG = auto()
    """This prompt does not fit. Others may."""
    REJECTED = auto()
    """The server will not take this request, because of its prompt or its settings."""
    BAD_KEY = auto()
    FORBIDDEN = auto()
    NO_CREDIT = auto()
    NOT_FOUND = auto()


class CallFailed(Exception):
    """One call failed. `parameter` is the field that the server named, if it named one."""

    def __init__(
        self,
        kind: FailureKind,
        reason: str,
        *,
        parameter: object = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(reason)
        self.kind = kind
        self.retry_after = retry_after
        self.response: tuple[int, bytes] | None = None
        """The status and body, if the server answered with an error."""
        self._parameter = parameter

    def blames(self, parameter: str) -> bool:
        """Whether the server rejected the request because of this field."""
        if self.kind is not FailureKind.REJECTED:
            return False
        in_message = re.search(rf"\b{re.escape(parameter)}\b", str(self))
        return parameter == self._parameter or in_message is not None


class BadReply(CallFailed):
    """The server said 200 and sent no usable reply."""

    def __init__(self, reason: str) -> None:
        super().__init__(FailureKind.TRANSIENT, f"the reply is unusable: {reason}")


class UnparsedCall(CallFailed):
    """The server could not parse the tool call that its model wrote, which is the model's fault."""

    def __init__(self, reason: str, body: object) -> None:
        super().__init__(FailureKind.REJECTED, reason)
        message = str(_innermost(body))
        raw = _RAW_CALL.match(message, max(message.find("raw='"), 0))
        self.written = str(_fields(body).get("failed_generation") or (raw[1] if raw else message))


def from_status(status: int, body: object, headers: Mapping[str, str]) -> CallFailed:
    """`body` is the response's JSON or text, with or without its outer `error` key."""
    fields = _fields(body)
    reason = f"HTTP {status}: {error_message(body)}" if body else f"HTTP {status}"
    if _UNPARSED_CALL.search(f"{reason} {fields.get('code')}"):
        return UnparsedCall(reason, body)
    out_of_quota = "insufficient_quota" in (fields.get("code"), fields.get("type"))
    if status == 402 or out_of_quota or "credit balance is too low" in reason:
        kind = FailureKind.NO_CREDIT
    elif status == 429:
        kind = FailureKind.RATE_LIMITED
    elif status in (408, 409, 425) or (status >= 500 and status != 501):
        kind = FailureKind.TRANSIENT
    elif status == 413 or _TOO_LONG.search(f"{reason} {fields.get('code')}"):
        kind = FailureKind.TOO_LONG
    elif status == 401 or _BAD_KEY.search(reason):
        kind = FailureKind.BAD_KEY
    elif status == 403:
        kind = FailureKind.FORBIDDEN
    elif status in (404, 405, 501):
        kind = FailureKind.NOT_FOUND
    else:
        kind = FailureKind.REJECTED
    return CallFailed(kind, reason, parameter=fields.get("param"), retry_after=retry_after(headers))


def from_error(error: object) -> CallFailed:
    """For an error that came with a 200, as it must once a stream has begun."""
    fields, message = _fields(error), error_message(error)
    if _UNPARSED_CALL.search(message):
        return UnparsedCall(message, error)
    for name in (fields.get("code"), fields.get("type")):
        if status := _STATUS_OF_NAME.get(str(name)):
            return from_status(status, error, {})
    if _TOO_LONG.search(message) and str(fields.get("code")) == "400":
        return from_status(400, error, {})
    return BadReply(message)


def error_message(body: object) -> str:
    return " ".join(str(_innermost(body)).split())[:400].rstrip(".")


def _fields(body: object) -> Json:
    fields = body if isinstance(body, dict) else {}
    return fields["error"] if isinstance(fields.get("error"), dict) else fields


def _innermost(body: object) -> object:
    """The sentence in an error body, in whichever of the usual places it is."""
    while isinstance(body, dict | list) and body:
        inner = body[0] if isinstance(body, list) else body.get("error") or body.get("message")
        if not inner:
            break
        body = inner
    return body
