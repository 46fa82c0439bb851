"""Separates an answer from the problems that a base model makes up after it.

A label such as "Question:" may also restate the problem, ahead of the answer. So a reply is read
part by part, and cut only at a problem that is clearly a new one.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import TypeVar

from bench.reading.characters import folded, pieces, tidied
from bench.reading.languages import languages, pattern

T = TypeVar("T")

_MOST_PARTS = 10
_LONGEST_INTRODUCTION = 400
_LABEL = re.compile(
    r"\n[ \t]{0,8}+(?P<markup>[#*]{0,6}+) ?(?P<word>[^\n:：ঃ*\d]{1,20}+)(?P<number>\d{0,3}+)"
    r"[*\xa0\u202f ]{0,3}+[:：ঃ]"
)
_ANNOUNCES = r"[:：][* ]*\Z|\A[#*]|@step|@question"
_GIVENS = re.compile(r"[^\n\d]{1,30}:|[-*•] ")
_CHOICE_A = re.compile(r"(?<!\S)\(?A[.):]\s")
_SENTENCE_BREAK = re.compile(r"[^\W\d]\. +\w|。.")


def first_answer(reply: str, read: Callable[[str], T | None]) -> T | None:
    """What `read` finds before the model goes on to make up more problems and answer those."""
    answers = map(read, _own_parts(reply))
    return next((answer for answer in answers if answer is not None), None)


def working(reply: str) -> str:
    """The part that works the problem out, after any that only introduce it."""
    parts = list(_own_parts(reply))
    return next((part for part in parts[:-1] if not _is_introduction(part)), parts[-1])


def _own_parts(reply: str) -> Iterator[str]:
    start = 0
    for position, is_styled in islice(_labels(reply), _MOST_PARTS):
        part, problem = reply[start:position], reply[position + 1 : position + 2000]
        # A chat model's bold "Problem:" is more often a heading of its own.
        if is_styled and not _stands_alone(problem, part):
            continue
        yield part
        if not _is_introduction(part) and _stands_alone(problem, part):
            return
        start = position + 1
    yield reply[start:]


def _labels(reply: str) -> Iterator[tuple[int, bool]]:
    """Where each line such as "Question:" starts, and whether it is in bold or a heading."""
    offset = 0
    numbers_its_own = False
    for piece in pieces(reply):
        for label in _LABEL.finditer(f"{reply[offset - 1] if offset else chr(10)}{piece}"):
            if folded(tidied(label["word"])).strip() not in _question_words():
                continue
            # "Question 1:" and those after it are the steps of one answer.
            numbers_its_own |= label["number"] == "1"
            position = offset + label.start() - 1
            if position >= 0 and not (label["number"] and numbers_its_own):
                yield position, bool(label["markup"])
        offset += len(piece)


@cache
def _question_words() -> set[str]:
    return {folded(word) for each in languages().values() for word in each.words["question"]}


def _is_introduction(part: str) -> bool:
    """Whether `part` only leads up to the problem, or lists what is given."""
    if len(part) > _LONGEST_INTRODUCTION or "=" in part:
        return False
    text = tidied(part).strip()
    last_line = text.rpartition("\n")[2]
    if not re.search(r"\d", text) or pattern(_ANNOUNCES).search(last_line):
        return not re.fullmatch(r"[\W\d]*\d\W*", last_line)
    return bool(_GIVENS.match(text)) and len(re.findall(r"\d+", text)) > 1


def _stands_alone(problem: str, earlier: str) -> bool:
    """Whether `problem` brings its own choices or facts, as a question about `earlier` does not."""
    body = tidied(problem).replace("ঃ", ":").partition(":")[2].strip(" *\r\n")
    question = body.partition("\n")[0]
    if _CHOICE_A.search(body) and re.search(r"(?<!\S)\(?B[.):]\s", body):
        return True
    numbers = set(re.findall(r"\d+", question))
    if numbers and numbers <= set(re.findall(r"\d+", tidied(earlier[-2000:]))):
        return False
    return len(numbers) > 1 or bool(_SENTENCE_BREAK.search(question))
