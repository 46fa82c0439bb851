"""The part of the cache folder that holds environments, and the turns that builders take."""

import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import BenchError
from bench.core.records import Json
from bench.paths import cache_dir

log = logging.getLogger(__name__)

RECORD = "environment.json"


class Folder(NamedTuple):
    """A built environment that is not an image."""

    home: Path
    record: Json

    @property
    def prefix(self) -> Path:
        return self.home / "prefix"

    def size(self) -> int:
        return sum(path.lstat().st_size for path in self.prefix.rglob("*"))


def root() -> Path:
    return cache_dir() / "environments"


def downloads() -> Path:
    return root() / "downloads"


def find(key: str) -> Folder | None:
    return read(root() / key)


def read(home: Path) -> Folder | None:
    try:
        return Folder(home, json.loads((home / RECORD).read_bytes()))
    except (OSError, ValueError):
        return None


def every() -> list[Folder]:
    keys = sorted(file.parent.name for file in root().glob(f"*/{RECORD}"))
    return list(filter(None, map(find, keys)))


@contextmanager
def building(key: str) -> Iterator[Path]:
    """Waits for any other builder of `key`, and gives a scratch folder."""
    if sys.platform == "win32":
        raise BenchError(
            "Environments cannot be built on Windows. Use WSL, or bring one with "
            "`bench images save` and `bench images load`."
        )
    try:
        (root() / "locks").mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            _lock(held, "all", shared=True)
            if not _lock(held, key, wait=False):
                log.warning("Waiting for another process that is building the same environment.")
                _lock(held, key)
            for left in root().glob(f"draft-{key}-*"):
                _remove(left)
            scratch = Path(tempfile.mkdtemp(prefix=f"draft-{key}-", dir=root()))
            held.callback(_remove, scratch)
            yield scratch
    except OSError as error:
        raise BenchError(
            f"The environment could not be built in {root()}: {error}. "
            "Free some space, or set BENCH_CACHE_DIR to a folder that you can write to."
        ) from error


def clean() -> Iterator[Path]:
    """Remove unfinished builds and downloads, unless a build is under way."""
    with ExitStack() as held:
        if (root() / "locks").is_dir() and _lock(held, "all", wait=False):
            for left in filter(Path.exists, [*sorted(root().glob("draft-*")), downloads()]):
                _remove(left)
                yield left


def _lock(held: ExitStack, name: str, *, shared: bool = False, wait: bool = True) -> bool:
    """The system lets go of it when its process ends, however that happens."""
    import fcntl

    file = held.enter_context((root() / "locks" / name).open("a+"))
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(file, kind if wait else kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    held.callback(fcntl.flock, file, fcntl.LOCK_UN)  # A fork meanwhile has the file open too.
    return True


def _remove(folder: Path) -> None:
    for parent, names, _ in os.walk(folder):  # A build may have closed its folders.
        for path in (os.path.join(parent, name) for name in names):
            with suppress(OSError):
                if not os.path.islink(path):
                    os.chmod(path, 0o700)
    shutil.rmtree(folder, ignore_errors=True)
