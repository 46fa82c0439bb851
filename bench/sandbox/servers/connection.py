"""Sends JSON to a server, and waits out its full queue or a short outage."""

import json
import re
import socket
import threading
import time
from random import SystemRandom
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import urllib3
from urllib3.connection import HTTPConnection

from bench.core.errors import BenchError, InputError
from bench.core.secrets import bare_url

OUTAGE_SECONDS = 60.0

_CONNECT_SECONDS = 5
_LONGEST_ANSWER_SECONDS = 3600
_LONGEST_PAUSE_SECONDS = 30
_IDLE_CONNECTIONS = 256
_BUSY, _DOWN = 429, (408, 502, 503, 504)
_KEEPALIVE = [*HTTPConnection.default_socket_options, (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)]


class Answer(NamedTuple):
    status: int
    data: Any
    """None unless the body is JSON."""
    retry_after: str = ""

    def get(self, key: str) -> Any:
        return self.data.get(key) if isinstance(self.data, dict) else None

    @property
    def complaint(self) -> str:
        return str(self.get("detail") or f"HTTP {self.status}")[:2000].rstrip(".")


class Unreachable(BenchError):
    pass


class Connection:
    """Threads may share one. It uses no proxy and follows no redirect."""

    def __init__(self, url: str, key: str | None) -> None:
        try:
            parts = urlsplit(url.strip())
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:  # It is not shown, since a token may be anywhere in it.
            raise InputError("That is not a server's address. Write it as http://HOST:PORT.")
        self.url = re.sub(r"(/v1|/v1/grade|/run_code)?/*$", "", bare_url(url.strip()))
        self.key = (key or unquote(parts.password or parts.username or "")).strip()
        if not (self.key.isascii() and self.key.isprintable()):
            raise InputError("A server's token must be printable ASCII. Check how it was copied.")
        self.closed = threading.Event()
        self._pools = urllib3.PoolManager(
            maxsize=_IDLE_CONNECTIONS, retries=False, socket_options=_KEEPALIVE
        )

    def ask(
        self, method: str, path: str, body: bytes | None = None, seconds: float = _CONNECT_SECONDS
    ) -> Answer:
        """One try. Raises Unreachable."""
        key = {"X-API-Key": self.key} if self.key else {}
        try:
            response = self._pools.request(
                method,
                self.url + path,
                body=body,
                headers={"Content-Type": "application/json", **key},
                timeout=urllib3.Timeout(connect=_CONNECT_SECONDS, read=seconds),
                redirect=False,
            )
        except urllib3.exceptions.HTTPError as error:
            reason = str(error.__cause__ or error.__context__ or error)
            raise Unreachable(
                f"{self.url} does not answer ({reason}). Check the address, and that it runs."
            ) from None
        try:
            data = json.loads(response.data)
        except (ValueError, RecursionError):
            data = None
        return Answer(response.status, data, response.headers.get("Retry-After", ""))

    def insist(self, method: str, path: str, body: bytes | None = None) -> Answer:
        """For a request that does no harm if it is repeated."""
        down_since, pause = None, 0.05
        while not self.closed.is_set():
            try:
                answer = self.ask(method, path, body, _LONGEST_ANSWER_SECONDS)
                if answer.status in _DOWN:
                    raise Unreachable(f"{self.url} cannot grade: {answer.complaint}.")
            except Unreachable:
                down_since = down_since or time.monotonic()
                if time.monotonic() - down_since > OUTAGE_SECONDS:
                    raise
                pause = min(2 * pause, 2)
            else:
                if answer.status != _BUSY:
                    return answer
                asked = int(answer.retry_after) if answer.retry_after.isdecimal() else 1
                down_since, pause = None, min(asked, _LONGEST_PAUSE_SECONDS)
            # Unevenly, or all that were turned away would come back at once.
            self.closed.wait(pause * SystemRandom().uniform(1, 1.5))
        raise BenchError(f"The connection to {self.url} is closed.")

    def close(self) -> None:
        self.closed.set()
        self._pools.clear()
