"""Finds the images that the rows of a user's table name."""

import os
from pathlib import Path

from bench.core.errors import InputError
from bench.core.rows import Row


def image_of(row: Row, name: str, folder: Path) -> Path:
    """The file `name`: beside the table, which is in `folder`, or else in the working folder."""
    for home in (folder, Path.cwd()):
        if os.path.isfile(path := home / os.path.expanduser(name)):
            return path.absolute()
    raise InputError(f"{row.place}: there is no image {name!r} in {folder}. Check the path.")
