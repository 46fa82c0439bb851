"""A process that forks candidates, and further servers that import one more library.

After a fork, the first write to each page of memory is a fault, and those faults are most of
what an attempt costs. So a server does as little as it can between forks.
"""

from __future__ import annotations

import _socket as socket
import os
import random
import signal
from typing import Callable, NoReturn

from . import candidate, control, libc

_LONGEST_REQUEST = 512

_own_pid = 0


def main(line: socket.socket) -> NoReturn:
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard_stream in (0, 1, 2):  # They lead to the controller.
        os.dup2(nowhere, standard_stream)
    os.close(nowhere)
    random.seed(candidate.RANDOM_SEED)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # As a program expects to find it.
    os.register_at_fork(before=_let_memory_be_measured)
    libc.adopt_orphans(True)
    _serve(line, libc.bare_fork)


def _let_memory_be_measured() -> None:
    """Once a program forks, the examiner must be able to tell which pages its processes share."""
    if os.getpid() != _own_pid:
        libc.set_dumpable(True)


def _serve(line: socket.socket, fork: Callable[[], int]) -> NoReturn:
    global _own_pid
    _own_pid = os.getpid()
    fd = line.fileno()
    while request := os.read(fd, _LONGEST_REQUEST):
        if request == control.SPAWN:
            pid = fork()
            if pid == 0:
                try:
                    if not control.ISOLATED:
                        os.setsid()
                    candidate.main(line)
                finally:
                    os._exit(1)
            if pid < 0:
                break
            os.write(fd, control.SPAWN + b"%d" % pid)
            while (ended := os.waitpid(-1, control.ANY_CHILD))[0] != pid:
                pass
            os.write(fd, control.STATUS + b"%d %d" % (ended[1], control.reap()))
        elif request == control.REAP:
            os.write(fd, control.REAP + b"%d" % control.reap())
        elif request.startswith(control.EXTEND):
            _extend(line, request[1:].decode())
            os.write(fd, control.EXTEND + b"0")
        # Anything else was meant for a candidate that was killed before it could read it.
    os._exit(0)


def _extend(line: socket.socket, library: str) -> None:
    """Start a server that is no descendant of this one, by way of a child that ends at once."""
    global _own_pid
    libc.adopt_orphans(False)
    child = os.fork()
    if child == 0:
        try:
            _own_pid = os.getpid()
            new_line = control.take_line(line)
            if os.fork() == 0:
                _own_pid = os.getpid()
                _serve_with(new_line, library)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    libc.adopt_orphans(True)


def _serve_with(line: socket.socket, library: str) -> None:
    line.send(control.STARTED + b"%d" % os.getpid())
    libc.adopt_orphans(True)
    from . import libraries

    cost = libraries.load(library)
    if cost and control.reap():
        line.send(control.LOADED + b"%d %d" % cost)
        _serve(line, libraries.fork)
