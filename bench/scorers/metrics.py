"""The metrics that `metric_list` names. Readers of numbers load on use, to keep start-up short."""

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING

from bench.core.errors import InputError, unknown
from bench.core.records import Json
from bench.core.registry import Metric, metrics
from bench.reading.characters import normalized
from bench.scorers import (
    matchers,  # noqa: F401 (matchers registers its own)
    overlap,
)

if TYPE_CHECKING:
    from bench.scorers.maths import Comparison

MetricList = Sequence[str | Json]

_WRAPPING = " *`\"'“”‘「」"


def measure(
    metric_list: MetricList,
    answer: str,
    reference: str | Sequence[str],
    known: Mapping[str, float] = MappingProxyType({}),
) -> dict[str, float]:
    """Each metric's best value over the references. Those in `known` are taken from there."""
    values: dict[str, float] = {}
    for name, options in _entries(metric_list):
        if name in known:
            values[name] = known[name]
            continue
        for gold in [reference] if isinstance(reference, str) else reference:
            result = _find(name)(answer, gold, **options)
            for key, value in (result if isinstance(result, Mapping) else {name: result}).items():
                values[key] = max(float(value), values.get(key, float(value)))
    return values


def check(metric_list: MetricList, own: MetricList = ()) -> None:
    """Refuse a name or an option that is unknown. A benchmark computes its `own` itself."""
    if not any(metric_list):
        raise InputError("metric_list is empty. Name a metric, such as acc, or omit it.")
    own_names = [name for name, _ in _entries(own)]
    for name, options in _entries(metric_list):
        if name in own_names and not options:
            continue
        if not metrics.find(_spelling(name)):
            raise unknown("metric", name, {*metrics.names(), *own_names})
        try:
            inspect.signature(_find(name)).bind("", "", **options)
            if options:
                _find(name)("1", "1", **options)  # Wrong values must show before any model call.
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The metric {name} cannot take {options}: {error}. Mend it in metric_list."
            ) from None


def _entries(metric_list: MetricList) -> Iterator[tuple[str, Json]]:
    for entry in metric_list:
        for name, options in ({entry: None} if isinstance(entry, str) else entry).items():
            if not isinstance(options, dict | None):
                raise InputError(f'Write the options of a metric as {{"{name}": {{"key": 1}}}}.')
            yield name, options or {}


def _find(name: str) -> Metric:
    return metrics.get(_spelling(name))


@lru_cache
def _spelling(name: str) -> str:
    """`BLEU` is `bleu`. Remembered, because a name that is not found costs a plugin search."""
    return name.lower() if not metrics.find(name) and metrics.find(name.lower()) else name


def answer_in(metric_list: MetricList, reply: str, *, is_whole: bool = True) -> str:
    """The part of `reply` that the main metric grades."""
    from bench.reading.numbers import extract_expression, extract_number

    if (kind := main_kind(metric_list)) == "numeric":
        return extract_number(reply, is_whole=is_whole)
    return extract_expression(reply) if kind == "math" else reply.strip()


def ballot(metric_list: MetricList, answer: str, reference: str | Sequence[str]) -> str:
    """What `answer` votes as: the same for answers that the main metric cannot tell apart."""
    from bench.reading.numbers import as_number

    kind = main_kind(metric_list)
    if kind == "math" and reference:
        return _maths(answer, reference if isinstance(reference, str) else reference[0]).canonical
    if kind == "numeric" and (number := as_number(answer)) is not None:
        return str(number)
    return _bare(answer) if kind in ("exact_match", "f1") else _plain(answer)


def main_kind(metric_list: MetricList) -> str:
    name, options = next(_entries(metric_list), ("", {}))
    return "math" if name == "acc" and options.get("numeric") else name.lower()


def _plain(text: str) -> str:
    return " ".join(normalized("NFC", text).casefold().split())


def _bare(text: str) -> str:
    plain = _plain(normalized("NFKC", re.sub(r"([²³¹⁰-⁹])", r"^\1", text))).replace("’", "'")
    return plain.lstrip(_WRAPPING).rstrip(f"{_WRAPPING}.。") or plain


@lru_cache(maxsize=1024)
def _number_in(text: str) -> Fraction | None:
    from bench.reading.numbers import as_number, extract_number

    return as_number(extract_number(text))


def _maths(prediction: str, reference: str) -> "Comparison":
    from bench.reading.numbers import extract_expression
    from bench.scorers.maths import compare

    answer, gold = (extract_expression(text) or text for text in (prediction, reference))
    return compare(answer, gold)


@metrics.register("acc")
def acc(prediction: str, reference: str, numeric: bool = False) -> float:
    if numeric:
        return math(prediction, reference)
    return float(bool(prediction.strip()) and _plain(prediction) == _plain(reference))


@metrics.register("exact_match")
def exact_match(prediction: str, reference: str) -> float:
    """Like `acc`, but blind to quotes or bold around the answer, and a full stop after it."""
    return float(bool(prediction.strip()) and _bare(prediction) == _bare(reference))


@metrics.register("numeric")
def numeric(prediction: str, reference: str, rel_tol: float = 0, abs_tol: float = 0) -> float:
    ours, gold = _number_in(prediction), _number_in(reference)
    if ours is None or gold is None:
        return 0.0
    if not (rel_tol or abs_tol):
        return float(ours == gold)
    return float(
        abs(ours - gold) <= max(Fraction(str(abs_tol)), Fraction(str(rel_tol)) * abs(gold))
    )


@metrics.register("math")
def math(prediction: str, reference: str) -> float:
    return float(_maths(prediction, reference).is_equal)


metrics.register("f1")(overlap.f1)
metrics.register("chrf")(overlap.chrf)


@metrics.register("bleu")
def bleu(prediction: str, reference: str) -> dict[str, float]:
    ours, gold = overlap.words(prediction), overlap.words(reference)
    orders = {f"bleu-{n}": overlap.bleu_n(ours, gold, n) for n in range(1, 5)}
    return {"bleu": overlap.bleu(ours, gold), **orders}


@metrics.register("rouge")
def rouge(prediction: str, reference: str) -> dict[str, float]:
    ours, gold = overlap.words(prediction), overlap.words(reference)
    kinds = {
        "L": overlap.rouge_l(ours, gold),
        "1": overlap.rouge_n(ours, gold, 1),
        "2": overlap.rouge_n(ours, gold, 2),
    }
    return {
        f"Rouge-{kind}-{part}": value
        for kind, found in kinds.items()
        for part, value in zip("RPF", (*found, found.f), strict=True)
    }
