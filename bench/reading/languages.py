"""The table in languages.toml, and patterns made from its words."""

import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from bench.reading.characters import folded, tidied

# The scripts that put spaces around every word: Latin, Cyrillic, Arabic, Hindi, Bengali, Telugu.
_SCRIPTS = (
    "a-zA-ZÀ-ÖØ-öø-ɏḀ-ỿ",
    "а-яёА-ЯЁ",
    "\u0621-\u064a",
    "\u0900-\u0963",
    "\u0980-\u0982\u0985-\u09e3",
    "\u0c00-\u0c63",
)
_WORD = re.compile(r"[^\W\d_]+")
_TRAITS = ("decimal", "groups_by_point", "omits_verb", "omits_last_scale", "units_first")


@dataclass(frozen=True, eq=False)
class Language:
    name: str
    words: dict[str, list[str]]
    scales: dict[str, int]
    """The power of ten that each word stands for."""
    letters: list[list[str]]
    decimal: str = "."
    groups_by_point: bool = False
    omits_verb: bool = False
    omits_last_scale: bool = False
    units_first: bool = False


@cache
def languages() -> dict[str, Language]:
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: _language(name, row) for name, row in table.items()}


def english() -> Language:
    return languages()["English"]


@cache
def pattern(template: str, language: Language | None = None) -> re.Pattern[str]:
    """Compiles `template`, where `@or` is any word under `or`, in `language` or else in all."""
    chosen = [language] if language else languages().values()

    def words(key: re.Match[str]) -> str:
        return any_of(word for each in chosen for word in each.words.get(key[1], ()))

    return re.compile(re.sub(r"@([a-z_]+)", words, template))


def any_of(words: Iterable[str]) -> str:
    """A pattern for any of `words`, whole, in any letter case, with or without its accents."""
    spellings = {spelling for word in words for spelling in (word.lower(), folded(word))}
    if not spellings:
        return "(?!)"
    by_edges = defaultdict(list)
    for word in sorted(spellings):
        by_edges[_script_of(word[0]), _script_of(word[-1])].append(word)
    groups = "|".join(
        f"{first and f'(?<![{first}])'}(?i:{one_of(alike)}){last and f'(?![{last}])'}"
        for (first, last), alike in by_edges.items()
    )
    # A lookahead for the first character lets a search skip the rest, at a fraction of the cost.
    initials = {initial for word in spellings for initial in (word[0], word[0].upper())}
    spaced = groups.replace(r"\ ", "[ ,]{0,2}")
    return f"(?:(?=[{re.escape(''.join(sorted(initials)))}])(?:{spaced}))"


def one_of(words: Iterable[str]) -> str:
    """A pattern for the longest of `words`, as a tree, which is quicker to match than a list."""
    endings = defaultdict(list)
    for word in sorted(set(words), key=lambda word: (not word, word)):
        endings[word[:1]].append(word[1:])
    branches = [first and re.escape(first) + one_of(rest) for first, rest in endings.items()]
    return branches[0] if len(branches) == 1 else f"(?:{'|'.join(branches)})"


def language_of(text: str) -> Language:
    """Tells apart those written in Latin or Cyrillic letters. English stands for all others."""
    votes = Counter({english(): 0})
    for word in _WORD.findall(text.lower()):
        is_cyrillic = "а" <= word[0] <= "я"
        votes.update([languages()["Russian"]] if is_cyrillic else _speakers().get(word, ()))
    return votes.most_common(1)[0][0]


@cache
def _speakers() -> dict[str, list[Language]]:
    speakers = defaultdict(list)
    for language in languages().values():
        # A prompt may ask for "ANSWER:" whatever the language of the reply.
        nouns = [] if language is english() else language.words["answer"]
        for word in (*language.words.get("common", ()), *nouns):
            speakers[word.lower()].append(language)
    return speakers


@cache
def _script_of(character: str) -> str:
    return next((script for script in _SCRIPTS if re.match(f"[{script}]", character)), "")


def _language(name: str, row: dict[str, Any]) -> Language:
    def listed(words: str) -> list[str]:
        return tidied(words).split(", ")

    powers = row.pop("scales")
    scales = {folded(word): int(power) for power in powers for word in listed(powers[power])}
    scales |= {word.lower(): int(power) for power in powers for word in listed(powers[power])}
    letters = list(map(listed, row.pop("letters", ())))
    traits = {key: row.pop(key) for key in _TRAITS if key in row}
    words = {key: listed(value) for key, value in row.items()}
    return Language(name, words, scales, letters, **traits)
