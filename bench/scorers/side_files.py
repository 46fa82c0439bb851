"""Checks the `files` of a problem, which are written beside its program."""

from collections.abc import Collection, Mapping
from pathlib import PurePosixPath

_LONGEST_PART, _LONGEST_NAME = 255, 1024
_STREAMS = (".stdin", ".stdout", ".bench-stderr")


def read_files(files: object, reserved: Collection[str]) -> dict[str, str]:
    """The texts by their plain names. Raises ValueError, with the reason, if one cannot be used."""
    if files is None:
        return {}
    if not isinstance(files, Mapping):
        raise ValueError('files must give a text for each name, as {"helper.py": "..."} does')
    texts: dict[str, str] = {}
    for given, text in files.items():
        name = _plain_name(given)
        if not isinstance(text, str) or not _is_unicode(text):
            raise ValueError(f"the content of {given!r} in files must be text")
        if (top := name.partition("/")[0]) in (*reserved, *_STREAMS):
            raise ValueError(f"files cannot hold {given!r}, because bench writes {top} itself")
        if name in texts:
            raise ValueError(f"files holds {name!r} twice")
        texts[name] = text
    for name in texts:
        for folder in map(str, PurePosixPath(name).parents):
            if folder in texts:
                raise ValueError(f"files holds {folder!r} both as a file and as a folder")
    return texts


def _plain_name(name: object) -> str:
    if not isinstance(name, str) or not name.isprintable() or not name.strip():
        raise ValueError(f"{name!r} in files is not a file's name")
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or "\\" in name:
        raise ValueError(
            f"the name {name!r} in files must be relative, with `/` between its parts and no `..`"
        )
    if not path.parts or name.endswith("/"):
        raise ValueError(f"{name!r} in files names a folder, and not a file")
    if len(name) > _LONGEST_NAME or any(len(part.encode()) > _LONGEST_PART for part in path.parts):
        raise ValueError(f"the name {name[:40]!r}... in files is too long")
    return str(path)


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeError:
        return False
    return True
