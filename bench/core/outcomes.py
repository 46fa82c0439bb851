"""Settles how an attempt ended, from its score and the way that its reply stopped."""

import hashlib

from bench.core.records import ModelOutput, Outcome, Score

# The stop reason of each of an agent's limits, and the outcome if its work is not correct by then.
_LIMIT_OUTCOMES = {
    "max_steps": Outcome.TIMEOUT,
    "timeout": Outcome.TIMEOUT,
    "max_total_tokens": Outcome.TRUNCATED,
    "max_cost": Outcome.TRUNCATED,
    "context_length": Outcome.TRUNCATED,
    "max_errors": Outcome.WRONG,
}

AGENT_FAILED = "agent_failed"
"""The stop reason of an agent's program that ended with an exit status other than 0."""

AGENT_TROUBLE = "agent_trouble"
"""The key of a reply's metadata for what went wrong in a program that still exited with 0."""

STOP_IN_THINKING = "stop_in_thinking"
"""The key of a reply's metadata that says so."""
STOP_IN_THINKING_ADVICE = (
    "A stop string seems to have fired inside the thinking, before any answer. "
    "Drop `stop` from --generation-config."
)

_LONGEST_VOTE = 4096


def short_vote(vote: str | None) -> str | None:
    """Votes are only compared, so the hash of a long one can stand for it."""
    if vote is None or len(vote) <= _LONGEST_VOTE:
        return vote
    return "sha256:" + hashlib.sha256(vote.encode(errors="surrogatepass")).hexdigest()


def settle(score: Score, output: ModelOutput, *, is_agent: bool = False) -> Score:
    """Fill in the outcome and the vote that a scorer left open."""
    score.value = {name: float(value) for name, value in score.value.items()}
    score.extracted_prediction = str(score.extracted_prediction or "")
    # Anything else would fail in the store, along with the replies that share its commit.
    score.explanation = str(score.explanation or "")
    score.vote = None if score.vote is None else str(score.vote)
    score.outcome = None if score.outcome is None else Outcome(score.outcome)
    score.metadata = dict(score.metadata or {})
    answered = bool(score.extracted_prediction.strip())
    if score.outcome is None:
        if next(iter(score.value.values()), 0.0) >= 1:
            score.outcome = Outcome.CORRECT
        else:
            score.outcome = Outcome.WRONG if answered else Outcome.NO_ANSWER
    if score.outcome is Outcome.NO_ANSWER:
        score.vote = None
    elif score.vote is None:
        score.vote = score.extracted_prediction
    if score.outcome in (Outcome.CORRECT, Outcome.ERROR):
        return score
    if output.stop_reason == "length":
        score.outcome = Outcome.TRUNCATED
    elif is_agent and output.stop_reason in _LIMIT_OUTCOMES:
        score.outcome = _LIMIT_OUTCOMES[output.stop_reason]
        full = ": the model's context is full" if output.stop_reason == "context_length" else ""
        _explain(score, f"The agent reached its {output.stop_reason}{full}.")
    elif is_agent and output.stop_reason == AGENT_FAILED:
        _explain(score, "The agent's program failed.")
    elif is_agent and AGENT_TROUBLE in output.metadata:
        _explain(score, output.metadata[AGENT_TROUBLE])
    elif STOP_IN_THINKING in output.metadata:
        _explain(score, STOP_IN_THINKING_ADVICE)
    return score


def _explain(score: Score, cause: str) -> None:
    if not score.explanation.startswith(cause):  # A verdict that was kept has it already.
        score.explanation = f"{cause} {score.explanation}".strip()
