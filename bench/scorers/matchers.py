"""The four rules of OpenAI evals' basic templates, each comparing a reply with one reference."""

import json
import re
import string
from typing import Any

from bench.core.registry import metrics
from bench.reading.characters import normalized
from bench.scorers.overlap import rouge_n

_PUNCTUATION = str.maketrans("", "", string.punctuation)
_ARTICLE = re.compile(r"\b(?:a|an|the)\b")


def composed(text: str) -> str:
    """Some editors save `é` as a letter and an accent, which no model writes."""
    return normalized("NFC", text)


@metrics.register("match")
def match(prediction: str, reference: str) -> float:
    return float(bool(prediction.strip()) and composed(prediction).startswith(composed(reference)))


@metrics.register("includes")
def includes(prediction: str, reference: str, ignore_case: bool = False) -> float:
    if ignore_case:
        prediction, reference = prediction.lower(), reference.lower()
    return float(bool(prediction.strip()) and composed(reference) in composed(prediction))


@metrics.register("FuzzyMatch")
@metrics.register("fuzzy_match")
def fuzzy_match(prediction: str, reference: str) -> float:
    ours, gold = normalised(prediction), normalised(reference)
    found = ours in gold or gold in ours if ours and gold else ours == gold
    return float(bool(prediction.strip()) and found)


def fuzzy_f1(prediction: str, reference: str) -> float:
    return rouge_n(normalised(prediction).split(), normalised(reference).split(), 1).f


def normalised(text: str) -> str:
    """In lower case, without ASCII punctuation or English articles."""
    return " ".join(_ARTICLE.sub(" ", composed(text).lower().translate(_PUNCTUATION)).split())


@metrics.register("JsonMatch")
@metrics.register("json_match")
def json_match(prediction: str, reference: str) -> float:
    try:
        return float(_same(json.loads(composed(prediction)), json.loads(composed(reference))))
    except (ValueError, RecursionError):
        return 0.0


def _same(ours: Any, gold: Any) -> bool:
    """Like `==`, but `true` is not 1."""
    if isinstance(ours, dict) and isinstance(gold, dict):
        return ours.keys() == gold.keys() and all(_same(ours[key], gold[key]) for key in gold)
    if isinstance(ours, list) and isinstance(gold, list):
        return len(ours) == len(gold) and all(map(_same, ours, gold))
    return bool(ours == gold) and isinstance(ours, bool) == isinstance(gold, bool)
