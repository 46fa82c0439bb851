"""The stored form of an environment's files. One may come from a stranger, so it is checked."""

import posixpath
import zlib
from typing import Literal

from bench.core.environment import CannotSnapshot
from bench.core.errors import AttemptError
from bench.sandbox.guest import files
from bench.sandbox.guest.files import DELETED, FIFO, FILE, FOLDER, HARD_LINK, LINK, Entry

MOST_BYTES = 64 << 20
MOST_ENTRIES = 50_000

Origin = Literal["container", "scratch", "host"]

_FORMAT = 1
_MOST_UNPACKED_BYTES = MOST_BYTES + MOST_ENTRIES * 512
_ORIGINS = {
    "container": "in a writable container",
    "scratch": "in a sandbox with only /tmp to write in",
    "host": "under --no-sandbox",
}
_ROOTS = {"container": ["/"], "scratch": ["/tmp", "/dev/shm"], "host": ["/tmp"]}


def still_running() -> CannotSnapshot:
    return CannotSnapshot("a process was still running")


def check_size(entries: int, content_bytes: int) -> None:
    if entries > MOST_ENTRIES:
        raise CannotSnapshot(f"it changed more than {MOST_ENTRIES:,} files")
    if content_bytes > MOST_BYTES:
        raise CannotSnapshot(f"its changes exceed {MOST_BYTES >> 20} MB")


def dump(origin: Origin, entries: list[Entry]) -> bytes:
    """`entries` has each folder before what it holds."""
    check_size(len(entries), sum(len(entry.content) for entry in entries))
    snapshot = files.pack([_FORMAT, origin], entries)
    try:
        load(origin, snapshot)
    except AttemptError as error:
        raise CannotSnapshot("they could not have been restored") from error
    return snapshot


def load(origin: Origin, snapshot: bytes) -> list[Entry]:
    try:
        (version, taken), entries = files.unpack(snapshot, _MOST_UNPACKED_BYTES)
        if version != _FORMAT:
            raise ValueError("another version of bench made it")
        if taken != origin:
            raise ValueError(f"it was taken {_ORIGINS[taken]}, and this is {_ORIGINS[origin]}")
        _check(entries, origin)
    except (ValueError, TypeError, LookupError, RecursionError, zlib.error) as error:
        raise AttemptError(f"The attempt's stored files cannot be restored: {error}.") from None
    return entries


def _check(entries: list[Entry], origin: Origin) -> None:
    """Every entry lies in a folder of the snapshot itself, so none is written through a link."""
    if len(entries) > MOST_ENTRIES:
        raise ValueError("there are too many")
    allowed = {FILE, FOLDER, LINK, HARD_LINK, FIFO, *([DELETED] if origin == "container" else [])}
    kinds = dict.fromkeys(_ROOTS[origin], FOLDER)
    for entry in entries:
        path, numbers = entry.path, (entry.mode, entry.uid, entry.gid, entry.mtime_ns)
        is_sound = (
            isinstance(path, str)
            and isinstance(entry.target, str)
            and "\0" not in path + entry.target
            and posixpath.basename(path) not in ("", ".", "..")
            and "//" not in path
            and path not in kinds
            and kinds.get(posixpath.dirname(path)) == FOLDER
            and entry.kind in allowed
            and (entry.kind == FILE or not entry.content)
            and (entry.kind != HARD_LINK or kinds.get(entry.target) == FILE)
            and all(type(number) is int and 0 <= number < 1 << 63 for number in numbers)
            and entry.mode <= 0o7777
            and max(entry.uid, entry.gid) < 1 << 32
        )
        if not is_sound:
            raise ValueError(f"the entry for {str(path)[:200]!r} is not valid")
        kinds[path] = entry.kind
