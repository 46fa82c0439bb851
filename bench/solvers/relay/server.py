"""The HTTP side of the relay: three routes, on any connection."""

import json
import secrets
import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from bench.models._relayed.apis import BY_PATH
from bench.models._relayed.confinement import Refused
from bench.models._relayed.passage import BrokenStream
from bench.solvers.host_agents import Endpoint, endpoint_at
from bench.solvers.relay.calls import Relay

_MOST_BODY_BYTES = 32 << 20
_MOST_CALLS_AT_ONCE = 16


class Server:
    def __init__(self, relay: Relay, prefix: str = "") -> None:
        """Each path must begin with `prefix`."""
        self.relay = relay
        self.prefix = prefix
        self.turn = threading.Semaphore(_MOST_CALLS_AT_ONCE)

    def serve(self, connection: socket.socket) -> None:
        with connection, suppress(OSError):
            _Handler(connection, self)


@contextmanager
def listening(relay: Relay) -> Iterator[Endpoint]:
    """On this machine's loopback, behind a path that its other users cannot guess."""
    server = Server(relay, f"/{secrets.token_hex(16)}")
    connections: list[socket.socket] = []
    stop, stopped = socket.socketpair()

    def accept_all() -> None:
        with selectors.DefaultSelector() as selector:
            for source in (listener, stopped):
                selector.register(source, selectors.EVENT_READ)
            while all(key.fileobj is listener for key, _ in selector.select()):
                with suppress(OSError):
                    connections.append(connection := listener.accept()[0])
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=server.serve, args=[connection], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener, stopped:
        acceptor = threading.Thread(target=accept_all, daemon=True)
        acceptor.start()
        root = f"http://127.0.0.1:{listener.getsockname()[1]}{server.prefix}"
        try:
            yield endpoint_at(root, relay.model_name)
        finally:
            stop.close()
            acceptor.join()
            relay.close()
            for connection in connections:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def __init__(self, connection: socket.socket, owner: Server) -> None:
        self._owner = owner
        self._is_streaming = False
        server: Any = None  # The base class never uses it.
        super().__init__(connection, ("agent", 0), server)

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def do_POST(self) -> None:
        self._is_streaming = False
        path, prefix = self.path.partition("?")[0], self._owner.prefix
        is_let_in = secrets.compare_digest(path[: len(prefix)].encode(), prefix.encode())
        try:
            if not (is_let_in and self.command == "POST" and path[len(prefix) :] in BY_PATH):
                raise Refused(404, f"The routes are POST {', '.join(BY_PATH)}.")
            headers = {name.lower(): value for name, value in self.headers.items()}
            with self._owner.turn:
                self._owner.relay.call(BY_PATH[path[len(prefix) :]], self._body(), headers, self)
        except (Refused, BrokenStream) as fault:
            self.close_connection = True
            if isinstance(fault, Refused) and not self._is_streaming:
                error = {"type": "invalid_request_error", "message": str(fault)}
                body = fault.body or json.dumps({"type": "error", "error": error}).encode()
                self.send(body, fault.status)

    do_GET = do_PUT = do_DELETE = do_CONNECT = do_POST

    def _body(self) -> bytes:
        if "chunked" not in self.headers.get("Transfer-Encoding", "").lower():
            return self.rfile.read(_size(self.headers.get("Content-Length", ""), 10, 0))
        body = bytearray()
        while size := _size(self.rfile.readline(100).decode("latin-1"), 16, len(body)):
            body += self.rfile.read(size)
            self.rfile.readline(2)
        self.rfile.readline(2)
        return bytes(body)

    def send(self, body: bytes, status: int = 200) -> None:
        ending = "Connection: close\r\n" if self.close_connection else ""
        fields = f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n{ending}"
        self._write(self._head(status, fields) + body)

    def stream(self, data: bytes) -> None:
        fields = "Content-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n"
        head = b"" if self._is_streaming else self._head(200, fields)
        self._is_streaming = True
        self._write(head + (b"%x\r\n%b\r\n" % (len(data), data) if data else b""))

    def end_stream(self, data: bytes) -> None:
        self.stream(data)
        self._write(b"0\r\n\r\n")

    def _head(self, status: int, fields: str) -> bytes:
        reason = self.responses.get(status, ("Error",))[0]
        return f"HTTP/1.1 {status} {reason}\r\n{fields}\r\n".encode()

    def _write(self, data: bytes) -> None:
        try:
            self.wfile.write(data)
        except OSError:
            self.close_connection = True


def _size(text: str, base: int, so_far: int) -> int:
    try:
        size = int(text.partition(";")[0], base)
    except ValueError:
        raise Refused(411, "The request must give the length of its body.") from None
    if not 0 <= size <= _MOST_BODY_BYTES - so_far:
        raise Refused(413, f"A request may have up to {_MOST_BODY_BYTES >> 20} MB.")
    return size
