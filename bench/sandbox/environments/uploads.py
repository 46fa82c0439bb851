"""Reads what is to be uploaded, into a list that can travel to another machine."""

import time
from collections.abc import Callable
from pathlib import Path

from bench.core.errors import AttemptError
from bench.sandbox.folders import files_in
from bench.sandbox.guest.files import FILE, FOLDER, LINK, Entry


def read_source(
    source: str | bytes | Path, listing: Callable[[Path], list[Path]] = files_in
) -> list[Entry]:
    """The first entry is the source itself, with no path. The others' paths begin with a slash."""
    if isinstance(source, str):
        source = source.encode(errors="replace")
    if isinstance(source, bytes):
        return [Entry("", FILE, 0o644, content=source)]
    try:
        if not source.is_dir():
            if source.exists() and not source.is_file():
                raise AttemptError(f"{source} cannot be uploaded: it is not a file or a folder.")
            return [_file("", source)]
        below = [entry for path in listing(source) if (entry := _entry(path, source))]
    except OSError as error:
        raise AttemptError(f"{error.filename} cannot be uploaded: {error.strerror}.") from None
    return [Entry("", FOLDER, 0o755 if below else 0o777), *below]


def read_as_it_is(source: Path) -> list[Entry]:
    """With its own modes, as a bind mount shows it. Docker makes a folder of what is missing."""
    if not source.exists():
        return [Entry("", FOLDER, 0o755)]
    entries = read_source(source)
    return [
        e if e.kind == LINK else e._replace(mode=Path(f"{source}{e.path}").stat().st_mode & 0o777)
        for e in entries
    ]


def placed(entries: list[Entry], path: str, uid: int = 0, gid: int = 0) -> list[Entry]:
    now = time.time_ns()
    return [e._replace(path=path + e.path, uid=uid, gid=gid, mtime_ns=now) for e in entries]


def _entry(path: Path, folder: Path) -> Entry | None:
    name = f"/{path.relative_to(folder).as_posix()}"
    if path.is_symlink():
        return Entry(name, LINK, 0o777, target=str(path.readlink()))
    if path.is_dir():
        return Entry(name, FOLDER, 0o755)
    if not path.is_file():
        return None
    return file_in_folder(name, path)


def file_in_folder(name: str, path: Path) -> Entry:
    if path.suffix == ".sh":  # As saved on Windows, bash could not read it.
        script = path.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
        return Entry(name, FILE, 0o755, content=script)
    return _file(name, path)


def _file(name: str, path: Path) -> Entry:
    mode = 0o755 if path.stat().st_mode & 0o100 else 0o644
    return Entry(name, FILE, mode, content=path.read_bytes())
