"""The part of the cache folder that holds environments, and the turns that builders take."""

import json
import logging
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from bench.core import locks
from bench.core.errors import BenchError
from bench.core.records import Json
from bench.paths import cache_dir, remove_folder
from bench.sandbox.images import usage

log = logging.getLogger(__name__)

RECORD = "environment.json"

_FOLDER = "environments"
_KEY = re.compile(r"[0-9a-f]{12,}")


class Folder(NamedTuple):
    """A built environment that is not an image."""

    home: Path
    record: Json

    @property
    def prefix(self) -> Path:
        return self.home / "prefix"


def root() -> Path:
    return cache_dir() / _FOLDER


def downloads() -> Path:
    return root() / "downloads"


def find(key: str) -> Folder | None:
    """For a caller that goes on to use it, or to build it."""
    usage.note(f"{_FOLDER}/{key}")
    return read(root() / key)


def read(home: Path) -> Folder | None:
    try:
        return Folder(home, json.loads((home / RECORD).read_bytes()))
    except (OSError, ValueError):
        return None


def every() -> list[Folder]:
    homes = sorted(home for home in root().glob("*") if _KEY.fullmatch(home.name))
    return list(filter(None, map(read, homes)))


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
                remove_folder(left)
            scratch = Path(tempfile.mkdtemp(prefix=f"draft-{key}-", dir=root()))
            held.callback(remove_folder, scratch)
            yield scratch
    except OSError as error:
        raise BenchError(
            f"The environment could not be built in {root()}: {error}. "
            "Free some space, or set BENCH_CACHE_DIR to a folder that you can write to."
        ) from error


def leftovers() -> Iterator[Path]:
    """Unfinished builds, damaged environments and downloads, unless a build is under way.

    None starts until the last has been taken.
    """
    with ExitStack() as held:
        if not ((root() / "locks").is_dir() and _lock(held, "all", wait=False)):
            return
        yield from filter(Path.exists, [*sorted(root().glob("draft-*")), downloads()])
        for home in sorted(root().iterdir()):
            if _KEY.fullmatch(home.name) and _is_damaged(home):
                with usage.claimed(f"{_FOLDER}/{home.name}") as is_free:
                    if is_free:
                        yield home


def _is_damaged(home: Path) -> bool:
    """Other errors, such as a network disk's, may pass, and are raised."""
    try:
        json.loads((home / RECORD).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return True
    return False


def _lock(held: ExitStack, name: str, *, shared: bool = False, wait: bool = True) -> bool:
    """The system lets go of it when its process ends, however that happens."""
    import fcntl

    file = held.enter_context((root() / "locks" / name).open("a+"))
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(file, kind if wait else kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if locks.is_unsupported(error):
            raise BenchError(locks.explain(cache_dir(), "BENCH_CACHE_DIR")) from None
        raise
    held.callback(fcntl.flock, file, fcntl.LOCK_UN)  # A fork meanwhile has the file open too.
    return True
