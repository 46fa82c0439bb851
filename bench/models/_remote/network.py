"""The HTTP library behind a provider's SDK, and the meaning of a network error."""

import ssl
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from bench.core.errors import InputError
from bench.models._remote.failures import CallFailed, FailureKind


def http_library(sdk: ModuleType) -> ModuleType:
    """`httpx2`, or `httpx` for the older SDKs that serving stacks pin. They work alike."""
    packages = (base.__module__.partition(".")[0] for base in sdk.DefaultHttpxClient.__mro__)
    return import_module(next(name for name in packages if name.startswith("httpx")))


def tls_context(http: ModuleType, url: str) -> ssl.SSLContext:
    """Make one and share it: reading the certificates takes longer than many calls."""
    create: Callable[..., ssl.SSLContext] = http.create_ssl_context
    try:
        return create()
    except OSError as error:
        if http.URL(url).scheme != "http":
            raise InputError(
                f"The trusted certificates cannot be read: {error}. Correct or unset SSL_CERT_FILE."
            ) from None
        return create(trust_env=False)  # Only a redirect could need them.


def from_network_error(error: BaseException, timeout: float) -> CallFailed:
    kinds = {base.__name__ for base in type(error).__mro__}  # By name, to suit both libraries.
    if kinds & {"ConnectError", "ConnectTimeout", "ProxyError"}:
        return CallFailed(FailureKind.UNREACHABLE, str(error) or "the connection timed out")
    if kinds & {"TimeoutException", "TimeoutError"}:
        reason = f"no whole reply within the timeout of {timeout:g} s"
        return CallFailed(FailureKind.TRANSIENT, reason)
    return CallFailed(FailureKind.TRANSIENT, f"the connection broke ({error})")
