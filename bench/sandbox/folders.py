"""Lists and fingerprints the host folders that go into images and environments."""

import hashlib
import os
from pathlib import Path

BYTECODE = "__pycache__"


def files_in(folder: Path) -> list[Path]:
    """All below `folder` but bytecode, which installing a package adds even to its data."""
    paths = folder.rglob("*")
    return sorted(path for path in paths if BYTECODE not in path.relative_to(folder).parts)


def folder_digest(folder: Path) -> str:
    """Changes with the name, content or executable bit of any file in `folder`."""
    digest = hashlib.sha256()
    for path in files_in(folder):
        name = path.relative_to(folder)
        digest.update(os.fsencode(name.as_posix()) + b"\0")
        if path.is_symlink():
            digest.update(os.fsencode(path.readlink()))
        elif path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
            digest.update(b"x" if path.stat().st_mode & 0o100 else b"-")
    return digest.hexdigest()[:16]
