"""Carries many connections over one stream.

Run as a program, it is the end beside a container, so it imports only the standard library.
"""

import os
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import count

PORT = struct.Struct("!H")
"""What the program prints first: where it listens."""

_HEADER = struct.Struct("!IBI")  # The connection, the kind of frame, and the size of its data.
_OPEN, _DATA, _END, _RESET = range(4)
_CHUNK_BYTES = 1 << 16
_MOST_CONNECTIONS = 128
_CONNECT_SECONDS = 10


class Multiplexer:
    def __init__(
        self,
        send: Callable[[bytes], object],
        connect: Callable[[str], socket.socket],
        first_id: int,
    ) -> None:
        """`connect` serves the other end's `add`. One end's ids are odd, and the other's even."""
        self._send = send
        self._connect = connect
        self._ids = count(first_id, 2)
        self._sending = threading.Lock()
        self._sockets: dict[int, socket.socket] = {}
        self._ends: dict[int, count[int]] = {}
        self._received = bytearray()

    def add(self, connection: socket.socket, address: str = "") -> None:
        """Join `connection` to what the other end makes of `address`."""
        if len(self._sockets) >= _MOST_CONNECTIONS:
            connection.close()
            return
        number = next(self._ids)
        self._hold(number, connection)
        self._frame(number, _OPEN, address.encode())
        threading.Thread(target=self._forward, args=[number, connection], daemon=True).start()

    def receive(self, data: bytes) -> None:
        """Take in what the other end has sent."""
        self._received += data
        while len(self._received) >= _HEADER.size:
            number, kind, size = _HEADER.unpack_from(self._received)
            if len(self._received) < (end := _HEADER.size + size):
                return
            payload = bytes(self._received[_HEADER.size : end])
            del self._received[:end]
            try:
                self._act(number, kind, payload)
            except (OSError, ValueError):
                self._drop(number)
                self._frame(number, _RESET)

    def close(self) -> None:
        for number in list(self._sockets):
            self._drop(number)

    def _act(self, number: int, kind: int, payload: bytes) -> None:
        if kind == _OPEN:
            made = self._connect(payload.decode())
            self._hold(number, made)
            threading.Thread(target=self._forward, args=[number, made], daemon=True).start()
        elif kind == _RESET:
            self._drop(number)
        elif connection := self._sockets.get(number):
            if kind == _DATA:
                connection.sendall(payload)
            else:
                connection.shutdown(socket.SHUT_WR)
                self._end_one_way(number)

    def _hold(self, number: int, connection: socket.socket) -> None:
        self._ends[number] = count()
        self._sockets[number] = connection

    def _forward(self, number: int, connection: socket.socket) -> None:
        with suppress(OSError):
            while chunk := connection.recv(_CHUNK_BYTES):
                self._frame(number, _DATA, chunk)
        self._frame(number, _END)
        self._end_one_way(number)

    def _end_one_way(self, number: int) -> None:
        if next(self._ends.get(number, count())):
            self._drop(number)

    def _drop(self, number: int) -> None:
        self._ends.pop(number, None)
        if connection := self._sockets.pop(number, None):
            with connection, suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _frame(self, number: int, kind: int, payload: bytes = b"") -> None:
        with self._sending, suppress(OSError):  # Whoever reads the stream sees that it has ended.
            self._send(_HEADER.pack(number, kind, len(payload)) + payload)


def _without_delay(connection: socket.socket) -> socket.socket:
    connection.settimeout(None)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _dial(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    return _without_delay(socket.create_connection((host, int(port)), _CONNECT_SECONDS))


def _print(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def main() -> None:
    listener, multiplexer = socket.create_server(("127.0.0.1", 0)), Multiplexer(_print, _dial, 1)
    _print(PORT.pack(listener.getsockname()[1]))

    def accept_all() -> None:
        while True:
            with suppress(OSError):
                multiplexer.add(_without_delay(listener.accept()[0]))

    threading.Thread(target=accept_all, daemon=True).start()
    while data := os.read(0, _CHUNK_BYTES):
        multiplexer.receive(data)
    os._exit(0)


if __name__ == "__main__":
    main()
