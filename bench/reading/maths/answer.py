"""Reads an answer and its gold together, since each shows what the letters of the other mean."""

import re
from collections.abc import Callable
from typing import NamedTuple

from bench.reading.maths.bases import read_bases
from bench.reading.maths.context import Context
from bench.reading.maths.labels import Label
from bench.reading.maths.letters import read_letters
from bench.reading.maths.notation import as_latex
from bench.reading.maths.scales import read_scales
from bench.reading.maths.tokens import Tokens, tokenize
from bench.reading.maths.units import read_units

_CHOICE = re.compile(r"\(([A-Za-z])\)|([A-Za-z])(\))?")


class Answer(NamedTuple):
    tokens: Tokens
    context: Context

    @property
    def labels(self) -> tuple[Label, ...]:
        return self.context.labels

    def latex(self, factor: Callable[[Label], str] = lambda _: "") -> str:
        """The value, in LaTeX that math-verify reads right. A label can become a `factor`."""
        parts = []
        for index, token in enumerate(self.tokens):
            if token.label and (times := factor(token.label)):
                parts.append(rf"\cdot {times}")
            elif token.is_word and self.tokens.at(index - 1).text[:1] == "\\":
                parts.append(f" {token.text}")
            else:
                parts.append(token.text)
        return "".join(parts)


def read_pair(answer: str, gold: str) -> tuple[Answer, Answer]:
    ours, theirs = tokenize(answer), tokenize(gold)
    if _is_choice(theirs, ours):
        ours, theirs = _as_choice(ours), _as_choice(theirs)
    read = _read(ours, _read(theirs, Context(), is_gold=True).context, is_gold=False)
    return read, _read(theirs, read.context, is_gold=True)


def _read(tokens: Tokens, other: Context, *, is_gold: bool) -> Answer:
    tokens = read_units(read_scales(read_bases(tokens, other), other), other, is_gold=is_gold)
    tokens, context = read_letters(tokens, other)
    return Answer(as_latex(tokens), context)


def _letter(tokens: Tokens) -> str:
    found = _CHOICE.fullmatch("".join(token.text for token in tokens))
    return found[1] or found[2] if found else ""


def _is_choice(gold: Tokens, answer: Tokens) -> bool:
    """A lone letter is a variable, unless it is written as an option or is one of A to E."""
    letter = _letter(gold)
    is_option = any(len(it) > 1 or it[0].is_text for it in (gold, answer) if _letter(it))
    return bool(letter) and (letter in "ABCDE" or (is_option and letter.upper() <= "J"))


def _as_choice(tokens: Tokens) -> Tokens:
    return tokenize(letter.upper()) if (letter := _letter(tokens)) else tokens
