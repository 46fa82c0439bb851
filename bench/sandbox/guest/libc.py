"""The few calls to the C library that Python has no function for."""

from __future__ import annotations

import ctypes
import struct
from typing import Callable

_PR_SET_DUMPABLE = 4
_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER, _BYTES_PER_INSTRUCTION = 22, 2, 8
_KEYCTL_GET_KEYRING_ID, _USER_KEYRING = 0, -4
_PR_SET_CHILD_SUBREAPER = 36

_libc = ctypes.PyDLL(None)

bare_fork: Callable[[], int] = getattr(_libc, "_Fork", _libc.fork)
"""Unlike os.fork, it neither repairs the state of other threads nor reseeds `random`."""


def set_dumpable(is_on: bool) -> bool:
    """Whether other processes of this user may look into this one. False if the call failed."""
    return not _libc.prctl(_PR_SET_DUMPABLE, int(is_on), 0, 0, 0)


def adopt_orphans(is_on: bool) -> bool:
    """While on, a process with no children has no descendants. False if the call failed."""
    return not _libc.prctl(_PR_SET_CHILD_SUBREAPER, int(is_on), 0, 0, 0)


def reaches_keyrings(keyctl: int) -> bool:
    """`keyctl` is the number of that system call here."""
    return bool(_libc.syscall(keyctl, _KEYCTL_GET_KEYRING_ID, _USER_KEYRING, 0) >= 0)


def filter_system_calls(program: bytes) -> bool:
    """For this process and all that it starts. False if the call failed."""
    held = ctypes.create_string_buffer(program)
    sock_fprog = struct.pack("HP", len(program) // _BYTES_PER_INSTRUCTION, ctypes.addressof(held))
    return not _libc.prctl(_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER, sock_fprog, 0, 0)


def release_free_memory() -> None:
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)
