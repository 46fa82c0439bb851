"""Splits a unified diff into the changes to each file."""

import re
from typing import NamedTuple

_HUNK = re.compile(r"@@ -\d+(?:,(\d{1,9}))? \+\d+(?:,(\d{1,9}))? @@")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)
_ESCAPED = {
    b"a": b"\a",
    b"b": b"\b",
    b"f": b"\f",
    b"n": b"\n",
    b"r": b"\r",
    b"t": b"\t",
    b"v": b"\v",
}
_NO_FILE = "/dev/null"


class FileChange(NamedTuple):
    before: str | None
    """Its path, or None for a new file."""
    after: str | None
    """None for one that is deleted."""
    text: str
    """Its part of the diff."""

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.before, self.after))))


def file_changes(diff: str) -> list[FileChange]:
    """For git's diffs, and for plain ones whose paths have a first folder such as `a/`."""
    parts: list[list[str]] = []
    old_lines = new_lines = 0
    is_in_header = False
    for line in re.findall(r"[^\n]*\n|[^\n]+", diff):
        if old_lines + new_lines > 0 and line[0] in " +-\\\r\n":
            if line[0] not in "+\\":
                old_lines -= 1
            if line[0] not in "-\\":
                new_lines -= 1
        elif line.startswith("diff --git ") or (line.startswith("--- ") and not is_in_header):
            parts.append([])
            old_lines, new_lines, is_in_header = 0, 0, True
        elif hunk := _HUNK.match(line):
            old_lines, new_lines, is_in_header = int(hunk[1] or 1), int(hunk[2] or 1), False
        if parts:
            parts[-1].append(line)
    return [change for change in map(_change, parts) if change.paths]


def _change(lines: list[str]) -> FileChange:
    before: str | None = None
    after: str | None = None
    for line in (line.rstrip("\r\n") for line in lines):
        if line.startswith(("@@ ", "GIT binary patch")):
            break
        if line.startswith("diff --git "):
            names = line.removeprefix("diff --git ")
            # Both are the same unless it is renamed, and then later lines name them.
            before = after = _path(names[: len(names) // 2])
        elif line.startswith("--- "):
            before = _path(line[4:])
        elif line.startswith("+++ "):
            after = _path(line[4:])
        elif line.startswith("rename from "):
            before = _unquoted(line.removeprefix("rename from "))
        elif line.startswith(("rename to ", "copy to ")):
            after = _unquoted(line.split(" ", 2)[2])
        elif line.startswith("new file mode "):
            before = None
        elif line.startswith("deleted file mode "):
            after = None
    is_copy = any(line.startswith("copy from ") for line in lines[:5])
    return FileChange(None if is_copy else before, after, "".join(lines))


def _path(written: str) -> str | None:
    path = _unquoted(written.partition("\t")[0])
    return None if path == _NO_FILE else path.partition("/")[2] or path


def _unquoted(name: str) -> str:
    """Git writes an unusual name as C would."""
    if not (name.startswith('"') and name.endswith('"')):
        return name

    def byte(escape: re.Match[bytes]) -> bytes:
        code = escape[1]
        return bytes([int(code, 8)]) if len(code) == 3 else _ESCAPED.get(code, code)

    return _ESCAPE.sub(byte, name[1:-1].encode(errors="replace")).decode(errors="surrogateescape")
