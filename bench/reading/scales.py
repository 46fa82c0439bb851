"""Multiplies out scale words: "1.5 million", "2 lakh 50 thousand", "1億2000万", "elfu 70"."""

import re
from fractions import Fraction
from functools import cache

from bench.reading.languages import any_of, languages, one_of, pattern
from bench.reading.separators import Separators

_AMOUNT = r"\d{1,30}+(?:(?: \d{1,9})?/[1-9]\d{0,8}|\.\d{1,30}+)?"
# All but the k are too often units, unless the amount is money.
_SUFFIX = re.compile(rf"(?<![\d.])({_AMOUNT})(k)\b|(?<=[$€£¥])({_AMOUNT})([KMB])\b")
_SUFFIX_WORDS = {"k": "thousand", "m": "million", "b": "billion"}
_LAST_SCALE_OMITTED = re.compile(r"(?<=\d)([百千万萬])([1-9])(?![\d.十百千万萬亿億])")
_NEXT_SCALE = {"百": "十", "千": "百", "万": "千", "萬": "千"}


def multiplied_out(text: str, separators: Separators, question: str = "") -> str:
    """If `question` asks "in millions", that word is the answer's unit: "3 million" is 3."""

    def value(found: re.Match[str]) -> str:
        terms: list[tuple[Fraction, int]] = []
        for amount, word in _term().findall(found[0]):
            if amount:
                terms.append((sum(map(Fraction, amount.split()), Fraction()), 0))
                continue
            power, size = _power(word, separators), Fraction()
            while terms and (not size or terms[-1][1] < power):
                size += terms.pop()[0]
            terms.append((size * 10**power, power))
        return str(sum(size for size, _ in terms) / Fraction(10) ** _unit_of(question))

    if not _may_be_scaled().search(text):
        return text
    text = _SUFFIX.sub(_spelled_out, text)
    if not text.isascii() and separators.language.omits_last_scale:
        text = _LAST_SCALE_OMITTED.sub(lambda found: found[0] + _NEXT_SCALE[found[1]], text)
        text = re.sub(r"(?<=[百千万萬亿億])零(?=\d)", "0", text)
    return _scaled().sub(value, _scale_first().sub(r"\2 \1", text))


def _spelled_out(found: re.Match[str]) -> str:
    return f"{found[1] or found[3]} {_SUFFIX_WORDS[(found[2] or found[4]).lower()]}"


def _power(word: str, separators: Separators) -> int:
    """A German Billion is not an English one."""
    word = word.lower()
    speakers = (separators.language, *languages().values())
    return next((each.scales[word] for each in speakers if word in each.scales), 0)


def _unit_of(question: str) -> int:
    asked = pattern(rf"@how_many ?({_word()})").search(question)
    return _power(asked[1], Separators(question)) if asked else 0


@cache
def _may_be_scaled() -> re.Pattern[str]:
    """A quick look that spares most lines the rest."""
    starts = {word[:4] for each in languages().values() for word in each.scales}
    ends = {word[-3:] for each in languages().values() if each.units_first for word in each.scales}
    before = "|".join(rf"(?<={end} \d)" for end in sorted(ends))
    return re.compile(rf"\d(?i:[kmb]\b| ?{one_of(starts)}|{before})")


@cache
def _word() -> str:
    scales = [item for each in languages().values() for item in each.scales.items()]
    look_alikes = any_of(word for word, power in scales if not power)
    return f"(?!{look_alikes}){any_of(word for word, power in scales if power)}"


@cache
def _term() -> re.Pattern[str]:
    return re.compile(f"({_AMOUNT})|({_word()})")


@cache
def _scaled() -> re.Pattern[str]:
    term = rf"{_AMOUNT}(?: ?{_word()}){{1,3}}"
    rest = r"\d{1,8}(?![\d.])| \d{3,4}(?!\d|\.\d)"
    return re.compile(rf"(?=\d)(?<![\d./])(?: ?{term}){{1,6}}(?:{rest})?")


@cache
def _scale_first() -> re.Pattern[str]:
    words = any_of(
        word for each in languages().values() if each.units_first for word in each.scales
    )
    return re.compile(rf"(?<!\d )({words}) ({_AMOUNT})")
