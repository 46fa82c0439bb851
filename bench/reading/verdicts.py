"""Finds the verdict in a judge's reply.

The text being graded may hold a verdict of its own, by chance or by design, and judges quote what
they grade. So a verdict that is also in that text counts only if the judge plainly gives it too.
"""

import functools
import re
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

_LABEL = (
    r"(?:(?:so|thus|therefore|hence|my|the|final|overall)\W{1,3}){0,4}"
    r"(?:answer|verdict|grade|choice|option|rating|score|judge?ment|decision|答案|评分|結論|答え)"
    r"(?: is)?"
)
_BEFORE_VERDICT = re.compile(rf"[\W_]*(?:{_LABEL}[\W_]*)?", re.IGNORECASE)
_AFTER_VERDICT = re.compile(
    r"(?:\s*(?:/|out of)\s*\d+)?[\W_]*(?:(?:in)?correct[\W_]*)?", re.IGNORECASE
)
_SENTENCE_END = re.compile(r"[.!?]\s+|[。！？]")
_DENIED = re.compile(r"(?:\b(?:not|nor|or|than|out of)|n't|/)[\s(\"'*]*$", re.IGNORECASE)
_GOES_ON = re.compile(r"\s+(?!is\b|because\b)\w|-\w|['’]\w|\s*/\s*[^\W\d]")
_REJECTED = re.compile(r"\s+(?:is|does|would)(?: not|n't)\b")
_OTHER_SCALE = re.compile(r"\s*(?:/|out of)\s*(?!1(?:\.0+)?(?!\.?\d))\d")
_INTRODUCES_QUOTE = re.compile(
    r"\b(?:response|reply|submi\w+|predict\w+|reference|model|assistant|candidate|says?|said|wrote"
    r"|writes|states|reads|contains|ends|ended|quot\w+)\b[^.!?]{0,40}:[\s*_]*$",
    re.IGNORECASE,
)
_OPEN_QUOTE = re.compile(r"“[^”]*$|「[^」]*$|(?<!\w)['‘](?:[^'’]|['’]\w)*$")
_CONTEXT = 400  # Characters around a verdict that are looked at, which keeps long replies cheap.
_MOST_MATCHES = 500  # Those that are looked at, from each end of a text.


class _Found(NamedTuple):
    verdict: str
    text: str
    start: int
    end: int

    @property
    def earlier(self) -> str:
        return self.text[max(self.start - _CONTEXT, 0) : self.start]

    @property
    def later(self) -> str:
        return self.text[self.end : self.end + _CONTEXT]

    @property
    def before(self) -> str:
        """On the same line, as is `after`."""
        return self.earlier.rpartition("\n")[2]

    @property
    def after(self) -> str:
        return self.later.partition("\n")[0]

    @property
    def stands_alone(self) -> bool:
        """Whether its sentence has nothing else but a label, such as `Rating:`."""
        before, after = _SENTENCE_END.split(self.before)[-1], _SENTENCE_END.split(self.after)[0]
        return _is_bare(before, after)

    @property
    def fills_line(self) -> bool:
        return _is_bare(self.before, self.after)

    @property
    def opens_line(self) -> bool:
        # `A good try` starts with an article, and `2 of the facts` with a count.
        may_be_prose = self.verdict in ("A", "a", "I") or self.verdict.isdigit()
        is_prose = _REJECTED.match(self.after) or (may_be_prose and _GOES_ON.match(self.after))
        return _is_bare(self.before, "") and not is_prose

    @property
    def closes_line(self) -> bool:
        return _is_bare("", self.after) and not _DENIED.search(self.before)


def _is_bare(before: str, after: str) -> bool:
    return bool(_BEFORE_VERDICT.fullmatch(before) and _AFTER_VERDICT.fullmatch(after))


