"""Finds the blocks of code in a reply, in any language: between fences, or between tags."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_TILDES = re.compile(r"[ \t]*(~{3,})")
_SPAN = re.compile(r"(?<!`)(`{3,}+)(?P<code>[^`]++)\1(?!`)")
_CODE_AFTER_TAG = re.compile(r"(?:(python3?|py3?) +)?((?:async def|def|class|import|from) .*)")
_ONE_LINE = re.compile(r"(?:(python3?|py3?) )?(.*(?:\(|\breturn\b|=).*)")
_MARKED_UP = re.compile(
    r"(?:^|(?<=: ))(?:(?:<pre>)?<(?:code|python)\b[^<>\n]*>|\[(?:python|code)\])[ \t]*?\n?"
    r"(.*?)(?:</(?:code|python)>|\[/(?:python|code)\]|\Z)",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)
_TAG = re.compile(r"[\s{.]*([\w+#-]*)")


class Block(NamedTuple):
    language: str
    code: str


class _Fence(NamedTuple):
    margin: str
    before: str
    marks: str
    after: str
    tag: str


class Docstrings:
    """Follows a text from its start, to tell whether triple quotes are open."""

    def __init__(self, text: str = "") -> None:
        self._double = self._single = 0
        self.read(text)

    def read(self, text: str) -> None:
        self._double += text.count('"""')
        self._single += text.count("'''")

    @property
    def is_open(self) -> bool:
        return bool(self._double % 2 or self._single % 2)


def fenced_blocks(reply: str) -> list[Block]:
    """The Markdown code blocks of a reply. The last may be left open.

    Code that is fenced within one line counts only if there is no other.
    """
    if "```" not in reply and "~~~" not in reply:
        return []
    blocks = []
    one_liners: list[Block] = []
    opening: _Fence | None = None
    lines: list[str] = []
    docstrings = Docstrings()
    for line in reply.replace("\r\n", "\n").split("\n"):
        if opening is None and "```" in line:
            one_liners += _one_liner(line)
            line = _SPAN.sub("_", line)
        fence = _fence(line) if "```" in line or "~~~" in line else None
        if fence and (_opens_within(fence, opening, lines) if opening else _opens(fence)):
            glued = _CODE_AFTER_TAG.fullmatch(fence.after)
            opening, lines = fence, [glued[2]] if glued else []
            docstrings = Docstrings("".join(lines))
        elif fence and opening and _closes(fence, opening, docstrings):
            blocks.append(_block(opening, [*lines, fence.before]))
            opening = None
        elif opening:
            lines.append(line)
            docstrings.read(line)
    if opening:
        blocks.append(_block(opening, lines))
    return [block for block in blocks if block.code.strip()] or one_liners


def marked_up_blocks(reply: str) -> list[Block]:
    """The code between tags such as <code> or [PYTHON]."""
    reply = reply.replace("\r\n", "\n")
    blocks, docstrings, start = [], Docstrings(), 0
    for found in _MARKED_UP.finditer(reply):
        docstrings.read(reply[start : found.start()])
        start = found.start()
        if found[1].strip() and not docstrings.is_open:
            blocks.append(Block("", found[1].rstrip() + "\n"))
    return blocks


def _fence(line: str) -> _Fence | None:
    """The line's last backticks or, if it has none, the tildes that it starts with."""
    if end := line.rfind("`") + 1:
        before = line[:end].rstrip("`")
        marks = line[len(before) : end]
    elif tildes := _TILDES.match(line):
        before, marks, end = "", tildes[1], tildes.end()
    if not end or len(marks) < 3:
        return None
    margin, tag = line.removesuffix(line.lstrip()), _TAG.match(line, end)
    return _Fence(margin, before, marks, line[end:], tag[1].lower() if tag else "")


def _one_liner(line: str) -> Iterator[Block]:
    end = len(line.rstrip(" \t."))
    for span in _SPAN.finditer(line):
        if span.end() == end and (code := _ONE_LINE.fullmatch(span["code"])):
            yield Block(code[1] or "", code[2].rstrip() + "\n")


def _opens(fence: _Fence) -> bool:
    """A fence that is only spoken of has a sentence around it."""
    if len(fence.after.split(maxsplit=2)) <= 2:
        return True
    return not fence.before.strip() and (not fence.after[0].isspace() or "=" in fence.after)


def _opens_within(fence: _Fence, opening: _Fence, lines: list[str]) -> bool:
    """A model may put a fence around its whole reply, and forget to make that the longer."""
    if fence.marks != opening.marks or fence.before.strip() or not fence.tag:
        return False
    return not lines or opening.tag in ("markdown", "md")


def _closes(fence: _Fence, opening: _Fence, docstrings: Docstrings) -> bool:
    if not fence.marks.startswith(opening.marks):
        return False
    if fence.before.strip():  # Glued to the last line of code.
        return not fence.after.strip()
    # An indented fence inside a docstring belongs to the code.
    return not (docstrings.is_open and len(fence.margin) > len(opening.margin))


def _block(opening: _Fence, lines: list[str]) -> Block:
    margin = opening.margin  # A block in a list item is indented as a whole.
    if margin and all(line.startswith(margin) for line in lines if line.strip()):
        lines = [line.removeprefix(margin) for line in lines]
    return Block(opening.tag, "\n".join(lines).rstrip() + "\n")


def fenced(code: str, language: str = "python") -> str:
    marks = "`" * max([2, *map(len, re.findall("`{3,}", code))]) + "`"
    return f"{marks}{language}\n{code.rstrip()}\n{marks}"
