"""How much two texts have in common: F1, BLEU, ROUGE and chrF, each from 0 to 1."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from math import exp
from statistics import fmean, geometric_mean
from typing import NamedTuple

from bench.reading.characters import normalized

# Thai, Lao, Myanmar, Khmer, kana and Han, which put no spaces between words.
_UNSPACED = (
    "([\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003134f])"
)
_ARTICLES = frozenset(("a", "an", "the"))
_NUMBER_OR_CHARACTER = re.compile(r"((?<![\w-])-?\d+(?:[.,]\d+)*)|[^\w\s]|_")


class Overlap(NamedTuple):
    recall: float
    precision: float

    @property
    def f(self) -> float:
        total = self.recall + self.precision
        return 2 * self.recall * self.precision / total if total else 0.0


def words(text: str) -> list[str]:
    """Lower-case words without punctuation. In Chinese and the like, each character is one."""

    def kept(found: re.Match[str]) -> str:
        return found[0] if found[1] or unicodedata.category(found[0])[0] != "P" else " "

    text = _NUMBER_OR_CHARACTER.sub(kept, normalized("NFKC", text).casefold())
    return re.sub(_UNSPACED, r" \1 ", text).split()


def f1(prediction: str, reference: str) -> float:
    """Over words, leaving out English articles unless there is nothing else."""
    ours, gold = (
        [word for word in every if word not in _ARTICLES] or every
        for every in (words(prediction), words(reference))
    )
    return rouge_n(ours, gold, 1).f


def rouge_n(ours: Sequence[str], gold: Sequence[str], n: int) -> Overlap:
    mine, theirs = _ngrams(ours, n), _ngrams(gold, n)
    return _overlap((mine & theirs).total(), mine.total(), theirs.total())


def rouge_l(ours: Sequence[str], gold: Sequence[str]) -> Overlap:
    """By the longest common subsequence, with a table row in one integer (Hyyrö 2004)."""
    places: dict[str, int] = {}
    for position, word in enumerate(gold):
        places[word] = places.get(word, 0) | 1 << position
    row = full = (1 << len(gold)) - 1
    for word in ours:
        matched = row & places.get(word, 0)
        row = ((row + matched) | (row - matched)) & full
    return _overlap(len(gold) - row.bit_count(), len(ours), len(gold))


def bleu_n(ours: Sequence[str], gold: Sequence[str], n: int) -> float:
    """The precision of n-grams of one length, with the brevity penalty and no smoothing."""
    return _brevity(ours, gold) * rouge_n(ours, gold, n).precision


def bleu(ours: Sequence[str], gold: Sequence[str]) -> float:
    """Sentence BLEU up to 4-grams, with sacreBLEU's default smoothing (Chen and Cherry 2014)."""
    precisions, misses = [], 0
    for n in range(1, min(4, len(ours)) + 1):
        precision = rouge_n(ours, gold, n).precision
        misses += not precision
        precisions.append(precision or 1 / (2**misses * (len(ours) - n + 1)))
    if misses == len(precisions):
        return 0.0
    return _brevity(ours, gold) * geometric_mean(precisions)


def chrf(prediction: str, reference: str) -> float:
    """Over character n-grams up to 6, with recall counting double (Popović 2015)."""
    ours, gold = "".join(prediction.split()), "".join(reference.split())
    orders = [rouge_n(ours, gold, n) for n in range(1, min(6, len(ours), len(gold)) + 1)]
    if not any(order.recall for order in orders):
        return 0.0
    recall, precision = map(fmean, zip(*orders, strict=True))
    return 5 * precision * recall / (4 * precision + recall)


def _ngrams(items: Sequence[str], n: int) -> Counter[tuple[str, ...]]:
    return Counter(zip(*(items[start:] for start in range(n)), strict=False))


def _overlap(shared: int, ours: int, gold: int) -> Overlap:
    return Overlap(shared / gold, shared / ours) if shared else Overlap(0.0, 0.0)


def _brevity(ours: Sequence[str], gold: Sequence[str]) -> float:
    return min(1.0, exp(1 - len(gold) / len(ours))) if ours else 0.0
