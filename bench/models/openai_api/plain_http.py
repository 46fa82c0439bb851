"""Carries the client's calls to an http:// server. The standard library reads the replies.

Such a server is mostly near and quick. The client's own HTTP stack would add a third to the CPU
time of each call, which the sandboxes on the same machine then lack.
"""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from math import inf
from urllib.request import getproxies

import httpx2

_CHUNK_BYTES = 1 << 16
# uvicorn, which serves vLLM and SGLang, hangs up after five, and a call must not cross that.
_IDLE_SECONDS = 4


def suits(url: str) -> bool:
    """TLS and proxies are left to the client's own stack."""
    return httpx2.URL(url).scheme == "http" and getproxies().keys() <= {"no"}


class PlainHttp(httpx2.BaseTransport):
    """One thread's connection to the server of `url`. Any thread may close it."""

    def __init__(self, url: str) -> None:
        self._origin = _origin(httpx2.URL(url))
        self._line: socket.socket | None = None
        self._idle_since = -inf
        self._elsewhere: httpx2.HTTPTransport | None = None

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        if _origin(request.url) != self._origin:  # After a redirect.
            self._elsewhere = self._elsewhere or httpx2.HTTPTransport()
            return self._elsewhere.handle_request(request)
        message, timeouts = _as_bytes(request), request.extensions["timeout"]
        line = self._connect(request.url, timeouts["connect"])
        self._idle_since = -inf  # However this call is cut short, its line is not used again.
        try:
            line.settimeout(timeouts["read"])
            with suppress(ConnectionError):  # A server may refuse a request before it has it all.
                line.sendall(message)
            response = _FinalResponse(line, method=request.method)
            response.begin()
        except (OSError, HTTPException) as error:
            self._hang_up()
            raise _broken(error) from error
        headers = [(name.encode(), text.encode("latin-1")) for name, text in response.getheaders()]
        body = _Body(response, self._end_call)
        return httpx2.Response(response.status, headers=headers, stream=body)

    def close(self) -> None:
        self._hang_up()
        if self._elsewhere:
            self._elsewhere.close()

    def _connect(self, url: httpx2.URL, seconds: float) -> socket.socket:
        line, is_recent = self._line, time.monotonic() < self._idle_since + _IDLE_SECONDS
        if line and is_recent and _is_silent(line):
            return line
        self._hang_up()
        try:
            line = socket.create_connection((url.raw_host.decode(), url.port or 80), seconds)
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        except (OSError, UnicodeError) as error:
            raise httpx2.ConnectError(str(error)) from error
        self._line = line
        return line

    def _end_call(self, may_go_on: bool) -> None:
        self._idle_since = time.monotonic()
        if not may_go_on:
            self._hang_up()

    def _hang_up(self) -> None:
        line, self._line = self._line, None
        if line:
            with suppress(OSError), line:
                line.shutdown(socket.SHUT_RDWR)  # This also ends a read in another thread.


class _FinalResponse(HTTPResponse):
    """Passes over every interim response, and not only over 100 Continue."""

    def begin(self) -> None:
        super().begin()
        while self.status < 200:
            vars(self)["headers"] = None
            super().begin()


class _Body(httpx2.SyncByteStream):
    def __init__(self, response: HTTPResponse, end_call: Callable[[bool], None]) -> None:
        self._response = response
        self._end_call = end_call
        self._is_whole = False

    def __iter__(self) -> Iterator[bytes]:
        try:
            while chunk := self._response.read1(_CHUNK_BYTES):
                yield chunk
        except (OSError, HTTPException, ValueError) as error:
            raise _broken(error) from error
        if self._response.length:
            raise httpx2.ReadError("the server hung up before the end of its reply")
        self._is_whole = True

    def close(self) -> None:
        self._response.close()
        # The rest of an unfinished reply would pass for the next call's.
        self._end_call(self._is_whole and not self._response.will_close)


def _origin(url: httpx2.URL) -> tuple[str, bytes, int | None]:
    return url.scheme, url.raw_host, url.port


def _as_bytes(request: httpx2.Request) -> bytes:
    start = b"%b %b HTTP/1.1" % (request.method.encode(), request.url.raw_path)
    head = b"\r\n".join([start, *map(b": ".join, headers := request.headers.raw)])
    if not head.count(b"\r") == head.count(b"\n") == len(headers):
        raise httpx2.LocalProtocolError("a header holds a line break")
    return b"%b\r\n\r\n%b" % (head, request.read())


def _is_silent(line: socket.socket) -> bool:
    """Whether the server has neither hung up nor sent anything unasked."""
    try:
        line.setblocking(False)
        line.recv(1)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _broken(error: Exception) -> httpx2.TransportError:
    if isinstance(error, TimeoutError):
        return httpx2.ReadTimeout(str(error))
    return httpx2.ReadError(str(error) if isinstance(error, OSError) else f"{error!r:.200}")
