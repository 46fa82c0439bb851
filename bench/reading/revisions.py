"""Finds where a reply takes its answer back, as in "The answer is B. Wait, it is C."."""

import re

from bench.reading.characters import pieces
from bench.reading.languages import pattern

_SHORTEST = 8
_REACH = 1000
_STRUCK = re.compile(r"~~(?<![\w~]~~)[^\s~][^\n~]{0,80}+~~ ?")
# `@key` stands for the words of that key in languages.toml.
_PAUSE = r"(?:[\s,.:;!。、…—*]|@revising|@filler|(?i:so\b|(?:no|nein|non|não|нет)[,.!])){0,12}?"
_ASIDE = r"(?:(?!@if)[^?]){0,80}?[,.:;!。、…—\n]"
_IT_IS = rf"(?:{_ASIDE})??{_PAUSE}@it_is(?:[ :*、]|@filler|a (?=[A-Z])){{0,6}}+"
_LETTER = r"(?:@option ?)?\(?[A-Z](?![A-Za-z])\)?"
_NUMBER = r"[$€£]?-?[\d√π](?:[\d/√π]|[.,]\d){0,20}+(?: [^\s\d.,]{1,20}+|[^\s\d.,。]{1,2})?"
_ENDS = r"[ *$]{0,4}+(?:@ending)?(?:[.。!]|\r?\n|\Z)"
# With no verb, a letter or a number that has more after it may head an item of a list.
_NEW_LETTER = (
    rf"{_IT_IS}(?={_LETTER}(?:{_ENDS}|,? ?(?:@because|@not) ))"
    rf"|{_PAUSE}(?={_LETTER}{_ENDS}\s*+\Z)"
    rf"|(?:{_ASIDE})??{_PAUSE}(?={_LETTER} ?@is_right(?: ?@answer| ?@option)?{_ENDS})"
)
# A number with more of them after it may be a step of a check.
_NEW_NUMBER = rf"{_IT_IS}(?={_NUMBER}{_ENDS}[^\d?]*+\Z)|{_PAUSE}(?={_NUMBER}{_ENDS}\s*+\Z)"


def without_struck(text: str) -> str:
    """Less what Markdown strikes through, as in "Answer: ~~B~~ C"."""
    return "".join(_STRUCK.sub("", piece) for piece in pieces(text)) if "~~" in text else text


def revised_at(text: str, start: int, *, of_choice: bool, is_tentative: bool) -> int | None:
    """Where the answer begins that replaces the one at `start`. `text` is tidied.

    A "but" is enough to replace an answer that `is_tentative`.
    """
    if len(text) - start < _SHORTEST:
        return None
    # The 不对 of "A不对" is about A.
    cue = pattern("@revising|@but" if is_tentative else "(?<![A-Z])@revising")
    cues = list(cue.finditer(text, max(start, len(text) - _REACH)))
    for found in reversed(cues[-5:]):
        if new := pattern(_NEW_LETTER if of_choice else _NEW_NUMBER).match(text, found.end()):
            return new.end()
    return None
