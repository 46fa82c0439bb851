"""Compares what a program printed with what was expected, line by line and word by word."""

from __future__ import annotations

import re
from typing import Iterator, Sequence

# Not `007.5`, `1.2.3`, `3.` or `12e34`, which are more likely times, versions, labels or hashes.
_REAL = r"[+-]?(?:(?:0|[1-9]\d*)?\.\d+(?:[eE][+-]?\d{1,4})?|[1-9][eE][+-]?\d{1,4})"
_INTEGER = r"-?(?:0|[1-9]\d*)"
_is_real = re.compile(_REAL, re.ASCII).fullmatch
_is_integer = re.compile(_INTEGER, re.ASCII).fullmatch
_is_number = re.compile(
    r"[+-]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII
).fullmatch
_has_real = re.compile(rf"(?<!\S){_REAL}(?!\S)", re.ASCII).search
_SPACE = re.compile(r"\s")

_END_OF_LINE = "\ud800"  # No decoded output holds this.
_CHUNK_CHARACTERS = 1 << 16
_ROUNDING_ERROR = 1e-9
_SHOWN_CHARACTERS = 60


class Comparison:
    """For one problem, whose expected outputs together show whether it deals in real numbers."""

    def __init__(
        self, all_expected: Sequence[str], tolerance: float, has_reals: bool | None = None
    ) -> None:
        self._all_expected = all_expected
        self._tolerance = tolerance
        self._has_reals = has_reals

    def difference(self, expected: str, actual: str) -> str:
        """The first one, in words; "" if there is none."""
        # Most right outputs differ in no more than this, which takes a small part of the time.
        if expected.replace(" \n", "\n").strip() == actual.replace(" \n", "\n").strip():
            return ""
        line = 1
        for wanted, got in _side_by_side(words(expected), words(actual)):
            if wanted != got:
                for place, (one, other) in enumerate(zip(wanted, got)):
                    if one != other and not self._is_near(one, other):
                        line += wanted[:place].count(_END_OF_LINE)
                        return f"line {line}: expected {_shown(one)}, got {_shown(other)}"
            line += wanted.count(_END_OF_LINE)
        return ""

    def _is_near(self, expected: str, actual: str) -> bool:
        if not _is_number(actual):
            return False
        if _is_real(expected):
            return _within(expected, actual, self._tolerance, is_relative=True)
        if not _is_integer(expected) or not ("." in actual or "e-" in actual.lower()):
            return False
        # Where answers are real numbers, a whole one is often written as `2`, and printed as `2.0`.
        if self._has_reals is None:
            self._has_reals = any(map(has_reals, self._all_expected))
        tolerance = min(self._tolerance, _ROUNDING_ERROR)
        return self._has_reals and _within(expected, actual, tolerance, is_relative=False)


def has_reals(text: str) -> bool:
    return "." in text and bool(_has_real(text))


def words(text: str) -> Iterator[list[str]]:
    """With a word for each line's end, and in pieces, as all at once may not fit in memory."""
    text, start = text.strip(), 0
    while start < len(text):
        space = _SPACE.search(text, start + _CHUNK_CHARACTERS)
        end = space.start() if space else len(text)
        if piece := text[start:end].replace("\n", f" {_END_OF_LINE} ").split():
            yield piece
        start = end


def _side_by_side(
    left: Iterator[list[str]], right: Iterator[list[str]]
) -> Iterator[tuple[list[str], list[str]]]:
    """Pieces of the same length. A side that has run out gives an empty word."""
    one: list[str] = []
    other: list[str] = []
    while True:
        one, other = one or next(left, [""]), other or next(right, [""])
        if one == other == [""]:
            return
        size = min(len(one), len(other))
        yield one[:size], other[:size]
        one, other = one[size:], other[size:]


def _within(expected: str, actual: str, tolerance: float, is_relative: bool) -> bool:
    wanted = float(expected)
    allowed = tolerance * max(abs(wanted), 1) if is_relative else tolerance
    if abs(float(actual) - wanted) + 1e-15 * abs(wanted) < 0.999 * allowed:
        return True
    # Floats cannot decide at the very limit, nor beyond their range.
    import decimal

    with decimal.localcontext(decimal.Context(prec=60, Emax=decimal.MAX_EMAX, traps=[])):
        exact = decimal.Decimal(expected)
        scale = max(abs(exact), decimal.Decimal(1)) if is_relative else 1
        return abs(decimal.Decimal(actual) - exact) <= decimal.Decimal(repr(tolerance)) * scale


def _shown(word: str) -> str:
    if word in ("", _END_OF_LINE):
        return f"the end of the {'line' if word else 'output'}"
    return quoted(word)


def quoted(text: str) -> str:
    """For a message, and cut short if it is long."""
    return repr(text[:_SHOWN_CHARACTERS]) + ("..." if len(text) > _SHOWN_CHARACTERS else "")
