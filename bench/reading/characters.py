"""Gives one spelling to characters that mean the same. Mathematical signs stay as they are."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Literal
from unicodedata import decimal, normalize

# It ends before an ASCII character if one is near, and keeps a letter's accents with it.
_SLICE = re.compile(r"(?s:.){1,256}+[^\0-\x7f]{0,128}+(?:[^\w\0-\x7f]|[\uff9e\uff9f]){0,30}+")
_PIECE = 20_000
_INVISIBLE = (
    "\u00ad\u061c\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e"
    "\u2060\u2066\u2067\u2068\u2069\ufeff"
)
_TONE_MARKS = "\u0300\u0301\u0323\u0329"
_ARABIC_VOWELS = "\u0640\u064b\u064c\u064d\u064e\u064f\u0650\u0651\u0652"
_PUNCTUATION = {"’": "'", "٫": ".", "٬": ",", "٪": "%", "؟": "?", "؛": ";", "।": "。", "〜": "~"}
_COMPATIBILITY_FORMS = (
    range(0xA0, 0xA1),  # The no-break space.
    range(0x2000, 0x200B),  # Spaces of other widths.
    range(0x202F, 0x2030),
    range(0x3000, 0x3001),
    range(0x24B6, 0x24EA),  # Circled letters.
    range(0xFE50, 0xFEFD),  # Small punctuation, and Arabic letters in their joined shapes.
    range(0xFF01, 0xFFE7),  # Full-width forms.
    range(0x1D400, 0x1D800),  # Bold and italic letters and digits.
)
_NOT_ASCII = re.compile(r"[^\0-\x7f]{1,256}")
_WIDE_COMMA = re.compile(r"[，،](?:(?<=\d.)(?=\d{3}(?!\d))|(?P<between_words> ?))")


def normalized(form: Literal["NFC", "NFKC"], text: str) -> str:
    """In short slices, because Unicode normalisation is quadratic in a run of accents."""
    if text.isascii():
        return text
    return "".join(normalize(form, piece[0]) for piece in _SLICE.finditer(text))


def tidied(text: str) -> str:
    """With ASCII digits, spaces and full-width forms, and without invisible marks."""
    return text if text.isascii() else "".join(map(_tidied_piece, pieces(text)))


def folded(text: str) -> str:
    """In lower case and without accents. Each character keeps its position."""
    if text.isascii():
        return text.lower()
    return "".join(_translated(piece, _unaccented()).lower() for piece in pieces(text))


def pieces(text: str) -> Iterator[str]:
    """Whole lines where possible, so that no one search of a huge reply holds up other threads."""
    start = 0
    while len(text) - start > _PIECE:
        end = text.rfind("\n", start + _PIECE // 2, start + _PIECE) + 1 or start + _PIECE
        yield text[start:end]
        start = end
    yield text[start:]


def _tidied_piece(text: str) -> str:
    text = normalized("NFC", text)
    if "，" in text or "،" in text:
        text = _WIDE_COMMA.sub(lambda c: "," if c["between_words"] is None else ", ", text)
    return _translated(text, _plain_forms())


def _translated(text: str, table: dict[int, str]) -> str:
    return _NOT_ASCII.sub(lambda run: run[0].translate(table), text)


@cache
def _plain_forms() -> dict[int, str]:
    forms = {code: normalize("NFKC", chr(code)) for codes in _COMPATIBILITY_FORMS for code in codes}
    digits = {
        code: str(decimal(chr(code))) for code in range(0x660, 0x1100) if chr(code).isdecimal()
    }
    dropped = dict.fromkeys(map(ord, _INVISIBLE + _TONE_MARKS + _ARABIC_VOWELS), "")
    return forms | digits | dropped | {ord(mark): plain for mark, plain in _PUNCTUATION.items()}


@cache
def _unaccented() -> dict[int, str]:
    accented = (*range(0xC0, 0x250), *range(0x1E00, 0x1F00), *map(ord, "أإآёЁ"))
    return {code: normalize("NFD", chr(code))[0] for code in accented}
