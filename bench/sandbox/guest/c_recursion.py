"""From 3.12 on, Python limits recursion through C apart from its recursion limit."""

from __future__ import annotations

import contextlib
import ctypes
import resource
import sys
from typing import Any

_C_RECURSION_LIMIT = 4 * 10**6  # One call of Python's may take several of C's.
_THREAD_STATE_INTEGERS = 16


def lift_limit() -> None:
    if sys.version_info[:2] in ((3, 12), (3, 13)):
        _raise_count()
    elif sys.version_info >= (3, 14):
        with contextlib.suppress(AttributeError, OSError):  # 3.14.0 cannot be told.
            _announce_stack()


def _state_of_thread() -> Any:
    return ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_Get", ctypes.pythonapi))()


def _raise_count() -> None:
    """These Pythons count calls through C, as of `lru_cache`, against a small fixed limit.

    Each thread has its own count, and no function sets it. It is the one number in the thread's
    state that goes up when a call is left.
    """
    leave_call = ctypes.PYFUNCTYPE(None)(("Py_LeaveRecursiveCall", ctypes.pythonapi))

    def state() -> Any:
        return (ctypes.c_int * _THREAD_STATE_INTEGERS).from_address(_state_of_thread())

    integers = state()
    before = integers[:]
    leave_call()
    after = integers[:]
    places = [place for place, count in enumerate(before) if after[place] == count + 1]
    if len(places) != 1:
        return
    integers[places[0]] = _C_RECURSION_LIMIT

    def lifting(start: Any) -> Any:
        def start_thread(function: Any, *arguments: Any, **options: Any) -> Any:
            def run(*given: Any, **named: Any) -> Any:
                state()[places[0]] = _C_RECURSION_LIMIT
                return function(*given, **named)

            return start(run, *arguments, **options)

        return start_thread

    for module, prefix in (("_thread", ""), ("threading", "_")):
        names = vars(sys.modules[module]) if module in sys.modules else {}
        for name in (f"{prefix}start_new_thread", f"{prefix}start_joinable_thread"):
            if name in names:
                names[name] = lifting(names[name])


def _announce_stack() -> None:
    """These Pythons measure the main thread's stack at their start, before it was let grow."""
    kind = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)
    announce = kind(("PyUnstable_ThreadState_SetStackProtection", ctypes.pythonapi))
    size = resource.getrlimit(resource.RLIMIT_STACK)[0]
    with open("/proc/self/maps") as maps:
        spans = [line.split()[0] for line in maps if line.endswith("[stack]\n")]
    for span in spans:
        announce(_state_of_thread(), int(span.partition("-")[2], 16) - size, size)
