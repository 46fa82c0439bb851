"""Where bench keeps things outside a run folder."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path


def cache_dir() -> Path:
    return Path(os.environ.get("BENCH_CACHE_DIR") or user_cache_path("bench-eval")).absolute()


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
