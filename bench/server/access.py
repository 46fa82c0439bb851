"""Decides who may ask: by the token, and by the Host and Origin that a browser cannot forge."""

import base64
import hashlib
import hmac
import ipaddress
import re
import socket
from collections.abc import Iterable, Mapping

from starlette.exceptions import HTTPException

from bench.sandbox.servers.service import TOKEN_VARIABLE

STATIC_FILES = "/docs/static"

_OPEN_PATHS = ("/health", "/v1/ping", "/docs", "/openapi.json")
_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d*)?", re.ASCII)


class Access:
    def __init__(self, token: str | None, names: Iterable[str], *, is_loopback: bool) -> None:
        self._token = _hashed(token) if token else None
        self._is_loopback = is_loopback
        own = () if is_loopback else (socket.gethostname(), socket.gethostname().partition(".")[0])
        self._names = {_name_in(name) for name in ("localhost", *own, *names)} - {""}

    def check(self, path: str, headers: Mapping[str, str]) -> None:
        """Raises HTTPException."""
        host = headers.get("host", "")
        if not self._is_ours(name := _name_in(host)):
            fix = f"Start it with --allow-host {name[:100]}" if name else "Send a Host header"
            raise HTTPException(403, f"That is not a name of this service. {fix}.")
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise HTTPException(403, "A page from another site may not call this service.")
        if self._token and path not in _OPEN_PATHS and not path.startswith(f"{STATIC_FILES}/"):
            offered = [hmac.compare_digest(self._token, _hashed(one)) for one in _tokens(headers)]
            if not any(offered):
                raise HTTPException(
                    401,
                    f"Send the service's {TOKEN_VARIABLE} as `Authorization: Bearer TOKEN`, or "
                    "in the URL, as http://bench:TOKEN@HOST:PORT.",
                    {"WWW-Authenticate": "Bearer"},
                )

    def _is_ours(self, name: str) -> bool:
        """Another site can point a name of its own at us, but not an address."""
        if name in self._names:
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or not self._is_loopback
        except ValueError:
            return False


def _name_in(host: str) -> str:
    found = _HOST.fullmatch(host.lower())
    return (found["address"] or found["name"]).rstrip(".") if found else ""


def _hashed(token: str) -> bytes:
    """All of one length, so that the time to compare two does not tell the token's."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _tokens(headers: Mapping[str, str]) -> list[str]:
    """A client that takes only a URL sends its user and password as Basic."""
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    found = [headers.get("x-api-key", "")]
    if scheme.lower() == "bearer":
        found.append(credentials.strip())
    elif scheme.lower() == "basic":
        try:
            found += base64.b64decode(credentials).decode(errors="replace").split(":", 1)
        except ValueError:
            return found
    return found
