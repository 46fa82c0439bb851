"""The HTTP settings that a provider gives its client, and the meaning of a network error."""

import ssl
import time
from collections.abc import Iterator

import httpx2

from bench.core.errors import InputError
from bench.models._remote.failures import CallFailed, FailureKind

_CONNECT_SECONDS = 15
# uvicorn, which serves vLLM and SGLang, hangs up after five, and a call must not cross that.
LIMITS = httpx2.Limits(keepalive_expiry=4)


def timeouts(seconds: float) -> httpx2.Timeout:
    return httpx2.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))


def tls_context(url: str) -> ssl.SSLContext:
    """Make one and share it: reading the certificates takes longer than many calls."""
    try:
        return httpx2.create_ssl_context()
    except OSError as error:
        if httpx2.URL(url).scheme == "http":  # Only a redirect could need them.
            return httpx2.create_ssl_context(trust_env=False)
        raise InputError(
            f"The trusted certificates cannot be read: {error}. Correct or unset SSL_CERT_FILE."
        ) from None


def read_until(deadline: float, response: httpx2.Response) -> Iterator[bytes]:
    """The client's timeout is for each read, so a server that trickles would never meet it."""
    for chunk in response.iter_bytes():
        if time.monotonic() > deadline:
            raise TimeoutError
        yield chunk


def from_network_error(error: BaseException, timeout: float) -> CallFailed:
    if isinstance(error, httpx2.ConnectError | httpx2.ConnectTimeout | httpx2.ProxyError):
        return CallFailed(FailureKind.UNREACHABLE, str(error) or "the connection timed out")
    if isinstance(error, httpx2.TimeoutException | TimeoutError):
        reason = f"no whole reply within the timeout of {timeout:g} s"
        return CallFailed(FailureKind.TRANSIENT, reason)
    return CallFailed(FailureKind.TRANSIENT, f"the connection broke ({error})")
