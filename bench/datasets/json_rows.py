"""Reads records from JSON Lines and from JSON."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.core import nesting
from bench.core.errors import InputError
from bench.core.rows import Row
from bench.datasets import limits
from bench.datasets.text import open_text, read_text

_WRAPPERS = ("data", "rows", "records", "items", "examples", "samples", "questions")
_GAP = re.compile(r"[\s,\ufeff]*")
_BLANK = " \t\n\ufeff\x1a\xa0"  # With the marks that joining files leaves behind.
_SLIP_CONTEXT = 200
# Each pattern starts at the last character before the fault.
_SLIPS = {
    r",[\]}]": "a comma comes before the closing bracket",
    r".```": "a code block's ``` is still there",
    r".(//|/\*|#)": "JSON has no comments",
    r".('|True|False|None)": "this is Python's notation, so write it with json.dumps",
}


class _Decoder(json.JSONDecoder):
    """Remembers the keys of the outermost object, which is the last to be built."""

    def __init__(self) -> None:
        super().__init__(object_pairs_hook=self._build, strict=False)
        self.pairs: list[tuple[str, Any]] = []

    def _build(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        self.pairs = pairs
        return dict(pairs)


def read_jsonl(path: Path) -> Iterator[Row]:
    decoder = _Decoder()
    with open_text(path, by_line=True) as lines:
        for number, line in enumerate(lines, start=1):
            if (row := row_in_line(line, path, number, decoder)) is not None:
                yield row


def row_in_line(line: str, path: Path, number: int, decoder: _Decoder | None = None) -> Row | None:
    """None for a blank line."""
    if not (text := line.strip(_BLANK)):
        return None
    row, end = _decode(decoder or _Decoder(), text, 0, path, number)
    if text[end:].strip(" ,"):
        raise InputError(
            f"{path}, line {number}: not valid JSON (text follows the object). "
            "Write one object on each line."
        )
    return row


def read_json(path: Path) -> Iterator[Row]:
    """A list of objects, objects one after another, or an object that wraps such a list."""
    text = read_text(path).rstrip(_BLANK)
    position = _skip(text, 0)
    is_list = text.startswith("[", position)
    if is_list and not text.endswith("]"):
        last = text.count("\n") + 1
        raise InputError(f"{path}, line {last}: not valid JSON (no `]` ends the list). Mend it.")
    decoder = _Decoder()
    line, counted, items = 1, 0, 0
    position += is_list
    while (position := _skip(text, position)) < len(text) - is_list:
        line, counted = line + text.count("\n", counted, position), position
        row, position = _decode(decoder, text, position, path, line)
        items += 1
        if is_list:
            yield row.at(f"{row.place} (item {items})")
        elif items == 1 and _skip(text, position) == len(text):
            yield from _unwrapped(row, path)
        else:
            yield row


def _skip(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _decode(decoder: _Decoder, text: str, start: int, path: Path, line: int) -> tuple[Row, int]:
    place = f"{path}, line {line}"
    try:
        value, end = decoder.raw_decode(text, start)
    except RecursionError:
        raise limits.too_deep(place) from None
    except ValueError as error:
        position = getattr(error, "pos", start)
        # A row that is cut off is found out only in the next one.
        next_row = text.find("\n{", start, position + 1)
        line += text.count("\n", start, position if next_row < 0 else next_row)
        raise not_json(f"{path}, line {line}", error) from None
    if not isinstance(value, dict):
        raise InputError(f"{place}: each row must be one JSON object, in braces. Mend it.")
    if len(value) < len(decoder.pairs):
        [(name, _)] = Counter(key for key, _ in decoder.pairs).most_common(1)
        raise InputError(f"{place}: the field {name!r} is there twice. Remove one.")
    brackets = text.count("[", start, end) + text.count("{", start, end)
    if brackets > nesting.DEEPEST and nesting.is_too_deep(value):
        raise limits.too_deep(place)
    row = Row(value).at(place)
    if any(map(_has_decimals, value.values())):
        row.written = Row(json.loads(text[start:end], parse_float=str, strict=False))
    return row, end


def not_json(place: str, error: ValueError) -> InputError:
    """The parser's own words are kept only where no usual slip explains the fault."""
    cause = "a number is too long"
    if isinstance(error, json.JSONDecodeError):
        cause = error.msg.removesuffix(" at")
        start = error.pos - _SLIP_CONTEXT
        before = error.doc[max(start, 0) : error.pos].rstrip()[-1:]
        around = f"{before or ' '}{error.doc[error.pos : error.pos + _SLIP_CONTEXT]}"
        cause = next((slip for sign, slip in _SLIPS.items() if re.match(sign, around)), cause)
    return InputError(f"{place}: not valid JSON ({cause}). Mend it.")


def _has_decimals(value: object) -> bool:
    return float in map(type, value) if isinstance(value, list) else isinstance(value, float)


def _unwrapped(whole: Row, path: Path) -> list[Row]:
    for name in _WRAPPERS:
        items = whole.get(name)
        if items and isinstance(items, list) and all(isinstance(item, dict) for item in items):
            numbered = enumerate(items, start=1)
            return [Row(item).at(f"{path}, item {number} of {name}") for number, item in numbered]
    return [whole]
