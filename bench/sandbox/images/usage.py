"""Notes when each environment and image of bench's was last used, and which are in use now.

Each has an empty file in the cache, whose time is that of its last use. A process that uses one
locks one byte of a common file until it ends, so any number of them take one descriptor.
"""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote

from bench.core import locks
from bench.core.errors import BenchError
from bench.paths import cache_dir

_LOCKS = ".locks"


def note(name: str) -> None:
    """`name` is an image's, or a folder's within the cache. It waits while that is being removed.

    A cache that is read-only, or has no locks, is no reason to stop a run.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):
        fcntl.lockf(_lock_file(_folder()), fcntl.LOCK_SH, 1, _byte_of(name))
    with suppress(OSError):
        (_folder() / quote(name, safe="")).touch()


def last_uses() -> dict[str, float]:
    """The time of each one's last use, by name."""
    return {unquote(file.name): file.stat().st_mtime for file in _folder().glob("[!.]*")}


@contextmanager
def claimed(name: str) -> Iterator[bool]:
    """Whether no other process uses it. If so, none starts to meanwhile."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    file, byte = _lock_file(_folder()), _byte_of(name)
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        if locks.is_unsupported(error):
            raise BenchError(locks.explain(cache_dir(), "BENCH_CACHE_DIR")) from None
        yield False
        return
    try:
        yield True
    finally:
        fcntl.lockf(file, fcntl.LOCK_UN, 1, byte)


def _folder() -> Path:
    return cache_dir() / "usage"


@cache
def _lock_file(folder: Path) -> int:
    """It is never closed, since that would release all of this process's locks on it."""
    folder.mkdir(parents=True, exist_ok=True)
    return os.open(folder / _LOCKS, os.O_RDWR | os.O_CREAT, 0o666)


def _byte_of(name: str) -> int:
    """Two that share one are merely both kept while either is in use."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) >> 1
