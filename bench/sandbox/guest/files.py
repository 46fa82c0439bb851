"""Lists of files as bytes, and the program that reads and writes them in a scratch sandbox.

The host sends this module's text as a command, so it imports nothing of the package.
"""

from __future__ import annotations

import binascii
import errno
import json
import os
import stat
import sys
import zlib
from typing import Any, Iterator, NamedTuple

FILE, FOLDER, LINK, HARD_LINK, FIFO, DELETED = "file", "folder", "link", "hard", "fifo", "deleted"
DONE, REFUSED, MISSING = 0, 3, 4

_LINE_BYTES = 2850  # Encoded, it is written in one piece, whatever else is printing.
_IPC_TABLES = ("/proc/sysvipc/shm", "/proc/sysvipc/sem", "/proc/sysvipc/msg")


class Entry(NamedTuple):
    path: str
    kind: str
    mode: int = 0
    uid: int = 0
    gid: int = 0
    mtime_ns: int = 0
    target: str = ""
    """What a link points to. A folder of an image may have its names here, as `/a/b/`."""
    content: bytes = b""


class Refused(Exception):
    """Its text can follow the word "because"."""


def pack(header: Any, entries: list[Entry]) -> bytes:
    """One line of JSON, and then the contents, all compressed."""
    rows = [[*entry[:-1], len(entry.content)] for entry in entries]
    compressor = zlib.compressobj(1)
    parts = [compressor.compress(json.dumps([header, rows]).encode() + b"\n")]
    parts += [compressor.compress(entry.content) for entry in entries]
    return b"".join([*parts, compressor.flush()])


def unpack(packed: bytes, most_bytes: int = 0) -> tuple[Any, list[Entry]]:
    decompressor = zlib.decompressobj()
    data = decompressor.decompress(packed, most_bytes)
    if not decompressor.eof:
        raise ValueError("it is cut short or too large")
    start = data.index(b"\n") + 1
    header, rows = json.loads(data[:start])
    entries = []
    for path, kind, mode, uid, gid, mtime_ns, target, size in rows:
        if not 0 <= size <= len(data) - start:
            raise ValueError("a file's size is wrong")
        content = data[start : start + size]
        entries.append(Entry(path, kind, mode, uid, gid, mtime_ns, target, content))
        start += size
    return header, entries


def _is_inside(path: str, roots: list[str]) -> bool:
    return any((path + "/").startswith(root + "/") for root in roots)


def _remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        os.chmod(path, 0o700)
        _empty(path)
        os.rmdir(path)
    elif os.path.lexists(path):
        os.unlink(path)


def _empty(folder: str) -> None:
    for name in os.listdir(folder):
        _remove(os.path.join(folder, name))


def _write(entries: list[Entry]) -> None:
    for entry in entries:
        if entry.kind == FOLDER:
            os.mkdir(entry.path, 0o700)
        elif entry.kind == LINK:
            os.symlink(entry.target, entry.path)
        elif entry.kind == HARD_LINK:
            os.link(entry.target, entry.path)
        elif entry.kind == FIFO:
            os.mkfifo(entry.path)
        else:
            with open(entry.path, "xb") as file:
                file.write(entry.content)
    for entry in reversed(entries):  # A folder's mode may shut its owner out.
        if entry.kind != LINK:
            os.chmod(entry.path, entry.mode)
        os.utime(entry.path, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=False)


def upload(request: dict[str, Any], entries: list[Entry]) -> list[Entry]:
    path, roots = entries[0].path, request["roots"]
    if path in roots and entries[0].kind == FOLDER:
        _empty(path)
        _write(entries[1:])
        return []
    parent = "/"
    for name in filter(None, os.path.dirname(path).split("/")):
        parent = os.path.join(parent, name)
        is_usable = os.path.isdir(parent) and (request["follow"] or not os.path.islink(parent))
        if not is_usable and _is_inside(os.path.realpath(os.path.dirname(parent)), roots):
            _remove(parent)
            os.mkdir(parent)
    if not _is_inside(os.path.realpath(parent), roots):
        raise Refused(f"only {roots[0]} can be written to. Give a relative path")
    _remove(path)
    _write(entries)
    return []


