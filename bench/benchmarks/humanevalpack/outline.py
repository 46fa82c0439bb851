"""Finds the functions in code with braces, which need not be valid or finished."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bench.benchmarks._languages import depth


class Function(NamedTuple):
    name: str
    start: int
    body: int
    """Just after its opening brace."""
    end: int
    """Just after its closing brace, or else the end of the code."""


def masked(code: str, not_code: re.Pattern[str]) -> str:
    """With spaces for its comments and literals, so that positions in it hold for `code` too."""
    return not_code.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), code)


def closings(plain: str, start: int = 0) -> Iterator[tuple[int, int]]:
    """The position after each closing brace, and how much deeper than `start` that is."""
    level = 0
    for brace in re.compile("[{}]").finditer(plain, start):
        level += 1 if brace[0] == "{" else -1
        if brace[0] == "}":
            yield brace.end(), level


def block_end(plain: str, inside: int) -> int:
    return next((end for end, level in closings(plain, inside) if level < 0), len(plain))


def functions(plain: str, heading: re.Pattern[str], deepest: int) -> list[Function]:
    """Those within at most `deepest` braces. `heading` matches the start of one, and its `name`."""
    found = []
    level = counted = body = end = 0
    for match in heading.finditer(plain):
        level, counted = level + depth(plain[counted : match.start()]), match.start()
        if level < 0:  # The rest follows a body.
            break
        if level <= deepest:
            if match.end() >= body:  # Otherwise it shares the brace of the heading before it.
                body = plain.find("{", match.end()) + 1 or len(plain)
                end = block_end(plain, body)
            found.append(Function(match["name"], match.start(), body, end))
    return found
