import os
from pathlib import Path


def open_to_all(folder: Path, folder_mode: int = 0o755) -> None:
    """The sandbox's user owns none of the files, whatever the umask was."""
    for parent, _, names in os.walk(folder):
        os.chmod(parent, folder_mode)
        for name in names:
            if not os.path.islink(path := os.path.join(parent, name)):
                os.chmod(path, 0o755 if os.stat(path).st_mode & 0o100 else 0o644)
