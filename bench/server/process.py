"""Settings of the whole process that suit a service, and not a command that soon ends."""

import ctypes
import gc
import sys
from contextlib import suppress

from bench.core.file_limit import allow_open_files

_OPEN_FILES = 1 << 16
_OBJECTS_BETWEEN_COLLECTIONS = 2000
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def tune_for_a_long_life() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":
        # Or else glibc keeps a heap for each thread, and large brief buffers leave holes in them.
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 128 << 10)
    # A trainer may hold a connection for each program in the queue.
    with suppress(OSError, ValueError):
        allow_open_files(_OPEN_FILES)
