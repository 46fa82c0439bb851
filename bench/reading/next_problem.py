"""Separates an answer from the problems that a base model makes up after it.

A label such as "Question:" may also restate the problem, ahead of the answer. So a reply is read
part by part, and cut only at a problem that is clearly a new one.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

from bench.reading.characters import folded, pieces, tidied
from bench.reading.languages import languages, pattern
from bench.reading.statements import first_cue, statements

T = TypeVar("T")

_MOST_PARTS = 10
_LONGEST_ANSWER = 20_000
_SHORTEST_PROBLEM = 20
_LONGEST_INTRODUCTION = 400
_LABEL = re.compile(
    r"\n[ \t]{0,8}+(?P<markup>[#*]{0,6}+) ?(?P<word>[^\n:：ঃ*\d]{1,20}+)(?P<number>\d{0,3}+)"
    r"[*\xa0\u202f ]{0,3}+[:：ঃ]"
)
# In mid-line, in brackets or with no colon. `@key` stands for that key's words in languages.toml.
_LOOSE_LABEL = (
    r"(?m)(?:^|(?<=[.!\d] )|(?<=。))[#*\[【 ]{0,8}+(?:@question|@asker) ?\d{0,3}+\**+"
    r"(?: ?[:：\]】]|\. |\r?\n)"
)
_UNLABELLED = re.compile(
    r"\s{0,9}+(?P<opening>(?:[^\n]{0,30}[\s(:：])?[A-J]\)?[.。]?)\n\n++"
    r"(?:[^\n]{1,2000}+\n){1,8}?(?<![:.：。*]\n)"
    r"\(?A[.)] (?P<first>[^\n]{1,500}+)\n(?:\(?[B-J][.)] [^\n]{1,500}+\n){1,9}+[^\n:：]{1,20}+[:：]"
)
_VALUE = re.compile(r"[\d\\{]|(?<![A-Za-z])[A-J](?![A-Za-z])")
_ANNOUNCES = r"[:：][* ]*\Z|\A[#*]|@step|@question"
_GIVENS = re.compile(r"[^\n\d]{1,30}:|[-*•] ")
_CHOICE_A = re.compile(r"(?<!\S)\(?A[.):]\s")
_SENTENCE_BREAK = re.compile(r"[^\W\d]\. +\w|。.")


class _Label(NamedTuple):
    start: int
    end: int
    is_styled: bool = False
    """It is in bold, or a heading."""


def first_answer(reply: str, read: Callable[[str], T | None]) -> T | None:
    """What `read` finds before the model goes on to make up more problems and answer those."""
    answers = map(read, _own_parts(reply))
    return next((answer for answer in answers if answer is not None), None)


def working(reply: str) -> str:
    """The part that works the problem out, after any that only introduce it."""
    parts = list(_own_parts(reply))
    return next((part for part in parts[:-1] if not _is_introduction(part)), parts[-1])


def before_unlabelled_question(reply: str, choices: Sequence[str]) -> str:
    """The first line, if a question with other choices follows it, as in MMLU's own prompt."""
    found = _UNLABELLED.match(reply)
    if not found or not choices or choices[0].casefold() in found["first"].casefold():
        return ""
    return found["opening"]


def _own_parts(reply: str) -> Iterator[str]:
    start = 0
    for label in islice(_labels(reply), _MOST_PARTS):
        part, problem = reply[start : label.start], reply[label.end : label.end + 2000]
        # A chat model's bold "Problem:" is more often a heading of its own.
        if label.is_styled and not _stands_alone(problem, part):
            continue
        yield _before_loose_label(part)
        if not _is_introduction(part) and _stands_alone(problem, part):
            return
        start = label.start + 1
    yield _before_loose_label(reply[start:])


def _labels(reply: str) -> Iterator[_Label]:
    """The likes of "Question:" at the start of a line, each from the line break before it."""
    offset = 0
    numbers_its_own = False
    for piece in pieces(reply):
        before = reply[offset - 1] if offset else "\n"
        for label in _LABEL.finditer(before + piece):
            if folded(tidied(label["word"])).strip() not in _question_words():
                continue
            # "Question 1:" and those after it are the steps of one answer.
            numbers_its_own |= label["number"] == "1"
            start = offset + label.start() - 1
            if start >= 0 and not (label["number"] and numbers_its_own):
                yield _Label(start, start + len(label[0]), bool(label["markup"]))
        offset += len(piece)


def _before_loose_label(part: str) -> str:
    """Such a label counts only between a stated answer and a problem that is clearly new."""
    head = part[:_LONGEST_ANSWER]
    cue = first_cue(head[:-_SHORTEST_PROBLEM])
    if cue is None:
        return part
    for label in islice(pattern(_LOOSE_LABEL).finditer(head, cue), _MOST_PARTS):
        earlier = head[: label.start()].rstrip()
        if re.search(r"\d", label[0]) and pattern(_LOOSE_LABEL).search(earlier):
            continue  # One of the numbered steps of an answer.
        problem = part[label.end() : label.end() + 2000]
        if _ends_on_answer(earlier) and _stands_alone(problem, earlier):
            return earlier
    return part


def _ends_on_answer(text: str) -> bool:
    line = tidied(text[-100:].rpartition("\n")[2])
    return any(_VALUE.search(line, statement.end) for statement in statements(line))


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
    body = tidied(problem).strip(" *\r\n")
    question = body.partition("\n")[0]
    if _CHOICE_A.search(body) and re.search(r"(?<!\S)\(?B[.):]\s", body):
        return True
    numbers = set(re.findall(r"\d+", question))
    if numbers and numbers <= set(re.findall(r"\d+", tidied(earlier[-2000:]))):
        return False
    return len(numbers) > 1 or bool(_SENTENCE_BREAK.search(question))
