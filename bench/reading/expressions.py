"""Takes a mathematical expression, with its unit, out of the sentence around it."""

import re

from bench.reading.boxes import only_joins
from bench.reading.languages import Language, english, pattern

_INLINE_MATHS = re.compile(r"\$\$?(.{1,400}?)(?<!\\)\$\$?|\\\((.{1,400}?)\\\)|\\\[(.{1,400}?)\\\]")
_SENTENCE_END = re.compile(r"(?<=[^.])\.\s+(?=[A-ZА-ЯÀ-Ý])|。")
_BOLD = re.compile(r"(?<![\w) ])\*\*|(?<= )\*\*(?! )|(?<! )\*\*(?![\w(-])")
_WRAPPING = ' *`"「」«»、'
# `@key` stands for the words of that key in languages.toml.
_OPENING = r"\A(?:(?:@about|@filler) (?![-+*/=^] )){1,2}"
_JOINED = r"(?<=[\d)}π]) ?(?:(@or)|@and) ?(?=[\d(\\√π]|-\d|[a-z] ?=)"
_ENDING = r" ?@ending\Z"
_BRACED = re.compile(r"\{[^{}]*+\}")
_FUNCTIONS = (
    "sqrt|cbrt|root|pi|sin|cos|tan|cot|sec|csc|arcsin|arccos|arctan|ln|log|exp|abs|mod|inf|infinity"
    "|alpha|beta|gamma|theta|lambda|phi|omega|squared|cubed|factorial|plus|minus|negative"
)
_OPERATOR = r"[-+*/=^<>≤≥×·]"
_LATIN_WORD = (
    rf"(?<![^\s(])(?<!{_OPERATOR} )(?!(?:{_FUNCTIONS})\b)[A-Za-zÀ-ÖØ-öø-ɏ']{{2,}}+"
    rf"(?![^\s.,;:!)²³])(?! {_OPERATOR} )[²³]?"
)
# Every script but Greek.
_OTHER_WORD = r"[\u0400-\u0e7f\u3040-\u9fff\uac00-\ud7af]++"
_WORDS = re.compile(rf"(?:(?:{_LATIN_WORD}|{_OTHER_WORD})[ ,:]*+)++")
_PROSE = re.compile(rf"{_LATIN_WORD}[ ,]+{_LATIN_WORD}|{_OTHER_WORD}")
_MATHS = re.compile(r"[\d\\^=<>≤≥√∞π²³¼-¾⅐-⅞]|\bpi\b|\binfinity\b|\w ?[+/] ?\w")
_CONNECTIVE = r"(?:@and|@or|@until|times|over|divided by|(?:in )?base)[ ,]*"
_AFTER_UNIT = (
    r"[,:]|@because|@ending|@is|@and|@or|@if|@but|@until"
    r"|\b(?:in(?! binary| octal| hex)|at|on|of|so|when"
    r"|where|after|with|by|from|that|it|we|the|total|overall|exactly|here"
    r"|(?:square |cubic )?units?)\b"
)
_LONGEST_UNIT = 3
_APPROXIMATION = r"(?<=[\d)}π])(?: \((?:@or )?(?:@about|≈) ?-?[\d.]++\)| ?≈ ?-?[\d.]++)\Z"
# Or else these would pass for prose, and the number beside them for the answer.
_SPELLED_SIGNS = (
    (re.compile(r"(?:the )?square root of (\d+(?:\.\d+)?|[a-z]\b|pi\b)"), r"sqrt(\1)"),
    (re.compile(r"(?:the )?cube root of (\d+(?:\.\d+)?|[a-z]\b|pi\b)"), r"cbrt(\1)"),
    (re.compile(r" (?:raised )?to the power (?:of )?(-?\w+)"), r"^(\1)"),
)


def expression_in(said: str, language: Language) -> str:
    """Every sign stays as it is written. Words of a unit are put in \\text{}, if among others."""
    said = _BOLD.sub("", _SENTENCE_END.split(said, maxsplit=1)[0]).strip(_WRAPPING).rstrip(".*")
    if said.count("}") > said.count("{"):
        said = said.removesuffix("}").strip(' "')  # The end of a JSON object.
    if inline := list(_INLINE_MATHS.finditer(said)):
        return _inline(said, inline)
    said = pattern(_OPENING, language).sub("", pattern(_ENDING, language).sub("", said))
    said = pattern(_APPROXIMATION, language).sub("", said.strip(_WRAPPING))
    for words, sign in _SPELLED_SIGNS:
        said = words.sub(sign, said)
    if language is not english():
        said = pattern(_JOINED, language).sub(lambda word: " or " if word[1] else ", ", said)
    return _among_words(said) if has_prose(said) else said


def has_prose(text: str) -> bool:
    return bool(_PROSE.search(_masked(text)))


def is_quantity(text: str) -> bool:
    """Whether `text` is an expression and at most a unit, as "5 square feet" is."""
    masked = _masked(text).rstrip(".。")
    words = _WORDS.search(masked)
    if not words or words.end() < len(masked) or not _MATHS.search(masked, 0, words.start()):
        return False
    said = pattern(_ENDING).sub("", words[0])
    return _unit(said) == said or said.endswith(" units")


def _inline(said: str, inline: list[re.Match[str]]) -> str:
    def content(found: re.Match[str]) -> str:
        return "".join(found.groups("")).strip()

    if only_joins(_INLINE_MATHS.sub("", said)):
        return ", ".join(map(content, inline))
    chosen = inline[0 if inline[0].start() == 0 else -1]
    words = _WORDS.match(said[chosen.end() :].lstrip())
    return _with_unit(content(chosen), words[0] if words else "")


def _among_words(said: str) -> str:
    """The expression that opens the sentence, or else its last one."""
    found, start = [], 0
    for words in _WORDS.finditer(_masked(said)):
        is_inside = start < words.start() and words.end() < len(said)
        if not (is_inside and pattern(_CONNECTIVE).fullmatch(words[0])):
            found.append((said[start : words.start()], words[0]))
            start = words.end()
    found.append((said[start:], ""))
    if not _MATHS.search(found[0][0]):
        found.reverse()
    maths, following = next((pair for pair in found if _MATHS.search(pair[0])), ("", ""))
    is_apart = maths.rstrip().endswith((",", ";", "("))
    return _with_unit(maths.strip(" ,;:").rstrip(" ("), "" if is_apart else following)


def _with_unit(maths: str, following: str) -> str:
    unit = _unit(following)
    return f"{maths}\\text{{ {unit}}}" if unit else maths


def _unit(words: str) -> str:
    unit = pattern(_AFTER_UNIT).split(words, maxsplit=1)[0]
    return " ".join(unit.split()[:_LONGEST_UNIT])


def _masked(text: str) -> str:
    """The words of \\text{...} are part of the expression."""
    return _BRACED.sub(lambda braced: "{" + "_" * (len(braced[0]) - 2) + "}", text)
