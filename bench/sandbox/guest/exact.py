"""LiveCodeBench's comparison of outputs, which has no tolerance."""

from __future__ import annotations

from decimal import Decimal
from itertools import chain, zip_longest
from typing import Iterator

from .outputs import quoted, words

_CHUNK_CHARACTERS = 1 << 16


def difference(expected: str, actual: str) -> str:
    """The first line that is neither the same text nor the same numbers; "" if there is none."""
    expected, actual = expected.strip(), actual.strip()
    if expected == actual or expected.replace(" \n", "\n") == actual.replace(" \n", "\n"):
        return ""
    for number, (wanted, got) in enumerate(zip_longest(_lines(expected), _lines(actual)), start=1):
        if wanted != got and (wanted is None or got is None or not _are_equal(wanted, got)):
            return f"line {number}: expected {_shown(wanted)}, got {_shown(got)}"
    return ""


def _lines(text: str) -> Iterator[str]:
    """Trimmed, and split in pieces, as all at once may not fit in memory."""
    start = 0
    while start <= len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS)
        end = len(text) if end < 0 else end
        yield from map(str.strip, text[start:end].split("\n"))
        start = end + 1


def _are_equal(wanted: str, got: str) -> bool:
    """As lists of decimals."""
    pairs = zip_longest(*(chain.from_iterable(words(line)) for line in (wanted, got)), fillvalue="")
    try:
        return all(Decimal(one) == Decimal(other) for one, other in pairs)
    except ArithmeticError:  # It is no number, or one line is shorter.
        return False


def _shown(line: str | None) -> str:
    if line is None:
        return "the end of the output"
    return quoted(line)
