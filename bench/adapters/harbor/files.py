"""Reads a task's tests and solutions for upload, less what .harborignore names."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import AttemptError
from bench.sandbox.environments.uploads import file_in_folder
from bench.sandbox.folders import BYTECODE
from bench.sandbox.guest.files import FOLDER, LINK, Entry

_IGNORE_FILE = ".harborignore"
_DEEPEST = 64


class _Rule(NamedTuple):
    """A line as in .gitignore."""

    folder: Path
    parts: list[str]
    is_for_folders: bool
    ignores: bool


def laid_over(folders: Sequence[Path], task: Path) -> list[Entry]:
    """The folders as one. A link within the task is followed, since its target may not go along."""
    entries = {"": Entry("", FOLDER, 0o755)}
    try:
        for folder in folders:
            entries |= {one.path: one for one in _below(folder, "", [], task.resolve())}
    except OSError as error:
        raise AttemptError(f"{error.filename} cannot be uploaded: {error.strerror}.") from None
    return list(entries.values())


def _below(folder: Path, name: str, rules: list[_Rule], task: Path) -> Iterator[Entry]:
    rules = [*rules, *_rules_in(folder)]
    for path in sorted(folder.iterdir()):
        inner = f"{name}/{path.name}"
        if path.name in (_IGNORE_FILE, BYTECODE) or _is_ignored(path, rules):
            continue
        if path.is_symlink() and not _can_be_followed(path, task, inner.count("/")):
            yield Entry(inner, LINK, 0o777, target=str(path.readlink()))
        elif path.is_dir():
            yield Entry(inner, FOLDER, 0o755)
            yield from _below(path, inner, rules, task)
        elif path.is_file():
            yield file_in_folder(inner, path)


def _can_be_followed(link: Path, task: Path, depth: int) -> bool:
    if not link.exists() or depth > _DEEPEST:
        return False
    target = link.resolve()
    return target.is_relative_to(task) and not link.parent.resolve().is_relative_to(target)


def _rules_in(folder: Path) -> Iterator[_Rule]:
    file = folder / _IGNORE_FILE
    text = file.read_text("utf-8-sig", "replace") if file.is_file() else ""
    for line in map(str.rstrip, text.splitlines()):
        if line and not line.startswith("#"):
            pattern = re.sub(r"\\(.)", r"\1", line.removeprefix("!").rstrip("/"))
            parts = pattern.lstrip("/").split("/") if "/" in pattern else ["**", pattern]
            yield _Rule(folder, parts, line.endswith("/"), not line.startswith("!"))


def _is_ignored(path: Path, rules: list[_Rule]) -> bool:
    for rule in reversed(rules):
        applies = path.is_dir() or not rule.is_for_folders
        if applies and _matches(path.relative_to(rule.folder).parts, rule.parts):
            return rule.ignores
    return False


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    if not (names and patterns):
        return not (names or patterns)
    if patterns[0] == "**":
        rest = patterns[1:]
        return not rest or any(_matches(names[n:], rest) for n in range(len(names)))
    return fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
