"""Reads the number or the expression that a reply gives as its answer."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

from bench.reading.boxes import boxes_ending_at
from bench.reading.characters import tidied
from bench.reading.expressions import expression_in, has_prose, is_quantity
from bench.reading.languages import english, language_of, pattern
from bench.reading.next_problem import first_answer, working
from bench.reading.number_words import with_english_digits, with_han_digits
from bench.reading.numerals import CURRENCY, NUMBER, in_base_ten, plain_numbers, value_of
from bench.reading.revisions import without_struck
from bench.reading.separators import Separators
from bench.reading.statements import Statement, statements

_LONGEST = 2000
_PLACEHOLDER = re.compile(
    r"""[\s*"'$<\[]*+(?:answer|number|your|\.\.\.|(?-i:X)\b(?! ?=))""", re.IGNORECASE
)
_BEFORE_SAID = re.compile(r"[\s*:]*+(?:(?:\\\[|\$\$)[ \t\r]*+\n)?")
_AFTER_SAID = re.compile(r'\r?\n|</answer>|,\s*+"\w++"\s*+:')
_STARTS_LINE = re.compile(r"(?<![$\[])\n *+\Z")
_TIE = re.compile(r"~(?=\d{3}(?!\d))")
_BULLET = re.compile(r"[-•] ")
_SPACED_SIGN = re.compile(r"\A([ $*(\\]*+)[-−–] +(?=\$?[\d.\\])")
# `@key` stands for the words of that key in languages.toml.
_LEAD_IN = rf"""(?:@about|[\s*_`"'{CURRENCY}{{(\[:,、~≈—「«“„]|\\[a-z]*+)*+"""
_UNIT_FIRST = re.compile(r"[^\W\d]++ (?=\$?\d)")
_OPERAND = r"\$?[\d./]++ ?(?:[^\W\dx]{1,12}+(?:/\w++)? ?)?"
_SUM = re.compile(r"(?:\\[a-z]++|[^\w=]|[\d_x])*+=" rf"|{_OPERAND}(?:[-+*×x÷/] ?{_OPERAND})++=")
_STEP_BY_STEP = r"@step[^\n.。:]{0,20}:\Z"
_LIST_ITEM = re.compile(r"1[.)] +\S")
_SENTENCE_END = re.compile(r"(?<=[^\W_A-Z]{2})\. (?=[A-ZА-ЯÀ-Ý])|。")
# After a number, these make it a part of something else, or one of several.
_PART = re.compile(r"\^\{?-?\d| ?(?:\\pi|\\sqrt|[π√]|pi\b|sqrt\b|squared|cubed)|,\d")
_PART_BEFORE = re.compile(r"(?:\d,|√|root of )\Z")
_OPERATOR = re.compile(r"[=+×÷]|\d ?[*/x] ?\$?\d|\d - ")
_OR = rf"[\s*$,(]*+@or ?(?:@perhaps)?[\s*{CURRENCY}]*+"
_SEVERAL = (
    r"[\s*$]*+(?:@until|~)[\s*$]*+-?\d"
    r"|( ?[^\s\d,]{1,20}?),? ?@or ?(?:@perhaps ?)?\$?[\d.]++\1(?![a-z])"
    r"|(?:, |、)-?[\d.]++ *+(?:[,、。]|$)|-\d|:(?!00)\d| ?(?:[+*×]|\\times|\\cdot) ?\d"
)
_RESULT = r"@result[* ]*+(?::|@is)"
_CIRCUMSTANCE = (
    r"(?<![\d.])(?P<result>\d++(?:\.\d++)?)[^\d,.;。]{1,30}?"
    r"(?P<rest>@during (?P<circumstance>\d++)(?: [^\s\d*]{1,20}+)?[ *]*+\Z)"
)
_NUMBER_AND_WORDS = re.compile(
    r"(?P<number>-?\d++(?:[.,' 万億亿만억]\d++)*+)"
    r"(?:\\text\{ (?P<in_text>.*)\}| (?P<words>\w{2,}+))?"
)
_EMPTY_ANSWER_LINE = r"\W*+(?:@right ?)?@answer(?: @right)?[* ]*+:\D*+"


class _Said(NamedTuple):
    text: str
    statement: Statement
    later: str = ""
    """The lines after it."""
    label: str = ""
    """The marker, and the few words before it."""


def extract_number(reply: str, *, is_whole: bool = True, question: str = "") -> str:
    """The number that `reply` states as its answer, or else ends on if it `is_whole`.

    It is written plainly, as in 1250.5. `question` tells whether to count in millions or the like.
    """
    reply, question = without_struck(tidied(reply)), question[-_LONGEST:]
    stated = first_answer(reply, partial(_stated_number, question=question))
    if stated is None and is_whole:
        ending = working(reply).rstrip()[-_LONGEST:]
        if not pattern(_EMPTY_ANSWER_LINE).fullmatch(ending.rpartition("\n")[2]):
            stated = _closing_number(ending, question)
    return stated or ""


