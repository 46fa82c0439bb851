"""The user and the limits that a sandbox's first process takes on, and hands down."""

from __future__ import annotations

import os
import resource
import signal
import sys
from typing import Any

from . import libc

_LARGEST_STACK = 1 << 30
# RLIMIT_DATA counts the whole of each thread's stack, however little of it is ever touched.
_ROOM_FOR_STACKS = 32 * _LARGEST_STACK


def confine(settings: dict[str, Any]) -> None:
    if settings.get("become_user"):
        os.setgroups([])
        os.setgid(settings["become_user"])
        os.setuid(settings["become_user"])
    _limit(resource.RLIMIT_CORE, 0)
    # No examiner watches what an agent's shell really holds, so there this limit is final.
    spare = 0 if "command" in settings else _ROOM_FOR_STACKS
    _limit(resource.RLIMIT_DATA, settings["memory_bytes"], spare)
    if settings.get("limit_user_processes"):
        _limit(resource.RLIMIT_NPROC, settings["processes"])
    if os.uname().machine in settings.get("filters", ()):
        keyctl, program = settings["filters"][os.uname().machine]
        # A keyring outlives the attempt that made it, and even its container.
        if libc.reaches_keyrings(keyctl) and not libc.filter_system_calls(bytes.fromhex(program)):
            raise SystemExit(
                "the engine allows keyctl, and no seccomp filter can be added. Turn on the "
                "engine's own seccomp profile, or use an image that it need not emulate"
            )


def restore_signals() -> None:
    """Call it before an exec. Python ignores these, and the command would too."""
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)


def stack_bytes(memory_bytes: int) -> int:
    return min(memory_bytes, _LARGEST_STACK)


def make_room_for_stacks() -> int:
    """As on a contest judge, only memory that is used then counts. Returns the stack's size."""
    memory, most = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    size, ceiling = stack_bytes(memory), resource.getrlimit(resource.RLIMIT_STACK)[1]
    resource.setrlimit(resource.RLIMIT_STACK, (_within(size, ceiling), ceiling))
    return size


def allow_digits(most: int) -> int:
    """Set Python's limit on the digits of an integer, where 0 is none. Returns the old one."""
    if not hasattr(sys, "set_int_max_str_digits"):
        return 0
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(most)
    return before


def _limit(name: int, limit: int, spare: int = 0) -> None:
    ceiling = resource.getrlimit(name)[1]
    resource.setrlimit(name, (_within(limit, ceiling), _within(limit + spare, ceiling)))


def _within(limit: int, ceiling: int) -> int:
    return limit if ceiling == resource.RLIM_INFINITY else min(limit, ceiling)
