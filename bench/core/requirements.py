"""Reads `sandbox_config.packages` and `.python`, however they were typed."""

import codecs
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

CONDA = "conda-forge::"
"""Before a name, it asks for what pip cannot give: a command, a C library or data."""

_FILE_ENDINGS = (".txt", ".in")
_ARCHIVE_ENDINGS = (".whl", ".zip", ".tar", ".tgz", ".tbz", ".txz", ".tlz", ".gz", ".bz2", ".xz")
_MOST_FILE_BYTES = 4 << 20
_MOST_FILES = 100
_OLDEST_MINOR = 8

_NAME = re.compile(r"[A-Za-z0-9][\w.-]*")
_FROM_CONDA = re.compile(rf"{CONDA}(\w[\w.-]*)(?:\[([\w., -]+)])?(?:==(\w[\w.]*))?", re.ASCII)
_INCLUDE = re.compile(r"(?:-r\s*|--requirement[=\s]\s*)(.+)")
_HASH = re.compile(r"\s--hash[= ](sha\d{3}:[0-9a-f]+)(?!\S)")
_INDEX_OPTION = re.compile(r"-[if]|--(index-url|extra-index-url|find-links|no-index|trusted-host)")
# A comma before a comparison, in brackets or in quotes is inside a requirement.
_SEPARATOR = re.compile(r"\[[^][]*]|\([^()]*\)|\"[^\"]*\"|'[^']*'|(\n|,(?!\s*(?:[<>=!]|~=)))")
_GAP = re.compile(r"(?<=[\w\])*])\s+(?=[A-Za-z])")
_TYPED_LIST = re.compile(
    r"(sandbox_config\.packages\s*=\s*)([^\s\"'[].*?)(?=,\s*[\w.-]+\s*=(?!=)|,?\Z)", re.DOTALL
)
_LOCAL_FIX = "Put its wheel or source archive in a folder, set PIP_FIND_LINKS to that, and name it"


def with_lists_quoted(options: Any) -> Any:
    """In `key=value,...`, the `b==1` of `sandbox_config.packages=a,b==1` is not the next key."""
    if not isinstance(options, str) or options.lstrip().startswith("{"):
        return options
    return _TYPED_LIST.sub(lambda found: found[1] + json.dumps(found[2]), options)


def read_python(value: Any) -> str | None:
    if value is None:
        return None
    # YAML, JSON and the command line all read 3.10 as this number. No sandbox can run Python 3.1.
    text = "3.10" if value == 3.1 else str(value).strip()
    version = re.fullmatch(r"3\.([1-9]\d?)(\.\d{1,3})?", text, re.ASCII)
    if not version or int(version[1]) < _OLDEST_MINOR:
        raise ValueError(f"Give a version from 3.8 on, such as 3.10 or 3.12.4, not {text[:40]!r}.")
    return text


def read_packages(value: Any, folder: Path = Path()) -> list[str]:
    """The requirements in a text or a list, each file replaced by what it holds."""
    if isinstance(value, str) and os.path.isfile(folder / value):
        value = Path(value)
    entries = [] if value is None else [value] if isinstance(value, str | Path) else value
    if not isinstance(entries, list | tuple) or not all(isinstance(e, str | Path) for e in entries):
        raise ValueError('Give pip requirements such as ["pandas>=2"], or a requirements file.')
    lines: list[str] = []
    for entry in entries:
        for item in [entry] if isinstance(entry, Path) else _items(entry):
            lines += _read(item, folder, []) if isinstance(item, Path) else [checked(item)]
    return list(dict.fromkeys(lines))


def names_files(packages: Any) -> bool:
    """Whether reading them would open a file. A run stores a list, which never does."""
    if not isinstance(packages, list):
        return True
    return any(isinstance(item, Path) for entry in packages for item in _items(str(entry)))


@lru_cache(maxsize=4096)
def _items(text: str) -> list[str | Path]:
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    pieces, start = [], 0
    for token in _SEPARATOR.finditer(text):
        if token[1]:
            pieces.append(text[start : token.start()])
            start = token.end()
    items: list[str | Path] = []
    for piece in map(_without_comment, [*pieces, text[start:]]):
        if piece[:1] in ("'", '"') and piece[0] == piece[-1]:
            piece = piece[1:-1]
        if included := _INCLUDE.fullmatch(piece):
            items.append(_path(included[1]))
        elif (
            piece.startswith("-")
            or re.search(r"[;@]|://", piece)
            or piece.lower().endswith(_ARCHIVE_ENDINGS)
        ):
            items.append(piece)
        elif piece.lower().endswith(_FILE_ENDINGS) or re.search(r"[/\\]", piece):
            items.append(Path(piece))
        elif piece:
            items += _GAP.split(piece)
    return items


