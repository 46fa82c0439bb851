"""Scorers of answers that are numbers or mathematical expressions."""

from bench.core.benchmark import MakeScorer
from bench.core.records import Score, TaskState
from bench.reading.numbers import as_number, extract_expression, extract_number
from bench.scorers import maths
from bench.scorers.text import TextScorer


def match_number() -> MakeScorer:
    """The reply's final number must equal the target, however either is written."""
    return NumberScorer


def match_maths() -> MakeScorer:
    """The reply's final expression, as in \\boxed{}, must be equivalent to the target."""
    return MathsScorer


class NumberScorer(TextScorer):
    def extract(self, text: str, state: TaskState) -> str:
        is_whole = state.output.stop_reason != "length"
        return extract_number(text, is_whole=is_whole, question=state.sample.question)

    def compare(self, answer: str, state: TaskState) -> Score:
        number = as_number(answer)
        is_right = number is not None and number == as_number(str(state.target))
        return Score({"acc": float(is_right)}, vote=None if number is None else str(number))


class MathsScorer(TextScorer):
    def extract(self, text: str, state: TaskState) -> str:
        return extract_expression(text)

    def compare(self, answer: str, state: TaskState) -> Score:
        seconds = self.context.meta.review_timeout or maths.CPU_SECONDS
        is_equal, canonical, why = maths.compare(answer, str(state.target), seconds)
        return Score({"acc": float(is_equal)}, vote=canonical, explanation=why)
