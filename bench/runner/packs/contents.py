"""Gathers the files of a pack, and says where each is within it."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import source_from_cache
from pathlib import Path

from bench.core.errors import InputError
from bench.paths import cache_dir
from bench.runner.packs import manifest as layout
from bench.runner.packs.archive import leaves
from bench.runner.packs.manifest import Manifest


class Contents:
    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.sources: dict[str, Path] = {}
        self.notice: list[str] = []
        """What they are, and whose."""
        self.warnings: list[str] = []
        self._numbered = 0

    def new_folder(self, top: str = layout.FILES) -> str:
        self._numbered += 1
        return f"{top}/{self._numbered}"

    def add_file(self, name: str, path: Path) -> None:
        self.sources[name] = path

    def add_tree(self, place: str, root: Path, paths: Iterable[Path]) -> None:
        """`paths` are below `root`. Links stay links, since a task's hash counts them as such."""
        for path in paths:
            name = f"{place}/{path.relative_to(root).as_posix()}"
            if path.is_symlink():
                if place.startswith(layout.FILES) and leaves(path, root):
                    raise InputError(
                        f"{path} is a link that leads out of {root}, which a pack may not hold. "
                        "Put a copy or a relative link in its place."
                    )
                self.manifest.links[name] = str(path.readlink())
            elif path.is_file():
                self.sources[name] = path
            elif path.is_dir() and not any(path.iterdir()):
                self.manifest.folders.append(name)


@contextmanager
def noting_opened_files() -> Iterator[set[Path]]:
    """A user's benchmark does not declare its modules and files, so they are seen as it loads."""
    opened: set[Path] = set()
    is_on = True

    def note(event: str, arguments: tuple[object, ...]) -> None:
        if is_on and event == "open" and isinstance(path := arguments[0], str | os.PathLike):
            opened.add(Path(os.path.abspath(path)))

    sys.addaudithook(note)  # It cannot be removed.
    try:
        yield opened
    finally:
        is_on = False


def users_own(opened: Iterable[Path], root: Path, run: Path) -> list[Path]:
    """Those below `root` that are neither hidden nor of Python, bench, its cache or `run`."""
    others = [Path(sys.prefix), Path(sys.base_prefix), Path(__file__).parents[2], cache_dir()]
    others = [folder.absolute() for folder in (*others, run)]
    others = [folder for folder in others if not root.is_relative_to(folder)]
    own = set()
    for path in opened:
        with suppress(ValueError):  # It is no compiled module.
            path = Path(source_from_cache(str(path))) if path.suffix == ".pyc" else path
        if not (path.is_relative_to(root) and path.is_file()):
            continue
        parts = path.relative_to(root).parts
        is_hidden = any(part.startswith(".") or part.endswith("-packages") for part in parts)
        if not (is_hidden or any(map(path.is_relative_to, others))):
            own.add(path)
    return sorted(own)
