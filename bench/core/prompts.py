"""Fills prompt templates, and chooses the few-shot examples and the order of choices."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from random import Random
from string import ascii_uppercase
from typing import TypeVar

from bench.core.errors import InputError
from bench.core.meta import BenchmarkMeta
from bench.core.records import Sample

T = TypeVar("T")

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


def fill(template: str, **values: str) -> str:
    """Replace each `{name}` in one pass. Other braces, and braces in the values, stay as is."""
    return _PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), template)


def choose_examples(
    pool: Sequence[Sample], problem: Sample, meta: BenchmarkMeta, draw: Random | None
) -> list[Sample]:
    """The first of `pool`, or a draw from it. Never `problem` itself, under whatever id."""
    candidates = drawn(pool, draw) if draw else pool
    others = (sample for sample in candidates if _may_precede(sample, problem))
    examples = list(islice(others, meta.few_shot_num))
    if len(examples) == meta.few_shot_num:
        return examples
    # A copy of the problem among a split's few examples costs it one, and does not stop the run.
    rest = [s for s in pool if isinstance(s.input, str) and (s.id != problem.id or s in examples)]
    if len(rest) < meta.few_shot_num:
        raise InputError(
            f"few_shot_num is {meta.few_shot_num}, but {meta.name} has only {len(examples)} "
            f"examples for problem {problem.id}. Lower few_shot_num."
        )
    return examples


def drawn(pool: Sequence[T], draw: Random) -> Iterator[T]:
    """Like a shuffle, at the cost of only the few that are taken."""
    seen: set[int] = set()
    while len(seen) < len(pool):
        if (position := draw.randrange(len(pool))) not in seen:
            seen.add(position)
            yield pool[position]


def _may_precede(example: Sample, problem: Sample) -> bool:
    if not isinstance(example.input, str):
        return False
    if example.input.strip() != problem.input.strip():
        return True
    # Many multiple-choice problems share a stem such as "Which is true?".
    return sorted(example.choices or ()) != sorted(problem.choices or ())


_REFERS_TO_OTHERS = re.compile(
    r"(?i:\b(?:of the|choices?|options?|answers?) (?:above|below|preceding|previous)\b)|以上|上述"
    r"|^(?i:both |neither |either |only |options? )?\(?[A-J]\)?"
    r"(?:(?:,? (?:and|n?or|&) |, ?|[、和])\(?[A-J]\)?)+(?: only| are \w+)?\.?$"
)


def letters_of(answer: str | Sequence[str]) -> str:
    """`c, a` and `["A", "C"]` are both `AC`."""
    return "".join(sorted(set(re.findall(r"[^\s,]", "".join(map(str, answer)).upper()))))


def gold_positions(sample: Sample) -> list[int]:
    """Where the right answers of a multiple-choice problem are among its choices."""
    return [ascii_uppercase.index(letter) for letter in letters_of(sample.target)]


def shuffled(sample: Sample, draw: Random) -> Sample:
    """`sample` with its choices in a new order, and its target's letters to match.

    One with a choice like "Both A and B" or "None of the above" would lose its meaning, and stays.
    """
    letters = ascii_uppercase[: len(sample.choices or ())]
    gold = letters_of(sample.target)
    if not (sample.choices and gold and set(gold) <= set(letters)):
        raise InputError(
            f"shuffle_choices is for multiple-choice benchmarks, and problem {sample.id} "
            "has no lettered choices. Leave it out."
        )
    if any(_REFERS_TO_OTHERS.search(str(choice)) for choice in sample.choices):
        return sample
    order = draw.sample(letters, len(letters))
    return replace(
        sample,
        choices=[sample.choices[letters.index(letter)] for letter in order],
        target="".join(sorted(letters[order.index(letter)] for letter in gold)),
        metadata={**sample.metadata, "choice_order": "".join(order)},
    )
