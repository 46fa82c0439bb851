"""Tries a download again after a fault that may pass, and waits out a rate limit."""

import errno
import logging
import re
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from bench.core.errors import DatasetUnavailable
from bench.core.retry_after import retry_after

log = logging.getLogger(__name__)

T = TypeVar("T")

_PAUSES = (0.5, 2.0)
_RATE_LIMIT_PAUSES = (1.0, 2.0, 4.0, 8.0, 16.0)
"""For a server that does not say how long to wait."""
_PATIENCE_SECONDS = 600
"""Hugging Face counts requests over five minutes."""
_LOCAL_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


class Failed(Exception):
    """One try. `status` is None if no server answered."""

    def __init__(
        self, reason: object, status: int | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(str(reason).rstrip("."))
        self.status = status
        self.headers = {name.lower(): value for name, value in (headers or {}).items()}


def is_local(error: BaseException) -> bool:
    """Whether this machine's disk is at fault, and not the network."""
    return isinstance(error, OSError) and error.errno in _LOCAL_FAULTS


def retrying(attempt: Callable[[], T], what: str, login: str | None) -> T:
    """`attempt` raises Failed. `login` says how to log in there, as in "set HF_TOKEN"."""
    pauses, rate_limit_pauses, waited = iter(_PAUSES), iter(_RATE_LIMIT_PAUSES), 0.0
    while True:
        try:
            return attempt()
        except Failed as failure:
            pause = None
            if failure.status == 429:
                pause = next(rate_limit_pauses, None)
                if pause is not None and (asked := _asked_wait(failure.headers)) is not None:
                    pause = asked
            elif failure.status in (None, 408) or (failure.status or 0) >= 500:
                pause = next(pauses, None)
            if pause is None or waited + pause > _PATIENCE_SECONDS:
                raise DatasetUnavailable(
                    f"Cannot download {what}: {failure}. {_advice(failure, login)}"
                ) from None
            if failure.status == 429:
                log.warning("Rate limited while downloading %s. Waiting %.0f s.", what, pause)
        time.sleep(pause)
        waited += pause


def _asked_wait(headers: Mapping[str, str]) -> float | None:
    """The seconds that `Retry-After` gives, or else those until a spent `RateLimit` is renewed."""
    if (seconds := retry_after(headers)) is not None:
        return seconds
    policies = [
        dict(re.findall(r";\s*([rt])\s*=\s*([0-9]+)", policy))
        for policy in headers.get("ratelimit", "").split(",")
    ]
    spent = [float(p["t"]) for p in policies if "t" in p and not float(p.get("r", 0))]
    return max(spent, default=None)


def _advice(failure: Failed, login: str | None) -> str:
    if failure.status == 429:
        wait = _asked_wait(failure.headers)
        when = f"in {wait:.0f} s" if wait else "later"
        higher = f" For a higher limit, {login}." if login else ""
        return f"The server's rate limit is reached. Try again {when}.{higher}"
    is_gated = failure.headers.get("x-error-code") == "GatedRepo"
    if login and (is_gated or failure.status == 403):
        return f"If the dataset is gated, accept its terms on its page, and {login}."
    if login and failure.status == 401:
        return f"Check dataset_id. For a private or gated dataset, or an expired token, {login}."
    if login and failure.status == 404:
        return "Check dataset_id and --dataset-hub."
    at_fault = "the address" if failure.status in (401, 403, 404) else "the network"
    return f"Check {at_fault}, or carry the data here with `bench data pack`."