def download(request: dict[str, Any], entries: list[Entry]) -> list[Entry]:
    path = os.path.realpath(request["path"])
    if request["on_host"] and not _is_inside(path, request["roots"]):
        raise Refused("it is outside the scratch folder. Give a relative path")
    if not os.path.isfile(path):
        raise SystemExit(MISSING)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        content = file.read(request["most_bytes"] + 1) or b""
    if len(content) > request["most_bytes"]:
        raise Refused(f"it is larger than {request['most_bytes'] >> 20} MB")
    return [Entry(path, FILE, content=content)]


def restore(request: dict[str, Any], entries: list[Entry]) -> list[Entry]:
    for root in request["roots"]:
        _empty(root)
    _write(entries)
    return []


def snapshot(request: dict[str, Any], entries: list[Entry]) -> list[Entry]:
    if not request["on_host"] and _holds_kernel_objects():
        raise Refused("it left a message queue, a semaphore or shared memory")
    first_names: dict[tuple[int, int], str] = {}
    found, room = [], request["most_bytes"]
    for path in (path for root in request["roots"] for path in _below(root)):
        facts = os.lstat(path)
        entry = Entry(path, FILE, stat.S_IMODE(facts.st_mode), mtime_ns=facts.st_mtime_ns)
        first_name = first_names.setdefault((facts.st_dev, facts.st_ino), path)
        if _has_attributes(path):
            raise Refused(f"{path} has extended attributes")
        if first_name != path and stat.S_ISREG(facts.st_mode):
            entry = entry._replace(kind=HARD_LINK, target=first_name)
        elif first_name != path:
            raise Refused(f"{path} is a hard link to something that is not a file")
        elif stat.S_ISDIR(facts.st_mode):
            entry = entry._replace(kind=FOLDER)
        elif stat.S_ISLNK(facts.st_mode):
            entry = entry._replace(kind=LINK, target=os.readlink(path))
        elif stat.S_ISFIFO(facts.st_mode):
            entry = entry._replace(kind=FIFO)
        elif not stat.S_ISREG(facts.st_mode):
            raise Refused(f"{path} is a socket or a device")
        elif facts.st_size > room:
            raise Refused(f"its changes exceed {request['most_bytes'] >> 20} MB")
        else:
            room -= facts.st_size
            with open(path, "rb") as file:
                entry = entry._replace(content=file.read())
        found.append(entry)
    return found


def _below(folder: str) -> Iterator[str]:
    for item in sorted(os.scandir(folder), key=lambda item: item.name):
        yield item.path
        if item.is_dir(follow_symlinks=False):
            yield from _below(item.path)


def _has_attributes(path: str) -> bool:
    try:
        names = os.listxattr(path, follow_symlinks=False)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        return False
    return any(not name.startswith("security.") for name in names)


def _holds_kernel_objects() -> bool:
    for table in filter(os.path.exists, _IPC_TABLES):
        with open(table) as file:
            if len(file.readlines()) > 1:
                return True
    return os.path.isdir("/dev/mqueue") and bool(os.listdir("/dev/mqueue"))


def main() -> None:
    """Answers in marked lines, since background processes print to the same stream."""
    request, entries = unpack(sys.stdin.buffer.read())
    action = {job.__name__: job for job in (upload, download, restore, snapshot)}[request["action"]]
    try:
        status, answer = DONE, pack("", action(request, entries))
    except Refused as reason:
        status, answer = REFUSED, pack(str(reason), [])
    except OSError as error:
        failure = f"{error.filename or 'a file'} could not be used ({error.strerror})"
        status, answer = REFUSED, pack(failure, [])
    for start in range(0, len(answer), _LINE_BYTES):
        line = binascii.b2a_base64(answer[start : start + _LINE_BYTES])
        os.write(1, request["mark"].encode() + line)
    raise SystemExit(status)


if __name__ == "__main__":
    main()