def find_pattern(reply: str, pattern: re.Pattern[str], graded: str, *, last: bool) -> str | None:
    """The first group of the first or `last` match that is the judge's own."""

    def matches(text: str) -> Iterator[_Found]:
        for match in pattern.finditer(text):
            verdict = next((group for group in match.groups() if group), match[0]).strip()
            if verdict and not any(_splits_word(text, edge) for edge in match.span()):
                yield _Found(verdict, text, *match.span())

    def counts(found: _Found) -> bool:
        return not (last and _OTHER_SCALE.match(found.after))

    def rank(found: _Found) -> int:
        return last and not found.stands_alone  # A remark on the scale may follow a rating.

    return _choose(matches, counts, reply, graded, last=last, rank=rank)


def find_choice(
    reply: str,
    choices: Sequence[str],
    graded: str,
    *,
    last: bool,
    opening: bool = True,
    closing: bool = False,
) -> str | None:
    """The first or `last` choice that has a line to itself.

    Failing that, one that has a sentence to itself, or is `opening` or `closing` a line.
    """
    longest_first = "|".join(map(re.escape, sorted(choices, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\d[.,])(?<![\s\[]-(?=\d))(?:{longest_first})(?![.,]\d)")

    def matches(text: str) -> Iterator[_Found]:
        for match in pattern.finditer(text):
            if not (_splits_word(text, match.start()) or _splits_word(text, match.end())):
                yield _Found(match[0], text, *match.span())

    def counts(found: _Found) -> bool:
        is_at_an_end = (opening and found.opens_line) or (closing and found.closes_line)
        return is_at_an_end or found.stands_alone

    def rank(found: _Found) -> int:
        return not found.fills_line

    return _choose(matches, counts, reply, graded, last=last, rank=rank)


def _splits_word(text: str, position: int) -> bool:
    """Only in ASCII: Chinese and Japanese put no space around a verdict."""
    pair = text[max(position - 1, 0) : position + 1]
    return len(pair) == 2 and pair.isascii() and pair.isalnum()


def _choose(
    matches: Callable[[str], Iterator[_Found]],
    counts: Callable[[_Found], bool],
    reply: str,
    graded: str,
    *,
    last: bool,
    rank: Callable[[_Found], int],
) -> str | None:
    in_graded, in_reply = matches(graded), matches(reply)
    planted = {found.verdict for found in islice(in_graded, _MOST_MATCHES) if counts(found)}
    planted.update(found.verdict for found in in_graded)  # To be safe, all the rest count.
    ends = [*islice(in_reply, _MOST_MATCHES), *deque(in_reply, _MOST_MATCHES)]
    candidates = [found for found in (reversed(ends) if last else ends) if counts(found)]
    candidates.sort(key=lambda found: (rank(found), found.verdict in planted))
    fences = [fence.start() for fence in re.finditer("```", reply)]
    is_in_graded = functools.cache(_squeeze(graded).__contains__)
    for found in candidates:
        if found.verdict not in planted or not _may_be_quoted(found, fences, is_in_graded):
            return found.verdict
    return None


def _may_be_quoted(found: _Found, fences: list[int], is_in_graded: Callable[[str], bool]) -> bool:
    if _is_bare(found.earlier, found.later):
        return False  # The judge said nothing else.
    before = found.before
    if found.earlier.strip() and not found.stands_alone:
        return True
    in_marks = before.count('"') % 2 or before.count("`") % 2 or _OPEN_QUOTE.search(before)
    in_block = before.lstrip().startswith(">") or bisect_left(fences, found.start) % 2
    above = found.earlier.removesuffix(before).rstrip().rpartition("\n")[2]
    below = found.later.removeprefix(found.after).lstrip().partition("\n")[0]
    line = before + found.text[found.start : found.end] + found.after
    passages = [
        f"{above} {line}" if above else "",
        f"{line} {below}" if below else "",
        "" if found.fills_line else line,
    ]
    is_copied = any(is_in_graded(_squeeze(passage)) for passage in passages if passage)
    return bool(in_marks or in_block or is_copied or _INTRODUCES_QUOTE.search(above))


def _squeeze(text: str) -> str:
    return " ".join(text.split())
