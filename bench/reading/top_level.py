"""Splits Python code into its top-level statements. The code need not be valid."""

import re
from collections.abc import Iterator

from bench.reading.syntax import is_valid

TEXT = "|".join(
    [
        *(rf"{q * 3}(?:[^{q}\\]+|\\.?|{q}(?!{q * 2}))*(?:{q * 3})?" for q in "\"'"),
        *(rf"{q}(?:[^{q}\\\n]+|\\\r?.?)*{q}?" for q in "\"'"),
    ]
)
"""A pattern for a string, with `re.DOTALL`. It need not be closed, so no search goes back."""

_LINE_BREAK = r"\n(?:[ \t\r\f]*+(?:#[^\n]*+)?\n)*"
_PARTS = re.compile("|".join([TEXT, _LINE_BREAK, r"#[^\n]*|\\\r?\n|[][(){}]|; *"]), re.DOTALL)
_CLAUSE = re.compile(r"(?:else|elif|except|finally)\b|[\s#]|\Z")
_NEVER_IN_BRACKETS = re.compile(r"(?:def|class|import) ")
_COMPOUND = re.compile(r"(?:if|for|while|try|with|def|class|async|match)\b|[@\s]")
_LEADING_COMMENTS = re.compile(r"(?:[ \t\r\f]*+(?:#[^\n]*+)?\n)*")


def top_level_statements(code: str) -> Iterator[str]:
    """Each with the comments and blank lines above it. Joined, they are `code` again."""
    start = depth = 0
    first = head = len(comments_above(code))  # Where the statement starts, and its latest line.
    for part in _PARTS.finditer(code, first):
        mark, after = code[part.start()], part.end()
        if mark in "([{":
            depth += 1
        elif mark in ")]}":
            depth = max(depth - 1, 0)
        elif mark == ";" and not (depth or _COMPOUND.match(code, first)):
            if not _CLAUSE.match(code, after):
                yield code[start:after]
                start = first = head = after
        elif mark == "\n" and not _CLAUSE.match(code, after):
            if depth and not _NEVER_IN_BRACKETS.match(code, after):
                continue
            if code[head] != "@":
                yield code[start : part.start() + 1]
                start, first = part.start() + 1, after
            head, depth = after, 0
    if start < len(code):
        yield code[start:]


def comments_above(statement: str) -> str:
    found = _LEADING_COMMENTS.match(statement)
    return found[0] if found else ""


def is_indented(code: str) -> bool:
    """Whether it starts as the body of a function does, after any comments."""
    return code.startswith((" ", "\t"), len(comments_above(code)))


def parses(code: str) -> bool:
    """Whether all of it parses. One statement at a time, so that other threads get their turns."""
    return all(map(is_valid, top_level_statements(code)))
