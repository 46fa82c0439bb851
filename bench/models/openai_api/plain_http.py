"""Carries the client's calls to an http:// server, on the standard library's connection.

Such a server is mostly near and quick. The client's own HTTP stack would add a third to the CPU
time of each call, which the sandboxes on the same machine then lack.
"""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse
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
        server = httpx2.URL(url)
        self._origin = _origin(server)
        self._connection = HTTPConnection(server.raw_host.decode(), server.port or 80)
        self._connection.response_class = _FinalResponse
        self._idle_since = 0.0
        self._elsewhere: httpx2.HTTPTransport | None = None

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        if _origin(request.url) != self._origin:  # After a redirect.
            self._elsewhere = self._elsewhere or httpx2.HTTPTransport()
            return self._elsewhere.handle_request(request)
        timeouts = request.extensions["timeout"]
        self._connect(timeouts["connect"])
        try:
            self._connection.sock.settimeout(timeouts["read"])
            response = self._exchange(request)
        except (OSError, HTTPException, ValueError) as error:
            self._end_call(is_whole=False)
            raise _broken(error) from error
        headers = [(name.encode(), text.encode("latin-1")) for name, text in response.getheaders()]
        body = _Body(response, self._end_call)
        return httpx2.Response(response.status, headers=headers, stream=body)

    def close(self) -> None:
        # Closing the connection itself would wait for the thread that is reading from it.
        if line := self._connection.sock:
            with suppress(OSError), line:
                line.shutdown(socket.SHUT_RDWR)
        if self._elsewhere:
            self._elsewhere.close()

    def _connect(self, seconds: float) -> None:
        connection = self._connection
        is_recent = time.monotonic() < self._idle_since + _IDLE_SECONDS
        if connection.sock and is_recent and _is_silent(connection.sock):
            return
        connection.close()
        connection.timeout = seconds
        try:
            connection.connect()
        except (OSError, UnicodeError) as error:
            raise httpx2.ConnectError(str(error)) from error

    def _exchange(self, request: httpx2.Request) -> HTTPResponse:
        connection, target = self._connection, request.url.raw_path.decode()
        connection.putrequest(request.method, target, skip_host=True, skip_accept_encoding=True)
        for name, value in request.headers.raw:
            connection.putheader(name, value)
        with suppress(ConnectionError):  # A server may refuse a request before all of it is sent.
            connection.endheaders(request.read())
        return connection.getresponse()

    def _end_call(self, is_whole: bool) -> None:
        self._idle_since = time.monotonic()
        if not is_whole:  # The rest of this reply would pass for the next call's.
            self._connection.close()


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
        self._end_call(self._is_whole)


def _origin(url: httpx2.URL) -> tuple[str, bytes, int | None]:
    return url.scheme, url.raw_host, url.port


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
