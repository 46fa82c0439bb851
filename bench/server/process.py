"""Settings of the whole process that suit a service, and not a command that soon ends."""

import ctypes
import gc
import sys
from contextlib import suppress

_OPEN_FILES = 1 << 16
_OBJECTS_BETWEEN_COLLECTIONS = 2000
_M_ARENA_MAX = -8


def tune_for_a_long_life() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":
        # glibc gives threads heaps of their own, and each would creep up to its own peak.
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    if sys.platform != "win32":
        import resource

        # A trainer may hold a connection for each program in the queue.
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = min(_OPEN_FILES, hard) if hard > 0 else _OPEN_FILES
        if 0 <= soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
