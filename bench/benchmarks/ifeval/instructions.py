"""IFEval's 25 types of instruction, each checked by the rule that its authors' scores rest on."""

import inspect
import json
import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from bench.core.records import Json

_ABBREVIATION = re.compile(
    r"(?:\b(?:mr|mrs|ms|dr|prof|st|jr|sr|vs|inc|ltd|co|corp|e\.g|i\.e)|(?<![\w'’])[a-z]"
    r"|^\W*\d+)\.$",
    re.IGNORECASE,
)
_SENTENCE_END = re.compile(r"""(?<![.!?])[.!?]++["'”’)\]*]*+(?=\s|$)""")
_RELATIONS = ("less than", "at least")


def follows(reply: str, name: str, arguments: Json) -> bool:
    return bool(reply.strip()) and bool(_CHECKS[name](reply, **arguments))


def check_arguments(name: str, arguments: Json) -> None:
    if name not in _CHECKS:
        raise ValueError(f"{name!r} is not a type of instruction")
    inspect.signature(_CHECKS[name]).bind("", **arguments)
    for key, value in arguments.items():
        if key.endswith("relation") and value not in _RELATIONS:
            raise ValueError(f"{key} must be one of {_RELATIONS}, not {value!r}")


def loose_readings(reply: str) -> list[str]:
    """The reply without its first line, its last, or both; each also without asterisks."""
    lines = reply.split("\n")
    cut = ["\n".join(kept).strip() for kept in (lines[1:], lines[:-1], lines[1:-1])]
    return [*cut, *(text.replace("*", "") for text in (reply, *cut))]


def _holds(count: int, relation: str, bound: int) -> bool:
    return count < bound if relation == "less than" else count >= bound


@cache
def _detectors() -> Any:
    from langdetect.detector_factory import PROFILES_DIRECTORY, DetectorFactory

    factory = DetectorFactory()
    factory.load_profile(PROFILES_DIRECTORY)
    factory.set_seed(0)  # It samples, and a verdict must not change between runs.
    return factory


@lru_cache(maxsize=64)
def _language(text: str) -> str | None:
    from langdetect import LangDetectException

    detector = _detectors().create()
    detector.append(text)
    try:
        return str(detector.detect()).partition("-")[0]
    except LangDetectException:
        return None


def _count_sentences(text: str) -> int:
    count = start = 0
    for end in _SENTENCE_END.finditer(text):
        sentence = text[max(start, end.end() - 40) : end.end()]
        if not (end[0].startswith("..") or _ABBREVIATION.search(sentence)):
            count, start = count + 1, end.end()
    return count + bool(re.search(r"\w", text[start:]))


def _count_capital_words(text: str) -> int:
    return sum(word.isupper() for word in re.findall(r"\w+(?:[-.'’/]\w+)*", text))


def _parts(text: str, divider: str) -> list[str]:
    """What is between dividers; nothing at all if two have nothing between them."""
    parts = [part.strip() for part in text.split(divider)]
    return [] if "" in parts[1:-1] else [part for part in parts if part]


def _nth_paragraph(text: str, num_paragraphs: int, nth_paragraph: int, first_word: str) -> bool:
    paragraphs = text.split("\n\n")
    count = sum(bool(paragraph.strip()) for paragraph in paragraphs)
    words = paragraphs[int(nth_paragraph) - 1].split() if nth_paragraph <= count else []
    first = re.split(r"""[.,?!'"]""", words[0].lstrip("'\""))[0] if words else None
    return count == num_paragraphs and first is not None and first.lower() == first_word.lower()


def _postscript(text: str, postscript_marker: str) -> bool:
    pattern = r"\.\s?".join(map(re.escape, postscript_marker.lower().rstrip(".").split(".")))
    if postscript_marker.endswith("."):
        pattern += r"\."
    return bool(re.search(pattern, text.lower()))


def _highlights(text: str, num_highlights: int) -> bool:
    found = re.findall(r"\*([^\n*]*)\*", text) + re.findall(r"\*\*([^\n*]*)\*\*", text)
    return sum(bool(inside.strip()) for inside in found) >= num_highlights


def _is_json(text: str) -> bool:
    try:
        json.loads(re.sub(r"^```(?:json|Json|JSON)?|```$", "", text.strip()))
    except (ValueError, RecursionError):
        return False
    return True


def _has_title(text: str) -> bool:
    lines = (line.partition("<<")[2].rpartition(">>")[0] for line in text.split("\n"))
    return any(title.lstrip("<").rstrip(">").strip() for title in lines)


def _has_two_responses(text: str) -> bool:
    parts = _parts(text, "******")
    return len(parts) == len(set(parts)) == 2


_CHECKS: dict[str, Callable[..., object]] = {
    "change_case:capital_word_frequency": lambda text, capital_relation, capital_frequency: _holds(
        _count_capital_words(text), capital_relation, capital_frequency
    ),
    "change_case:english_capital": lambda text: text.isupper() and _language(text) == "en",
    "change_case:english_lowercase": lambda text: text.islower() and _language(text) == "en",
    "combination:repeat_prompt": lambda text, prompt_to_repeat: (
        text.strip().lower().startswith(prompt_to_repeat.strip().lower())
    ),
    "combination:two_responses": _has_two_responses,
    "detectable_content:number_placeholders": lambda text, num_placeholders: (
        len(re.findall(r"\[[^\[\]\n]*\]", text)) >= num_placeholders
    ),
    "detectable_content:postscript": _postscript,
    "detectable_format:constrained_response": lambda text: re.search(
        r"My answer is (?:yes|no|maybe)\.", text
    ),
    "detectable_format:json_format": _is_json,
    "detectable_format:multiple_sections": lambda text, section_spliter, num_sections: (
        len(re.findall(rf"{re.escape(section_spliter.strip())}\s?\d+", text)) >= num_sections
    ),
    "detectable_format:number_bullet_lists": lambda text, num_bullets: (
        len(re.findall(r"(?m)^[ \t]*(?:\*[^*]|-)", text)) == num_bullets
    ),
    "detectable_format:number_highlighted_sections": _highlights,
    "detectable_format:title": _has_title,
    "keywords:existence": lambda text, keywords: all(k.lower() in text.lower() for k in keywords),
    "keywords:forbidden_words": lambda text, forbidden_words: (
        not any(re.search(rf"(?i)\b{re.escape(word)}\b", text) for word in forbidden_words)
    ),
    "keywords:frequency": lambda text, keyword, relation, frequency: _holds(
        text.lower().count(keyword.strip().lower()), relation, frequency
    ),
    "keywords:letter_frequency": lambda text, letter, let_relation, let_frequency: _holds(
        text.lower().count(letter.lower()), let_relation, let_frequency
    ),
    "language:response_language": lambda text, language: _language(text) == language,
    "length_constraints:nth_paragraph_first_word": _nth_paragraph,
    "length_constraints:number_paragraphs": lambda text, num_paragraphs: (
        len(_parts(text, "***")) == num_paragraphs
    ),
    "length_constraints:number_sentences": lambda text, relation, num_sentences: _holds(
        _count_sentences(text), relation, num_sentences
    ),
    "length_constraints:number_words": lambda text, relation, num_words: _holds(
        len(re.findall(r"\w+", text)), relation, num_words
    ),
    "punctuation:no_comma": lambda text: "," not in text,
    "startend:end_checker": lambda text, end_phrase: (
        text.strip().strip('"').lower().endswith(end_phrase.strip().lower())
    ),
    "startend:quotation": lambda text: re.fullmatch(r'(?s)".*"', text.strip()),
}
