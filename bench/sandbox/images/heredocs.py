"""Rewrites a Dockerfile's here-documents as what any Docker engine can build.

Only the BuildKit of Docker 23 and later reads them itself.
"""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

FOLDER = ".bench-heredocs"
"""In the build's context."""

_WORD = re.compile(
    r"""(?:(?<!\S)\d+)?(?<!<)<<(?P<tabs>-?)[ \t]*"""
    r"""(?P<quote>["']?)(?P<name>[\w.-]+)(?P=quote)(?![^\s;|&>])"""
    r"""|'[^']*'|"(?:\\.|[^"\\])*"|\\."""
)
_EXPANDS = re.compile(r"\$[\w{]|\\[$\\\n]")


class Plain(NamedTuple):
    text: str
    files: dict[str, str]
    """What the build's context needs besides, by path."""
    has_heredocs: bool
    """Whether some are left, since they use the build's variables."""


class _Heredoc(NamedTuple):
    marker: re.Match[str]
    lines: list[str]
    """With the one that closes it."""

    @property
    def content(self) -> str:
        strips = self.marker["tabs"]
        return "".join(f"{line.lstrip(chr(9)) if strips else line}\n" for line in self.lines[:-1])


def without_heredocs(dockerfile: str) -> Plain:
    files: dict[str, str] = {}
    written, shell, are_left = [], ["/bin/sh", "-c"], False
    for source, line, heredocs in instructions(dockerfile):
        word, rest = [*line.split(None, 1), "", ""][:2]
        if word.upper() == "FROM":
            shell = ["/bin/sh", "-c"]
        elif word.upper() == "SHELL":
            shell = json_form(rest) or shell
        if not heredocs:
            written.append(source)
        elif word.upper() == "RUN":
            written.append(_run(rest, heredocs, shell))
        elif any(not h.marker["quote"] and _EXPANDS.search(h.content) for h in heredocs):
            written.append(source)
            are_left = True
        else:
            written.append(_copy(line, heredocs, files))
    return Plain("\n".join(written), files, are_left)


def instructions(dockerfile: str) -> Iterator[tuple[str, str, list[_Heredoc]]]:
    """Each as it is written, as one line, and with its here-documents."""
    lines, end = dockerfile.split("\n"), 0
    while end < len(lines):
        start = end
        parts: list[str] = []
        while end < len(lines):
            line, end = lines[end].rstrip(), end + 1
            if line.lstrip().startswith("#") or not line:
                if not parts:
                    break
            elif line.endswith("\\"):
                parts.append(line[:-1])
            else:
                parts.append(line)
                break
        joined, heredocs = "".join(parts).strip(), []
        takes_them = re.match(r"(?i)(RUN|COPY|ADD)\s+(?!\[)", joined)
        for marker in _WORD.finditer(joined) if takes_them else ():
            if marker["name"] and (closing := _closing_line(lines, end, marker)) is not None:
                heredocs.append(
                    _Heredoc(marker, [x.rstrip("\r") for x in lines[end : closing + 1]])
                )
                end = closing + 1
        yield "\n".join(lines[start:end]), joined, heredocs


def _closing_line(lines: list[str], start: int, marker: re.Match[str]) -> int | None:
    ignored = "\t" if marker["tabs"] else ""
    for number in range(start, len(lines)):
        if lines[number].rstrip("\r").lstrip(ignored) == marker["name"]:
            return number
    return None


def _run(rest: str, heredocs: list[_Heredoc], shell: list[str]) -> str:
    flags = re.match(r"(--\S+\s+)*", rest)
    assert flags
    command, first = rest[flags.end() :], heredocs[0]
    if command != first.marker[0]:
        arguments = [*shell, "\n".join([command, *(x for h in heredocs for x in h.lines)]) + "\n"]
    elif first.content.startswith("#!"):
        script = 'f=/dev/shm/heredoc; printf %s "$1" > $f; exec $2 $f'
        arguments = ["/bin/sh", "-c", script, "sh", first.content, first.lines[0].lstrip("\t")[2:]]
    else:
        arguments = [*shell, first.content]
    return f"RUN {flags[0]}{json.dumps(arguments)}"


def _copy(line: str, heredocs: list[_Heredoc], files: dict[str, str]) -> str:
    for heredoc in reversed(heredocs):
        marker = heredoc.marker
        path = f"{FOLDER}/{len(files)}/{marker['name']}"
        files[path] = heredoc.content
        line = line[: marker.start()] + path + line[marker.end() :]
    return line


def json_form(arguments: str) -> list[str]:
    """An instruction's arguments if they are a JSON list of strings, or else none."""
    try:
        words = json.loads(arguments)
    except ValueError:
        return []
    return words if isinstance(words, list) and all(isinstance(w, str) for w in words) else []
