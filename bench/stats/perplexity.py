"""Perplexity and bits per byte, of one text or of many taken as one."""

import sys
from collections.abc import Sequence
from math import exp, fsum, log, sqrt
from typing import NamedTuple

from bench.core.records import AggScore, Outcome, Score
from bench.stats.intervals import Z

BITS = "bits_per_byte"
METRICS = ("word_perplexity", "byte_perplexity", BITS)

_LARGEST_EXPONENT = log(sys.float_info.max)


class Text(NamedTuple):
    logprob: float
    words: int
    bytes: int


def measured(logprob: float, text: str) -> Text:
    return Text(logprob, max(len(text.split()), 1), len(text.encode(errors="replace")))


def score(text: Text) -> Score:
    """Only bits per byte, since a mean of texts' perplexities is ruled by the worst of them."""
    values = {BITS: _scaled(BITS, -text.logprob / text.bytes)}
    return Score(values, metadata={"perplexity": text._asdict()}, outcome=Outcome.CORRECT)


def perplexities(texts: Sequence[Text], names: Sequence[str]) -> list[AggScore]:
    """The total loss over the total size. A value too large for a float is left out."""
    results = []
    for name in dict.fromkeys([*names, BITS]):
        sizes = [text.words if name == "word_perplexity" else text.bytes for text in texts]
        loss, margin = _ratio([-text.logprob for text in texts], sizes)
        if name != BITS and loss > _LARGEST_EXPONENT:
            continue
        result = AggScore(name, _scaled(name, loss), num_samples=len(texts), agg_method="corpus")
        if margin:
            result.low = _scaled(name, max(loss - margin, 0))
            result.high = _scaled(name, loss + margin)
        results.append(result)
    return results


def _scaled(name: str, loss: float) -> float:
    return loss / log(2) if name == BITS else exp(min(loss, _LARGEST_EXPONENT))


def _ratio(losses: Sequence[float], sizes: Sequence[int]) -> tuple[float, float]:
    """With its 95% margin over texts, by the delta method; 0 when there is only one."""
    n, ratio = len(losses), fsum(losses) / sum(sizes)
    spread = fsum((loss - ratio * size) ** 2 for loss, size in zip(losses, sizes, strict=True))
    return ratio, Z * sqrt(spread * n / (n - 1)) / sum(sizes) if n > 1 else 0.0