def extract_expression(reply: str) -> str:
    """The maths that `reply` boxes, or states as its answer, or consists of."""
    return first_answer(reply, _stated_expression) or _bare_expression(reply)


def as_number(text: str) -> Fraction | None:
    """The value of a text that is one number and nothing else, such as `$1,250.00` or `3/4`.

    With no reply around it to show the language, a comma is never a decimal mark.
    """
    return _as_number(text) if len(text) <= _LONGEST else None


@lru_cache(maxsize=1024)
def _as_number(text: str) -> Fraction | None:
    if text.isascii() and text.isdigit():
        return Fraction(int(text))
    plain = plain_numbers(_SPACED_SIGN.sub(r"\1-", tidied(text).strip()), Separators())
    found = NUMBER.fullmatch(plain.strip(f" %{CURRENCY}").removeprefix("+").removesuffix("."))
    return value_of(found) if found else None


def _said(reply: str) -> Iterator[_Said]:
    """What follows each "answer:" and the like, and what each box holds, last first."""
    for statement in statements(reply):
        rest = reply[statement.end : statement.end + _LONGEST]
        if statement.is_box:
            yield _Said(boxes_ending_at(reply, statement.start), statement)
        elif not _PLACEHOLDER.match(rest):
            start = _end_of(_BEFORE_SAID, rest, 0)
            if _STARTS_LINE.search(statement.marker + rest[:start]):
                start = _end_of(_BULLET, rest, start)
            text = _AFTER_SAID.split(rest[start:], maxsplit=1)[0]
            later = rest[start + len(text) :]
            label = reply[max(statement.start - 16, 0) : statement.end]
            yield _Said(text, statement, later if later.startswith(("\n", "\r")) else "", label)


def _end_of(skipped: re.Pattern[str], text: str, start: int) -> int:
    found = skipped.match(text, start)
    return found.end() if found else start


def _stated_number(reply: str, question: str = "") -> str | None:
    """None if no number is stated; "" if the statement wavers between several."""
    lacking = None
    for said in _said(reply):
        statement = said.statement
        if statement.is_denial:
            # Or else the number that it denies would be taken as the last one.
            lacking = lacking if re.search(r"\d", said.later) else ""
            continue
        if statement.is_weak and not statement.is_direct and "=" in said.later:
            continue  # A guess, ahead of the working.
        if said.text.isascii() and said.text.isdigit():
            return said.text
        separators = Separators(reply[: statement.end + 200], statement.language)
        text = _SPACED_SIGN.sub(r"\1-", with_han_digits(said.text))
        if statement.is_box:
            text = _TIE.sub(" ", text)
        elif not re.search(r"\d", text + said.later):
            text = with_english_digits(text)
        text = in_base_ten(plain_numbers(text, separators, question), question)
        if (number := _number_in(said._replace(text=text), question)) is not None:
            return number
    return lacking


def _number_in(said: _Said, question: str) -> str | None:
    text, statement = said.text, said.statement
    start = 0 if text[:1].isdigit() else _end_of(pattern(_LEAD_IN), text, 0)
    if statement.language.units_first:
        start = _end_of(_UNIT_FIRST, text, start)
    if _heads_working(said, start):
        return None
    while worked := _sum_at(text, start):
        start = _end_of(pattern(_LEAD_IN), text, worked.end())
    if first := NUMBER.match(text, start):
        rest = text[first.end() :]
        is_list = statement.is_box and re.match(r",\s+-?\d", rest)
        is_unsettled = rest and (
            is_list or _PART.match(rest) or pattern(_SEVERAL).match(rest) or _has_rival(first)
        )
        return "" if is_unsettled else _without_currency(first)
    if pattern(rf"@inexact ?[{CURRENCY}]?-?\d").match(text, start):
        return ""
    if statement.is_direct:
        return None
    sentence = _SENTENCE_END.split(text, maxsplit=1)[0]
    return _last_number(_without_circumstance(sentence, question))


def _has_rival(number: re.Match[str]) -> bool:
    """As in "18 or 20", but not in "1/2 or 0.5" or "0.5, or 50%"."""
    text = number.string
    joined = pattern(_OR).match(text, number.end())
    other = joined and NUMBER.match(text, joined.end())
    if not other:
        return False
    if joined and re.search("[,(]", joined[0]) and re.match(r" ?[^\W\d]", text[other.end() :]):
        return False  # The same in another unit: "120, or 2 hours".
    value, second = value_of(number), value_of(other)
    if second and text.startswith("%", other.end()) and value == second / 100:
        return False
    return value != second


