"""The names of the metrics over repeats, and the choice of the one to quote."""

from collections.abc import Sequence

REPEAT_PREFIXES = ("pass@", "vote@", "pass^")
_HEADLINES = {
    "mean_and_pass_at_k": "pass@",
    "mean_and_vote_at_k": "vote@",
    "mean_and_pass_hat_k": "pass^",
}


def split_metric(name: str) -> tuple[str, int] | None:
    """("pass@", 5) for pass@5; None for a metric that is not one of the repeat metrics."""
    prefix, k = name[:5], name[5:]
    return (prefix, int(k)) if prefix in REPEAT_PREFIXES and k.isdecimal() else None


def headline(aggregation: str, metrics: Sequence[str]) -> str:
    """The metric to quote: the aggregation's own at the largest k, or else the first."""
    prefix = _HEADLINES.get(aggregation)
    own = [name for name in metrics if prefix and name.startswith(prefix)]
    return own[-1] if own else next(iter(metrics), "")
