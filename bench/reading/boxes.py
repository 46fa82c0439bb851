"""Reads what a LaTeX \\boxed{} holds."""

import re

from bench.reading.languages import pattern

_LONGEST = 2000
_MOST_IN_A_ROW = 20
_OPENING = re.compile(r"\\(?:boxed|fbox)(?:\s*+\{|\s++([^\s$]+))")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_BETWEEN = r"(?:[\s$,，、]|\\[(),; ]|\\quad|\\text\{|\}|@and|@or){0,60}+"


def boxes_ending_at(reply: str, start: int) -> str:
    """Boxes in a row, as in "\\boxed{1} and \\boxed{2}", are one answer."""
    contents = [_box(reply, start)[0]]
    while len(contents) < _MOST_IN_A_ROW:
        if (before := reply.rfind("\\boxed", max(start - _LONGEST, 0), start)) < 0:
            break
        content, end = _box(reply, before)
        if end > start or not only_joins(reply[end:start]):
            break
        contents.insert(0, content)
        start = before
    return ", ".join(dict.fromkeys(filter(None, contents)))


def only_joins(text: str) -> bool:
    """Whether `text` is no more than the "and" or the comma between two answers."""
    return bool(pattern(_BETWEEN).fullmatch(text))


def _box(reply: str, start: int) -> tuple[str, int]:
    """What the box at `start` holds, and where it ends. One that is never closed holds nothing."""
    opening = _OPENING.match(reply, start, start + _LONGEST)
    if not opening:
        return "", start
    if opening[1]:
        return opening[1].rstrip("."), opening.end()
    depth = 1
    for brace in _BRACE.finditer(reply, opening.end(), opening.end() + _LONGEST):
        depth += {"{": 1, "}": -1}.get(brace[0], 0)
        if not depth:
            return reply[opening.end() : brace.start()].strip(), brace.end()
    return "", start