def _heads_working(said: _Said, start: int) -> bool:
    """Whether "Answer:" is followed by the working, and the result is further on."""
    text = said.text
    if re.search(r"(?:\. |。)\D*+\d", text[:500]) and pattern(_STEP_BY_STEP).search(said.label):
        return not NUMBER.fullmatch(_SENTENCE_END.split(text, maxsplit=1)[0].strip(" *$"))
    goes_on = re.search(r"\d", said.later) or re.search(r"(?:\. |。).*=|=.*[,;] .*=", text[:500])
    if said.statement.is_box or not goes_on or NUMBER.fullmatch(text.strip(" *$.。")):
        return False
    if pattern(_STEP_BY_STEP).search(said.label) or _sum_at(text, start):
        return True
    if _LIST_ITEM.match(text) and re.search(r"\n\W*2[.)] ", said.later):
        return True
    return not (NUMBER.match(text, start) or "**" in text)


def _sum_at(said: str, start: int) -> re.Match[str] | None:
    """Working up to its `=`, unless that is in an aside or in the next sentence."""
    found = _SUM.match(said, start)
    if found and (found[0].count("(") > found[0].count(")") or re.search(r"[.,;] |。", found[0])):
        return None
    return found


def _closing_number(ending: str, question: str) -> str | None:
    separators = Separators(ending)
    for line in reversed(ending.split("\n")):
        if re.search(r"[\d¼-¾⅐-⅞]", line):
            plain = in_base_ten(plain_numbers(line, separators, question), question)
            # With neither of these to go by, the last number is the answer, as in other harnesses.
            if "=" not in plain and (re.search(r"\d", question) or pattern(_RESULT).search(plain)):
                plain = _without_circumstance(plain, question)
            if (number := _last_number(plain)) is not None:
                return number
    return None


def _without_circumstance(sentence: str, question: str) -> str:
    """Less the "in 2 days" of "She earns $18 in 2 days", unless `question` may ask for that."""
    ending = None if "=" in sentence else pattern(_CIRCUMSTANCE).search(sentence[-200:])
    if not ending:
        return sentence
    given = re.findall(r"\d+(?:\.\d+)?", tidied(question).replace(",", ""))
    if given and (ending["result"] in given or ending["circumstance"] not in given):
        return sentence
    return sentence.removesuffix(ending["rest"])


def _last_number(line: str) -> str | None:
    """A number in bold goes before those that trail it. "" if it is a part of something else."""
    bold = [part for part in line.split("**")[1::2] if NUMBER.search(part)]
    if bold and not line.lstrip().startswith(f"**{bold[-1]}"):
        line = bold[-1]
    if not (numbers := list(NUMBER.finditer(line))):
        return None
    last = numbers[-1]
    is_part = _PART.match(line, last.end()) or _PART_BEFORE.search(line[: last.start()][-8:])
    # In "30 + 160, or 190", the "or" gives the result.
    is_one_of_two = len(numbers) > 1 and not _OPERATOR.search(line) and _has_rival(numbers[-2])
    return "" if is_part or is_one_of_two else _without_currency(last)


def _without_currency(number: re.Match[str]) -> str:
    return re.sub(f"[{CURRENCY}]", "", number[0])


def _stated_expression(reply: str) -> str | None:
    # A box is read before the reply is tidied, so that it keeps every character.
    boxes = (said.text for said in _said(reply) if said.statement.is_box)
    if "box" in reply and (boxed := next(filter(None, boxes), None)):
        return boxed
    reply = without_struck(tidied(reply))
    for text, statement, *_ in _said(reply):
        if not statement.is_denial and (expression := expression_in(text, statement.language)):
            return _in_english(expression, Separators(reply, statement.language))
    return None


def _in_english(expression: str, separators: Separators) -> str:
    """A number such as "3,5" or "3万" in the form that golds have. All else stays as it is."""
    written = _NUMBER_AND_WORDS.fullmatch(expression)
    if not written or (expression.isascii() and separators.language is english()):
        return expression
    words = written["in_text"] or written["words"] or ""
    plain = plain_numbers(f"{written['number']} {words}", separators)
    number = NUMBER.match(plain)
    if not number or number[0] == written["number"] or plain.startswith(",", number.end()):
        return expression
    unit = plain[number.end() :].strip()
    return f"{number[0]}\\text{{ {unit}}}" if unit else number[0]


def _bare_expression(reply: str) -> str:
    text = reply.strip()
    if "\n" in text or len(text) >= 200 or "\\boxed" in text:
        return ""
    text = tidied(text)
    return (
        expression_in(text, language_of(text)) if not has_prose(text) or is_quantity(text) else ""
    )
