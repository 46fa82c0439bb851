"""Finds the places where a reply says "the answer is", and orders them by how much they count."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from bench.reading.characters import folded
from bench.reading.languages import Language, english, languages, one_of, pattern
from bench.reading.revisions import revised_at

_MOST_STATEMENTS = 50
_MOST_MENTIONS = 10_000
_LONGEST_CUE = 30
_LONGEST_STRETCH = 20_000
_REACH = 200

# Markers that belong to no language, by how they start.
_SIGNS = {
    "\\boxed": re.compile(r"\\boxed\b"),
    "\\fbox": re.compile(r"\\fbox\b"),
    "<answer>": re.compile("<answer>"),
}
# These count only at the start of a line.
_RESULT_LINE = re.compile(r"ans[.:]|(?:####|a:)(?=[ \t]*+[-$]*+[\d.,/]++[ \t]*+(?:\n|\Z))")

# `@key` stands for the words of that key in languages.toml.
_GAP = r"""[ \t*_"',]{0,8}+"""
_QUALIFIERS = rf"(?:{_GAP}(?:(?P<right>@right)|@between)){{0,4}}"
_VERB = r"(?P<verb>(?P<would>@would_be)|(?P<may>@may_be)|@is)"
# "Answer:- 5" is punctuation, "Answer: -5" is a sign, and the Bengali visarga serves as a colon.
_COLON = r"(?::-(?=\s)|[:=ঃ])"
_DASH = r"(?:[—→⇒➡]|->|(?<=[ *])[-–](?=\s))"
_LINK = rf"{_GAP}(?:{_VERB}(?:{_GAP}{_COLON})?|{_COLON}|{_DASH}|[】\]]:?|(?P<denial>@not)|\r?\n)"
_TOPIC = r"(?: @to(?: [\w']{1,20}){1,3}?)??"
_PHRASES = {
    "answer": rf"@answer{_QUALIFIERS}(?:{_TOPIC}(?P<link>{_LINK}))?",
    "option": rf"@option{_QUALIFIERS}(?P<link>{_LINK})?",
    "closest": rf"@closest(?:{_GAP}(?:@option|@answer))?{_QUALIFIERS}(?P<link>{_LINK})?",
    "picks": r"@picks",
}
_RIGHT_BEFORE = r"@right[ *]{0,3}\Z"
_UP_TO_NOUN = r"(?:[ ,]{0,2}(?:@filler|@right|@closest|an?\b)){0,3}[ *]{0,3}\Z"
_NOT_ITS_OWN = rf"(?:(?<!only )(?P<disowned>@disowning)|@attributing){_UP_TO_NOUN}"
_OPENING = r"""[ *$"'(\[{「【]{0,8}+"""
_VALUE = rf"{_OPENING}(?:@option{_OPENING})?(?:(?P<letter>[A-Z])(?![A-Za-z'])|[-−]?\d|[\\√π])"
_CLOSED = (
    rf"{_OPENING}(?:@option{_OPENING})?"
    rf"(?:[A-Z]|[-−]?[\d√π][\d.,/√π]{{0,20}}(?: ?[^\s\d.,。]{{1,12}}?)??)"
    r"""[ *$"')\]}」】]{0,8}(?P<ending>@ending)?[ *]{0,3}(?:[.。!](?!\d)|\r?\n|\Z)"""
)
_DENIED = (
    rf"[ ,*]{{0,4}}(?:@filler )?@not"
    rf"|{_OPENING}(?:@option{_OPENING})?(?:[A-Za-z]|-?\d[\d.,/]{{0,20}})"
    r"""[ *$"')\]}」】]{0,8}(?:[^\sA-Za-z\d.,。;:(]{1,8}? ?)??@not_after"""
)
_INSTEAD = r"[^\n.。;]{0,40}?@but"
_SENTENCE_END = re.compile(r"[!?\n。]|\.(?!\d)")


class Statement(NamedTuple):
    start: int
    end: int
    """Where the answer should begin."""
    marker: str
    language: Language
    is_emphatic: bool = False
    """It says "correct" or "final"."""
    has_verb: bool = False
    is_denial: bool = False
    is_weak: bool = False
    """It supposes or hedges, and so counts only if no other gives an answer."""
    is_direct: bool = False
    """It counts only if the answer itself comes next, with no sentence around it."""

    @property
    def is_box(self) -> bool:
        return self.marker.startswith("\\")


def statements(text: str, *, of_choice: bool = False) -> Iterator[Statement]:
    """The last comes first, but any plain one before those that are weak. `text` is tidied."""
    weak = []
    for place, statement in enumerate(islice(_last_first(text, of_choice), _MOST_STATEMENTS)):
        if not place and (
            end := revised_at(
                text, statement.end, of_choice=of_choice, is_tentative=statement.is_weak
            )
        ):
            yield Statement(end, end, "", statement.language, is_direct=True)
        if statement.is_weak:
            weak.append(statement)
        else:
            yield statement
    # Several of the form "answer A ..." go through the choices, and do not pick one.
    is_review = len({statement.start for statement in weak if statement.is_direct}) > 1
    yield from (statement for statement in weak if not (is_review and statement.is_direct))


def first_cue(text: str) -> int | None:
    """A quick look for the first place where a statement may start. `text` is short."""
    found = _cues(False)[0].search(folded(text))
    return found.start() if found else None


def _last_first(text: str, of_choice: bool) -> Iterator[Statement]:
    lower = folded(text)
    finder, meanings = _cues(of_choice)
    for cue in islice(_backwards(finder, lower), _MOST_MENTIONS):
        for kind, language in meanings[cue[0]]:
            if kind == "sign":
                statement = _sign_at(lower, cue.start(), cue[0])
            else:
                statement = _phrase_at(text, lower, cue.start(), kind, language)
            if statement:
                yield statement


def _backwards(finder: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """Searches ever longer stretches from the end, where the answer usually is."""
    end, length = len(text), 32
    while end:
        start = max(end - length, 0)
        for found in reversed(list(finder.finditer(text, start, end + _LONGEST_CUE))):
            if found.start() < end:
                yield found
        end, length = start, min(length * 4, _LONGEST_STRETCH)


@cache
def _cues(of_choice: bool) -> tuple[re.Pattern[str], dict[str, list[tuple[str, Language]]]]:
    """Finds the words that a statement may start with, and tells whose and of what kind each is."""
    signs = [*_SIGNS, "ans:", "ans.", *([] if of_choice else ["####", "a:"])]
    cues = [(sign, "sign", english()) for sign in signs]
    for language in languages().values():
        for kind in _PHRASES if of_choice else ["answer"]:
            cues += [
                (folded(word).removesuffix(" :"), kind, language)
                for word in language.words.get(kind, ())
            ]
    meanings = {
        word: list(dict.fromkeys((kind, each) for cue, kind, each in cues if word.startswith(cue)))
        for word, _, _ in cues
    }
    return re.compile(one_of(meanings)), meanings


def _sign_at(lower: str, start: int, cue: str) -> Statement | None:
    if cue not in _SIGNS and _line_before(lower, start).strip(" \t\r*"):
        return None
    sign = _SIGNS.get(cue, _RESULT_LINE).match(lower, start, start + _REACH)
    return sign and Statement(start, sign.end(), sign[0], english())


def _phrase_at(
    text: str, lower: str, start: int, kind: str, language: Language
) -> Statement | None:
    phrase = pattern(_PHRASES[kind], language).match(lower, start, start + _REACH)
    if not phrase:
        return None
    parts, end, before = phrase.groupdict(), phrase.end(), _line_before(lower, start)
    nearby = before[-36:].rpartition(". ")[2]
    is_emphatic = bool(parts.get("right") or pattern(_RIGHT_BEFORE, language).search(nearby))
    if kind == "option" and not is_emphatic:
        return None
    not_its_own = pattern(_NOT_ITS_OWN, language).search(nearby)
    if not_its_own and not_its_own["disowned"]:
        return None
    is_hedged = bool(kind == "closest" or not_its_own or parts.get("may"))
    statement = Statement(
        start,
        end,
        phrase[0],
        language,
        is_emphatic,
        has_verb=bool(parts.get("verb")),
        is_weak=is_hedged or _is_supposed(before, bool(parts.get("would")), language),
    )
    if parts.get("denial") or pattern(_DENIED, language).match(lower, end, end + _REACH):
        instead = pattern(_INSTEAD, language).match(lower, end, end + _REACH)
        if instead and pattern(_VALUE, language).match(text, instead.end()):
            return statement._replace(end=instead.end(), is_direct=True)
        return statement._replace(is_denial=True)
    if parts.get("link") or kind in ("picks", "closest"):
        return statement
    return _without_verb(text, statement, before)


def _without_verb(text: str, statement: Statement, before: str) -> Statement | None:
    """Tells "correct answer B" and "Answer 18." from "this rules out answer A"."""
    language, end = statement.language, statement.end
    value = pattern(_VALUE, language).match(text, end)
    if not value:
        return None
    closed = pattern(_CLOSED, language).match(text, end, end + _REACH)
    opens_clause = not before.rstrip(" *")[-1:].isalnum()
    is_plain = closed and (closed["ending"] or opens_clause or statement.is_emphatic)
    if is_plain or (statement.is_emphatic and value["letter"]):
        return statement._replace(is_direct=True)
    return statement._replace(is_direct=True, is_weak=True) if language.omits_verb else None


def _is_supposed(before: str, says_would: bool, language: Language) -> bool:
    if "would_be" in language.words and not says_would:
        return False
    return bool(pattern("@if", language).search(_SENTENCE_END.split(before)[-1]))


def _line_before(text: str, position: int) -> str:
    return text[max(position - _REACH, 0) : position].rpartition("\n")[2]
