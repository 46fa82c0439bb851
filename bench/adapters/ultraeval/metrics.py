"""UltraEval's metric types that compare text, or the losses of options."""

import re
from collections.abc import Callable
from math import exp, fsum
from statistics import fmean
from string import ascii_uppercase

from bench.core.errors import unknown
from bench.core.records import Json
from bench.scorers import matchers, overlap

PERCENTAGES = ("bleu", "chrf", "rouge")

# The rules of mteval-v13a: signs stand alone, except a point or comma within a number.
_SIGN = re.compile(r"""([!"#$%&()*+/:;<=>?@\[\\\]^_`{|}~]|(?<!\d)[.,]|[.,](?!\d)|(?<=\d)-)""")
_CHINESE = re.compile("([\u2e80-\u9fff\uf900-\ufaff\ufe30-\ufe4f\uff00-\uffef\u2001-\u2a6d])")
_TOKENIZERS: dict[str, Callable[[str], list[str]]] = {
    "13a": lambda text: _SIGN.sub(r" \1 ", text).split(),
    "zh": lambda text: _SIGN.sub(r" \1 ", _CHINESE.sub(r" \1 ", text)).split(),
    "char": lambda text: list("".join(text.split())),
    "none": str.split,
}


def _exact_match(answer: str, reference: str) -> float:
    ours, gold = (text.strip().replace(" ", "") for text in (answer, reference))
    return float(bool(ours) and ours == gold)


def _prefix_match(answer: str, reference: str) -> float:
    return matchers.match(answer.strip(), reference.strip()) if reference.strip() else 0.0


def _in_match(answer: str, reference: str) -> float:
    return float(bool(answer.strip()) and answer.strip().lower() == reference.strip().lower())


def _qa_match(answer: str, reference: str, row: Json) -> float:
    options = row.get("target_scores") or {}
    letters = ascii_uppercase[: len(options)] or ascii_uppercase
    first_line = answer.strip().partition("\n")[0]
    letter = re.search(rf"\b[{letters}]\b", first_line, re.ASCII)
    if letter and letter[0] == reference.strip("(). \n"):
        return 1.0
    # The longest, or the reply `10` would count for the option `1`.
    named = [option for option in options if _prefix_match(answer, option)]
    return float(bool(named) and options[max(named, key=len)] == 1)


def _gaokaobench_match(answer: str, reference: str) -> float:
    marked, separator, every = answer.partition("[SEP]")
    given = every if separator and len(marked) != len(reference) else marked
    return sum(a == b for a, b in zip(given, reference, strict=False)) / max(len(reference), 1)


def _tokens(tokenizer: str, *texts: str) -> list[list[str]]:
    if tokenizer not in _TOKENIZERS:
        raise unknown("tokenizer", str(tokenizer), _TOKENIZERS)
    return list(map(_TOKENIZERS[tokenizer], texts))


def _bleu(answer: str, reference: str, tokenizer: str = "13a") -> float:
    ours, gold = _tokens(tokenizer, answer, reference)
    return 100 * overlap.bleu(ours, gold)


def _rouge(
    answer: str, reference: str, tokenizer: str = "13a", n_gram: object = 1, index: str = "f1"
) -> float:
    ours, gold = _tokens(tokenizer, answer, reference)
    size, part = str(n_gram).lower(), str(index).lower()[:1]
    if size not in ("1", "2", "l") or part not in ("f", "p", "r"):
        raise ValueError("n_gram must be 1, 2 or l, and index f1, precision or recall")
    found = overlap.rouge_l(ours, gold) if size == "l" else overlap.rouge_n(ours, gold, int(size))
    return 100 * {"f": found.f, "p": found.precision, "r": found.recall}[part]


TEXT_METRICS: dict[str, Callable[..., float]] = {
    "exact_match": _exact_match,
    "prefix_match": _prefix_match,
    "in_match": _in_match,
    "qa_match": _qa_match,
    "f1_score": lambda answer, reference: overlap.rouge_n(answer.split(), reference.split(), 1).f,
    "bleu": _bleu,
    "chrf": lambda answer, reference: 100 * overlap.chrf(answer, reference),
    "rouge": _rouge,
    "gaokaobench_match": _gaokaobench_match,
}


def log_prob(losses: list[float], worths: list[float]) -> float:
    """What the likeliest option is worth. Options that tie share it."""
    return fmean(worth for loss, worth in zip(losses, worths, strict=True) if loss == min(losses))


def _log_prob_mc2(losses: list[float], worths: list[float]) -> float:
    chances = [exp(min(losses) - loss) for loss in losses]
    return fsum(c for c, worth in zip(chances, worths, strict=True) if worth >= 1) / fsum(chances)


LOSS_METRICS = {"log_prob": log_prob, "log_prob_mc2": _log_prob_mc2}
