"""Grades a reply against a reference answer, with the scorers of the benchmarks of that kind."""

import json
import re
from collections.abc import Callable
from string import ascii_uppercase
from typing import Any

from bench.benchmarks import ifeval
from bench.benchmarks.ifeval.instructions import follows
from bench.core.context import Context
from bench.core.records import Json, Sample
from bench.core.scorer import Scorer
from bench.reading.numbers import as_number, extract_expression
from bench.runner.grading.items import FaultyItem
from bench.scorers.numeric import MathsScorer, NumberScorer
from bench.scorers.text import ChoiceScorer

_Problem = tuple[Scorer, Sample]

_USUAL_CHOICES = 4
_LETTERS = re.compile(r"\(?[A-Za-z][).]?(?:[\s,]+\(?[A-Za-z][).]?)*|[A-Z]+")
_STATES_AN_ANSWER = re.compile(r"\\boxed|\banswer(?: is\b|:)", re.IGNORECASE)
_INSTRUCTIONS = "an object with IFEval's instruction_id_list and kwargs"


def problem_of_reference(context: Context, item: Json) -> _Problem:
    kind = item.get("kind", "choice" if "choices" in item else "")
    if not (read := _KINDS.get(kind.strip().lower().replace("maths", "math"))):
        not_this = f", and not {kind[:40]!r}" if kind else ""
        raise FaultyItem(f"a reference needs a kind: {', '.join(_KINDS)}{not_this}")
    if "reference" not in item:
        raise FaultyItem(f"the kind {kind} needs a reference")
    if "choices" in item and read is not _choice:
        raise FaultyItem("choices go with the kind choice")
    try:
        return read(context, item)
    except ValueError as error:
        raise FaultyItem(str(error)) from None


def _text(item: Json) -> str:
    """A solution of GSM8K stands for what follows its ####."""
    reference = item["reference"]
    if isinstance(reference, list) and len(reference) == 1:
        reference = reference[0]
    text = str(reference).rpartition("####")[2].strip()
    if type(reference) not in (str, int, float) or not text:
        raise ValueError(f"a reference of the kind {item['kind']} must be one text or number")
    return text


def _maths(context: Context, item: Json) -> _Problem:
    gold = _text(item)
    if _STATES_AN_ANSWER.search(gold) and not (gold := extract_expression(gold)):
        raise ValueError("the reference states no answer")
    return MathsScorer(context), Sample("", gold)


def _number(context: Context, item: Json) -> _Problem:
    gold = _text(item)
    if as_number(gold) is None:
        raise ValueError(f"the reference {gold[:40]!r} is not a number; try the kind math")
    return NumberScorer(context), Sample("", gold)


def _choice(context: Context, item: Json) -> _Problem:
    reference, choices = item["reference"], item.get("choices", [])
    if len(choices) == 1 or len(choices) > len(ascii_uppercase):
        raise ValueError(f"there must be from 2 to {len(ascii_uppercase)} choices")
    answers = reference if isinstance(reference, list) else [reference]
    gold = "".join(sorted({letter for answer in answers for letter in _letters(answer, choices)}))
    needed = ascii_uppercase.index(gold[-1]) + 1
    if choices and needed > len(choices):
        raise ValueError(f"the reference {gold} is not among the {len(choices)} choices")
    choices = choices or [""] * max(needed, _USUAL_CHOICES)
    return ChoiceScorer(context, multiple=len(gold) > 1), Sample("", gold, choices)


def _letters(answer: object, choices: list[str]) -> str:
    """A number is refused, since it may be a choice's text or a place that counts from 0 or 1."""
    text = str(answer).strip()
    is_letters = bool(_LETTERS.fullmatch(text))
    if choices.count(text) == 1 and not (text.isdecimal() or (is_letters and len(text) == 1)):
        return ascii_uppercase[choices.index(text)]
    if not (isinstance(answer, str) and is_letters):
        raise ValueError(f"the reference of a choice must be its letter, and not {text[:40]!r}")
    return "".join(filter(str.isalpha, text.upper()))


def _instructions(context: Context, item: Json) -> _Problem:
    row: Any = item["reference"]
    try:
        row = json.loads(row) if isinstance(row, str) else row
        sample = ifeval.to_sample({**row, "prompt": ""})
        for asked in sample.metadata["instructions"]:  # So that a fault shows with any reply.
            follows("Text.", asked["id"], asked["arguments"])
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"the reference must be {_INSTRUCTIONS} ({error!s:.200})") from None
    return ifeval.InstructionScorer(context), sample


_KINDS: dict[str, Callable[[Context, Json], _Problem]] = {
    "math": _maths,
    "number": _number,
    "choice": _choice,
    "ifeval": _instructions,
}
