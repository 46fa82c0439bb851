"""Readies the first fork server's memory, so that a fork of it writes to as few pages as it can."""

from __future__ import annotations

import _pickle as pickle
import _socket as socket
import contextlib
import gc
import marshal
import os
from typing import Iterator

from . import candidate, control, libc, wire

# Imported once here, so that no attempt pays for them.
_PRELOADED = ("bisect", "copy", "heapq", "itertools", "math", "re", "string", "typing")

_REHEARSALS = 12  # Python specialises a function once it has run a few times.
_PROGRAM = """\
from typing import List
def texts(numbers: List[int]) -> List[str]: return [str(n) for n in numbers]
def same(value): return value
"""
_VALUES = (1, 2.5, "a", None, [True], (1,), {1: 2})


def warm_up() -> None:
    for module in _PRELOADED:
        __import__(module)
    with _first_descriptors_set_aside():
        _rehearse()
    gc.collect()
    gc.freeze()  # A collection in a child would write to every page that holds an object.
    libc.release_free_memory()


@contextlib.contextmanager
def _first_descriptors_set_aside() -> Iterator[None]:
    saved = [os.dup(fd) for fd in range(control.DESCRIPTORS)]
    try:
        yield
    finally:
        for fd, copy in enumerate(saved):
            os.dup2(copy, fd)
            os.close(copy)


def _rehearse() -> None:
    """Take a candidate's steps, or each fork would bind their symbols and fill their caches."""
    code = marshal.dumps(compile(_PROGRAM, candidate.PROGRAM_FILE, "exec"))
    requests: list[object] = [("load", None, [code], ["texts", "same"], {})]
    requests += [("call", 0, (value,), {}) for value in ([1], None)]  # The second raises.
    requests += [("call", 1, (value,), {}) for value in _VALUES]
    nowhere = os.open(os.devnull, os.O_RDWR)
    for _ in range(_REHEARSALS):
        ours, line = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        asking, asked = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        control.send_descriptors(ours, nowhere, nowhere, nowhere, asked.fileno(), nowhere)
        for request in requests:
            asking.send(wire.frame(pickle.dumps(request)))
        for end in (ours, asking, asked):
            end.close()
        with contextlib.suppress(EOFError):
            candidate.main(line)
        candidate.forget()
    os.close(nowhere)
