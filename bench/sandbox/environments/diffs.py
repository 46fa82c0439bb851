"""Writes the changes to an environment's files as a unified diff, for people to read."""

import re
from collections.abc import Iterable, Iterator
from difflib import unified_diff
from typing import NamedTuple

LARGEST_FILE_BYTES = 256 << 10

_MOST_LINES = 5000
_MOST_CHARACTERS = 1 << 20
_MOST_NAMED = 200
_NOT_WORK = re.compile(r"/(agent|logs|solution|tests)(/|$)|.*/(__pycache__|\.git|\.cache)(/|$)")
# An installed package's thousands of files would bury the rest.
_INSTALLED = re.compile(r"/(usr/(lib|share|include)|var/(cache|lib|log))/|.*(-packages|_modules)/")


class Change(NamedTuple):
    path: str
    before: bytes | None
    after: bytes | None
    """None, here or above, where there is no such file."""
    is_read: bool = True
    """False if the contents are not the real ones."""


def is_work(path: str) -> bool:
    return not _NOT_WORK.match(path)


def is_installed(path: str) -> bool:
    return bool(_INSTALLED.match(path))


def unified(changes: Iterable[Change]) -> str:
    real = [c for c in changes if is_work(c.path) and (c.before != c.after or not c.is_read)]
    real.sort(key=lambda change: (is_installed(change.path), change.path))
    texts, room = [], _MOST_CHARACTERS
    for change in real[:_MOST_NAMED]:
        text = "".join(_lines(change)) if change.is_read and room > 0 else ""
        room -= len(text)
        verb = (
            "Added" if change.before is None else "Removed" if change.after is None else "Changed"
        )
        texts.append(text or f"{verb} {change.path}\n")
    if len(real) > _MOST_NAMED:
        texts.append(f"and {len(real) - _MOST_NAMED:,} more files\n")
    return "".join(texts)


def _lines(change: Change) -> Iterator[str]:
    """None for a file that is empty, large or not text."""
    old, new = _text_lines(change.before), _text_lines(change.after)
    if old is None or new is None:
        return
    old_name = "/dev/null" if change.before is None else f"a{change.path}"
    new_name = "/dev/null" if change.after is None else f"b{change.path}"
    for line in unified_diff(old, new, old_name, new_name):
        yield line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n"


def _text_lines(content: bytes | None) -> list[str] | None:
    content = content or b""
    if len(content) > LARGEST_FILE_BYTES or b"\0" in content or content.count(b"\n") > _MOST_LINES:
        return None
    return re.findall(r"[^\n]*\n|[^\n]+", content.decode(errors="replace"))
