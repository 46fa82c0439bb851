"""Where bench keeps things outside a run folder."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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
