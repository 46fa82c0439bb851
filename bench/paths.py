"""Where bench keeps things outside a run folder."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
