"""The stream to a container's process, through its engine."""

import contextlib
from collections.abc import Callable
from typing import Any

from bench.sandbox.engine import outages
from bench.sandbox.engine.relays import plain_socket
from bench.sandbox.providers.backend import Channel

_FRAME_HEADER_BYTES = 8
_STDOUT = 1


class AttachedStream(Channel):
    """Docker sends standard output and error over one socket, in frames."""

    def __init__(self, attached: Any, at_end: Callable[[], None] | None = None) -> None:
        """`at_end` is called if the stream ends from the other side, and may raise instead."""
        stream = getattr(attached, "_sock", attached)
        if at_end:
            outages.keep_alive(stream)
        super().__init__(plain_socket(stream), {})
        self._at_end = at_end
        self._attached = attached  # The socket lives only as long as this does.
        self._frames = bytearray()
        self._stderr = b""

    def read(self) -> bytes:
        try:
            return super().read()
        except EOFError:
            at_end, self._at_end = self._at_end, None
            if at_end:
                at_end()
            raise

    def _unwrap(self, chunk: bytes) -> bytes:
        self._frames += chunk
        stdout = b""
        while len(self._frames) >= _FRAME_HEADER_BYTES:
            end = _FRAME_HEADER_BYTES + int.from_bytes(self._frames[4:_FRAME_HEADER_BYTES])
            if len(self._frames) < end:
                break
            if self._frames[0] == _STDOUT:
                stdout += self._frames[_FRAME_HEADER_BYTES:end]
            else:
                self._stderr = (self._stderr + self._frames[_FRAME_HEADER_BYTES:end])[-4096:]
            del self._frames[:end]
        return stdout

    def complaints(self) -> str:
        return self._stderr.decode(errors="replace")

    def close(self) -> None:
        self._at_end = None
        super().close()
        with contextlib.suppress(OSError, ValueError, AttributeError):
            self._attached._response.close()
