"""Connections between this process and a container's network, which may have no way out."""

import socket
import threading
import time
from collections.abc import Callable

from bench.core.errors import AttemptError
from bench.core.sandbox import Disconnected
from bench.sandbox.environments.multiplexer import PORT, Multiplexer
from bench.sandbox.environments.protocols import Pipe

_START_SECONDS = 60


class Tunnel:
    def __init__(self, pipe: Pipe, serve: Callable[[socket.socket], object] | None = None) -> None:
        """`serve` is called, on a thread of its own, with each connection to `port`."""
        self.loss: AttemptError | None = None
        """Set if the far end went before `close`."""
        self._pipe = pipe
        self._serve = serve
        self._is_closed = False
        self._multiplexer = Multiplexer(pipe.send, self._accept, first_id=2)
        greeting = self._greeting()
        self.port: int = PORT.unpack_from(greeting)[0]
        """On the container's own 127.0.0.1."""
        threading.Thread(target=self._read_all, args=[greeting[PORT.size :]], daemon=True).start()

    def forward(self, connection: socket.socket, host: str, port: int) -> None:
        """Join `connection` to that address as the container sees it."""
        self._multiplexer.add(connection, f"{host}:{port}")

    def close(self) -> None:
        self._is_closed = True
        self._pipe.close()
        self._multiplexer.close()

    def _greeting(self) -> bytes:
        data, deadline = b"", time.monotonic() + _START_SECONDS
        try:
            while len(data) < PORT.size:
                if time.monotonic() > deadline:
                    raise EOFError
                data += self._pipe.read()
        except EOFError as error:
            self._pipe.close()
            raise _loss(error, "did not start") from None
        return data

    def _accept(self, address: str) -> socket.socket:
        """The far end cannot choose where a connection leads, so `address` is not used."""
        if self._serve is None:
            raise ConnectionRefusedError
        ours, theirs = socket.socketpair()
        threading.Thread(target=self._serve, args=[theirs], daemon=True).start()
        return ours

    def _read_all(self, data: bytes) -> None:
        try:
            while True:
                self._multiplexer.receive(data)
                data = self._pipe.read()
        except EOFError as error:
            self.loss = None if self._is_closed else _loss(error, "ended unexpectedly")
        self._multiplexer.close()


def _loss(error: EOFError, what: str) -> AttemptError:
    if isinstance(error, Disconnected):
        return error
    return AttemptError(f"The relay beside the attempt's container {what}.")
