"""Turns other scripts' names for the choices, such as ب, খ or Б, into A, B, C."""

import re
from functools import cache
from string import ascii_uppercase

from bench.reading.characters import folded
from bench.reading.languages import languages, pattern

# Most are also words, so they count only where a label would stand, and not after a number.
_LABEL = (
    r"(?<![^\s(\[【「\"'«:はข้อคือ])(?<!\d )({letters})"
    r"(?=[)\]】」\"'»,、:。]|\.(?!\S)|[ \t]*+(?:\r?\n|\Z|[-—–(])"
    r"| ?(?:@ending|@because)| (?:@and|@or) )"
)


def with_latin_letters(text: str) -> str:
    if text.isascii():
        return text
    label = _label()
    used = {folded(letter) for letter in label.findall(text)}
    if not used:
        return text
    latin: dict[str, str] = {}
    # Where two series share a letter, the one that explains more of the reply's labels counts.
    for series in sorted(_series(), key=lambda series: -len(used.intersection(series))):
        latin = dict(zip(series, ascii_uppercase, strict=False)) | latin

    def in_latin(found: re.Match[str]) -> str:
        letter = latin[folded(found[0])]
        return letter.lower() if found[0].islower() else letter

    return label.sub(in_latin, text)


@cache
def _series() -> list[list[str]]:
    return [list(map(folded, series)) for each in languages().values() for series in each.letters]


@cache
def _label() -> re.Pattern[str]:
    letters = {letter for series in _series() for letter in series}
    spellings = sorted({"أ", *letters, *map(str.upper, letters)}, reverse=True)  # Longest first.
    initials = "".join(sorted({letter[0] for letter in spellings}))
    return pattern(f"(?=[{initials}])" + _LABEL.replace("{letters}", "|".join(spellings)))
