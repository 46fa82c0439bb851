"""Keeps a process that the user forks from holding on to its parent's sandboxes.

A sandbox, the janitor and `ssh` each end when a stream closes, so no child may keep one open.
"""

import contextlib
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import Protocol
from weakref import WeakSet

_LONGEST_WAIT_SECONDS = 60


class Stream(Protocol):
    def fileno(self) -> int: ...


_withheld: WeakSet[Stream] = WeakSet()
_changed = threading.Condition()
_busy_threads: list[int] = []


def withhold(*streams: Stream | None) -> None:
    """Close these in every forked child. Open them, and call this, while forks are `postponed`."""
    with _changed:
        _withheld.update(filter(None, streams))


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Make a fork in another thread wait.

    For work that imports, takes a global lock or starts a process. A child would find the lock
    taken for ever, or hold a pipe whose end `subprocess` is waiting for.
    """
    thread = threading.get_ident()
    with _changed:
        _busy_threads.append(thread)
    try:
        yield
    finally:
        with _changed:
            _busy_threads.remove(thread)
            _changed.notify_all()


def in_each_child(reset: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


def _before() -> None:
    _changed.acquire()
    thread = threading.get_ident()
    _changed.wait_for(lambda: set(_busy_threads) <= {thread}, _LONGEST_WAIT_SECONDS)


def _in_parent() -> None:
    _changed.release()


def _in_child() -> None:
    global _changed
    _changed = threading.Condition()
    _busy_threads[:] = [thread for thread in _busy_threads if thread == threading.get_ident()]
    # Each number stays taken, or the object that has it would later close some other file.
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in _withheld:
        with contextlib.suppress(OSError, ValueError):  # It is closed already.
            os.dup2(nowhere, stream.fileno(), inheritable=False)
    os.close(nowhere)
    _withheld.clear()


if hasattr(os, "register_at_fork"):
    # These take locks before a fork, which postponed work may need. Hooks run last to first.
    for _module in ("logging", "concurrent.futures.thread"):
        importlib.import_module(_module)
    os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)
