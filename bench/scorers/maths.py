"""Whether two maths answers are the same: in value, by math-verify, and in unit and base."""

import re
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from bench.reading.maths.answer import Answer, read_pair
from bench.reading.maths.labels import Label
from bench.scorers import maths_workers

CPU_SECONDS = 5.0
LONGEST = 5000
"""In characters. A longer answer is compared as text."""

_LAYOUT = re.compile(r"\\(?:left|right|displaystyle)(?![a-zA-Z])|(?<!\\)\\[!,;: ]")
_TEXT = re.compile(r"\\(?:text(?:bf|rm)?|mathrm|mbox)\{([^{}]*)\}")
_DECIMAL = r"\d{1,99}|\d{0,99}\.\d{1,99}"
_RATIONAL = re.compile(rf"([-+]?)(?:({_DECIMAL})(?:/({_DECIMAL}))?|\\frac\{{(\d+)\}}\{{(\d+)\}})")
_MAY_BE_ROUNDED = re.compile(r"\.\d{6}")


class Comparison(NamedTuple):
    is_equal: bool
    canonical: str
    """The same for answers that are the same, for voting."""
    explanation: str = ""


class _OutOfTimeError(Exception):
    pass


def compare(answer: str, gold: str, cpu_seconds: float = CPU_SECONDS) -> Comparison:
    """An answer that cannot be worked out in `cpu_seconds` is not equal."""
    if not answer.strip():
        return Comparison(False, "")
    if answer.strip() == gold.strip():
        return _right(gold)
    if max(len(answer), len(gold)) > LONGEST:
        digest = sha256(answer.strip().encode(errors="replace")).hexdigest()
        return Comparison(False, digest, f"over {LONGEST:,} characters, so compared as text")
    return _compare(answer, gold, cpu_seconds)


def _right(gold: str) -> Comparison:
    return Comparison(True, f"={gold}")


@lru_cache(maxsize=4096)
def _compare(answer: str, gold: str, cpu_seconds: float) -> Comparison:
    if _spelling(answer) == _spelling(gold):
        return _right(gold)
    ours, theirs = read_pair(answer, gold)
    misfits = _misfits(ours, theirs)
    try:
        is_equal = _are_equal(ours.latex(), theirs.latex(), cpu_seconds)
        if not (ours.labels and theirs.labels):
            is_equal = _with_percent(ours, theirs, is_equal, cpu_seconds)
        elif is_equal and not misfits and not _have_labels_in_place(ours, theirs, cpu_seconds):
            misfits = list(ours.labels)
        if is_equal and not misfits:
            return _right(gold)
        form = _form(ours.latex(), theirs.latex(), cpu_seconds)
    except _OutOfTimeError:
        why = f"not worked out in {cpu_seconds:g} s of CPU"
        return Comparison(False, _spelling(answer).lstrip("="), why)
    why = f"in {_listed(misfits)}, not {_listed(theirs.labels)}" if is_equal else ""
    return Comparison(False, f"{form} [{_listed(misfits)}]" if misfits else form, why)


def _spelling(latex: str) -> str:
    latex = _TEXT.sub(r"\1", _LAYOUT.sub("", re.sub(r"\\[dt]frac", r"\\frac", latex)))
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(latex.split()))


def _listed(labels: Iterable[Label]) -> str:
    return ", ".join(dict.fromkeys(map(str, labels)))


def _misfits(ours: Answer, theirs: Answer) -> list[Label]:
    """The answer's units and bases that differ from the gold's. Either may leave them out."""
    wanted = set(theirs.labels)
    given = dict.fromkeys(ours.labels) if wanted else ()
    return [label for label in given if not any(map(label.agrees_with, wanted))]


def _have_labels_in_place(ours: Answer, theirs: Answer, cpu_seconds: float) -> bool:
    """Tells `5 m, 3 s` from `5 s, 3 m`, by taking each unit for a variable."""
    wanted = list(dict.fromkeys(theirs.labels))
    if len(wanted) == 1:
        return True
    given = set(ours.labels)

    def variable(label: Label) -> str:
        fitting = (place for place, other in enumerate(wanted) if label.agrees_with(other))
        return rf"\text{{unit{next(fitting)}}}" if any(map(label.agrees_with, given)) else ""

    return _are_equal(ours.latex(variable), theirs.latex(variable), cpu_seconds)


def _with_percent(ours: Answer, theirs: Answer, is_equal: bool, cpu_seconds: float) -> bool:
    """Where only one has the sign, 25% is 25 and also 0.25. But a gold of 0.25 is not 0.25%."""
    if not any(label.is_percent for label in (*ours.labels, *theirs.labels)):
        return is_equal
    share = _rational(theirs.latex())
    if is_equal and (theirs.labels or not share or abs(share) >= 1):
        return True

    def hundredth(label: Label) -> str:
        return r"\frac{1}{100}" if label.is_percent else ""

    return _are_equal(ours.latex(hundredth), theirs.latex(hundredth), cpu_seconds)


def _are_equal(answer: str, gold: str, cpu_seconds: float) -> bool:
    if answer == gold:
        return bool(answer)
    ours, theirs = _rational(answer), _rational(gold)
    if ours is not None and theirs is not None and not _MAY_BE_ROUNDED.search(answer + gold):
        return ours == theirs
    return _ask(answer, gold, cpu_seconds)[0]


def _form(answer: str, gold: str, cpu_seconds: float) -> str:
    """What a wrong value votes as. Only a right one starts with `=`."""
    if (number := _rational(answer)) is not None:
        return str(number)
    return _ask(answer, gold, cpu_seconds)[1] or answer.lstrip("=") or "?"


@lru_cache(maxsize=256)
def _ask(answer: str, gold: str, cpu_seconds: float) -> tuple[bool, str]:
    if (verdict := maths_workers.ask(answer, gold, cpu_seconds)) is None:
        raise _OutOfTimeError
    return verdict


def _rational(latex: str) -> Fraction | None:
    found = _RATIONAL.fullmatch(latex) if len(latex) < 200 else None
    if not found:
        return None
    top, bottom = Fraction(found[1] + (found[2] or found[4])), Fraction(found[3] or found[5] or 1)
    return top / bottom if bottom else None
