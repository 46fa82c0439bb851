"""Makes a plain socket of a stream that is none: TLS, a Windows pipe, or an `ssh` process."""

import contextlib
import selectors
import socket
import ssl
import threading
from collections.abc import Callable
from typing import Any

from bench.sandbox import forks

CHUNK_BYTES = 1 << 16

_POLL_SECONDS = 1.0


def relayed(
    read: Callable[[], bytes], write: Callable[[bytes], object], close: Callable[[], object]
) -> socket.socket:
    """When either end stops, so does the other. `close` must make a waiting `read` return."""
    with forks.postponed():
        ours, theirs = socket.socketpair()
        forks.withhold(ours, theirs)

    # Each kind of stream has errors of its own, and all of them mean that it has ended.
    def inward() -> None:
        with contextlib.suppress(Exception):
            while chunk := read():
                ours.sendall(chunk)
        with contextlib.suppress(OSError):
            ours.shutdown(socket.SHUT_RDWR)

    def outward() -> None:
        with contextlib.suppress(Exception):
            while chunk := ours.recv(CHUNK_BYTES):
                write(chunk)
        with contextlib.suppress(Exception):
            close()
        reader.join()
        ours.close()

    reader = threading.Thread(target=inward, daemon=True)
    reader.start()
    threading.Thread(target=outward, daemon=True).start()
    return theirs


def plain_socket(stream: Any) -> socket.socket:
    """A socket that one thread may read while another writes, for a stream of Docker's client."""
    if isinstance(stream, ssl.SSLSocket):
        tls = _SharedTls(stream)
        return relayed(tls.read, tls.write, tls.close)
    if isinstance(stream, socket.socket):
        return stream
    return _of_named_pipe(stream)


def _of_named_pipe(pipe: Any) -> socket.socket:
    def read() -> bytes:  # Its `recv` does not suit the overlapped mode that it is opened in.
        buffer = bytearray(CHUNK_BYTES)
        return bytes(buffer[: pipe.recv_into(buffer)])

    pipe.settimeout(None)
    return relayed(read, pipe.sendall, pipe.close)


class _SharedTls:
    """OpenSSL lets only one thread at a time into a connection, so none may wait in there."""

    def __init__(self, stream: ssl.SSLSocket) -> None:
        self._stream = stream
        self._lock = threading.Lock()
        stream.setblocking(False)
        forks.withhold(stream)

    def read(self) -> bytes:
        chunk: bytes = self._when_ready(self._stream.recv, CHUNK_BYTES)
        return chunk

    def write(self, data: bytes) -> None:
        while data:
            data = data[self._when_ready(self._stream.send, data) :]

    def close(self) -> None:
        with self._lock, self._stream:
            self._stream.shutdown(socket.SHUT_RDWR)

    def _when_ready(self, operation: Callable[[Any], Any], argument: object) -> Any:
        while True:
            try:
                with self._lock:
                    return operation(argument)
            except ssl.SSLWantReadError:
                event = selectors.EVENT_READ
            except ssl.SSLWantWriteError:
                event = selectors.EVENT_WRITE
            with selectors.DefaultSelector() as selector:
                selector.register(self._stream, event)
                selector.select(_POLL_SECONDS)
