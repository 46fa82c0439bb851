"""Recognises a file system that has no locks, as some clusters' shared ones have none."""

import errno
import sys
import tempfile
from pathlib import Path
from typing import Literal

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


def is_unsupported(error: OSError) -> bool:
    """Whether a call for a lock failed because there are none, and not because it is taken."""
    return error.errno in _UNSUPPORTED


def are_missing(folder: Path, kind: Literal["flock", "lockf"]) -> bool:
    """SQLite takes the kind `lockf`. False if no file can be made there to try it on."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        # Not on a file that is in use, since closing it would release this process's locks on it.
        with tempfile.TemporaryFile(dir=folder) as file:
            getattr(fcntl, kind)(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return is_unsupported(error)
    return False


def explain(folder: Path, setting: str) -> str:
    """`setting` is the option or variable that chooses another folder."""
    return (
        f"{folder} is on a file system without file locks. Set {setting} to a folder on a local "
        "disk, or have locks turned on: Lustre's mount option `flock`, or NFS's lock service."
    )
