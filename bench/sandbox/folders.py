"""Lists and fingerprints the host folders that go into images and environments."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

BYTECODE = "__pycache__"
_RUN_MARK = "run.lock"


def files_in(folder: Path) -> list[Path]:
    """All below `folder` but bytecode, which installing a package adds even to its data."""
    paths = folder.rglob("*")
    return sorted(path for path in paths if BYTECODE not in path.relative_to(folder).parts)


def build_files(folder: Path) -> list[Path]:
    """Those that go into an image: no stored run, which holds answers and changes all the time."""
    paths = files_in(folder)
    runs = {path.parent for path in paths if path.name == _RUN_MARK} - {folder}
    kept = [path for path in paths if runs.isdisjoint((path, *path.parents))]
    parents = {parent for path in kept for parent in path.parents}
    held_only_runs = {parent for run in runs for parent in run.parents} - parents
    return [path for path in kept if path not in held_only_runs]


def folder_digest(folder: Path, paths: Sequence[Path] | None = None) -> str:
    """Changes with the name, content or executable bit of any file in `folder`, or of `paths`."""
    digest = hashlib.sha256()
    for path in files_in(folder) if paths is None else paths:
        name = path.relative_to(folder)
        digest.update(os.fsencode(name.as_posix()) + b"\0")
        if path.is_symlink():
            digest.update(os.fsencode(path.readlink()))
        elif path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
            digest.update(b"x" if path.stat().st_mode & 0o100 else b"-")
    return digest.hexdigest()[:16]
