"""Where bench keeps things outside a run folder."""

import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bench.core.owners import is_running, process_space

_NAME = "bench-eval"


def cache_dir() -> Path:
    return Path(os.environ.get("BENCH_CACHE_DIR") or _usual_cache_dir()).absolute()


def _usual_cache_dir() -> str:
    if sys.platform == "win32":
        local = os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
        return os.path.join(local, _NAME, _NAME, "Cache")
    caches = os.environ.get("XDG_CACHE_HOME", "").strip()
    if not os.path.isabs(caches):
        caches = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    return os.path.join(caches, _NAME)


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=temporary_prefix(), ignore_cleanup_errors=True)


def temporary_prefix() -> str:
    """Names this process in a temporary folder, which can then be removed if it is killed."""
    return f"{_machine_prefix()}{os.getpid()}-"


def abandoned_temporary_folders() -> list[Path]:
    """Those of this user's processes that have ended."""
    if sys.platform == "win32":
        return []
    prefix, found = _machine_prefix(), []
    with suppress(OSError):
        for path in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
            owner = re.match(r"([0-9]+)-", path.name.removeprefix(prefix))
            if owner and not is_running(int(owner[1])) and _is_own_folder(path):
                found.append(path)
    return sorted(found)


def _machine_prefix() -> str:
    # Containers and machines may share the folder. A socket's path in it must stay short.
    return f"bench-{zlib.crc32(process_space().encode()):08x}-"


def _is_own_folder(path: Path) -> bool:
    with suppress(OSError):  # Another process may be removing it.
        status = path.lstat()
        return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    return False


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """An empty folder to fill, which then takes that name at once, so none is seen half made."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="partial-", dir=folder.parent) as partial:
        (draft := Path(partial, "draft")).mkdir()
        yield draft
        try:
            draft.rename(folder)
        except OSError:
            if not folder.exists():  # Otherwise another process got there first.
                raise


def size_of(path: Path) -> int:
    """The bytes of a file, or of the files in a folder. Links within it are not followed."""
    files = (Path(parent, name) for parent, _, names in os.walk(path) for name in names)
    total = 0
    for file in files if path.is_dir() else [path]:
        with suppress(OSError):  # Another process may be removing it.
            total += file.lstat().st_size
    return total


def remove_folder(folder: Path) -> bool:
    """Returns whether it is gone."""
    for parent, names, _ in os.walk(folder):  # A build may have closed its folders.
        for path in (os.path.join(parent, name) for name in names):
            with suppress(OSError):
                if not os.path.islink(path):
                    os.chmod(path, 0o700)
    shutil.rmtree(folder, ignore_errors=True)
    return not folder.exists()