def _without_comment(line: str) -> str:
    return re.split(r"(?:^|\s)#", line, maxsplit=1)[0].strip()


def _path(text: str) -> Path:
    if "://" in text:
        raise ValueError("A requirements file cannot be an address. Download it first.")
    return Path(text.strip("\"'"))


def _read(name: Path, folder: Path, seen: list[Path]) -> Iterator[str]:
    try:
        path = folder / name.expanduser()
        if path.resolve() in seen:
            return
        seen.append(path.resolve())
        with path.open("rb") as file:
            data = file.read(_MOST_FILE_BYTES + 1)
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(
            f"The requirements file {name} cannot be read: {reason}. Check the path."
        ) from None
    if len(data) > _MOST_FILE_BYTES or len(seen) > _MOST_FILES:
        raise ValueError(f"{path} is too much for a requirements file. Check the path.")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # As PowerShell writes.
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    for number, line in _logical_lines(text):
        try:
            included = _INCLUDE.fullmatch(line)
            yield from _read(_path(included[1]), path.parent, seen) if included else [checked(line)]
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    parts: list[str] = []
    for number, line in enumerate([*text.splitlines(), ""], 1):
        parts.append(_without_comment(line))
        if not parts[-1].endswith("\\"):
            if joined := " ".join(part.removesuffix("\\") for part in parts).strip():
                yield number - len(parts) + 1, joined
            parts = []


@lru_cache(maxsize=4096)
def checked(line: str) -> str:
    """One requirement by name. Anything else could run code on the host, or hold a password."""
    from packaging.requirements import InvalidRequirement, Requirement

    line = " ".join(line.split())
    if "::" in line and not line.startswith("-") and "/" not in line:
        conda_parts(line)
        return line
    bare = _HASH.sub("", line)
    if option := re.search(r"(?:^| )(-[a-z]|--[a-z-]+)", bare):
        fix = "Remove it."
        if _INDEX_OPTION.fullmatch(option[1]):
            fix = "Set it in pip's or uv's own settings, as with PIP_INDEX_URL or PIP_FIND_LINKS."
        raise ValueError(f"The option {option[1]} cannot be used here. {fix}")
    start = _NAME.match(bare)
    if re.search(r"[@/\\]|^\.", bare) or (start and start[0].lower().endswith(_ARCHIVE_ENDINGS)):
        named = f" ({start[0]})" if start else ""
        raise ValueError(f"A package cannot come from an address or a path{named}. {_LOCAL_FIX}.")
    if bare.lower().endswith(_FILE_ENDINGS):
        raise ValueError(f"{bare[:80]!r} is a file's name. Write -r before it.")
    try:
        if bare.isascii() and bare.isprintable() and Requirement(bare):
            return line
    except (InvalidRequirement, RecursionError):
        pass
    raise ValueError(f"{bare[:80]!r} is not a pip requirement. Write it like pandas==2.2.3.")


def conda_parts(line: str) -> tuple[str, list[str], str]:
    """The name, the only folders or files to keep, and the version. The last two may be empty."""
    if not (found := _FROM_CONDA.fullmatch(line)):
        raise ValueError(
            f"{line[:80]!r} is not a package of conda-forge. Write it like {CONDA}unzip==6.0."
        )
    return found[1].lower(), sorted(re.findall(r"[\w.-]+", found[2] or "")), found[3] or ""


def name_of(line: str) -> str:
    """The package that a checked requirement is for, spelled as indexes spell it."""
    if line.startswith(CONDA):
        return CONDA + conda_parts(line)[0]
    start = _NAME.match(line)
    return re.sub(r"[-_.]+", "-", start[0]).lower() if start else ""


def without_hashes(line: str) -> str:
    return _HASH.sub("", line)


def hashes_for(name: str, lines: Iterable[str]) -> list[str]:
    return [found for line in lines if name_of(line) == name for found in _HASH.findall(line)]


def combined(declared: Sequence[str], added: Sequence[str]) -> list[str]:
    """Both. Where both name a package, `added` decides."""
    names = set(map(name_of, added))
    return [*(line for line in declared if name_of(line) not in names), *added]
