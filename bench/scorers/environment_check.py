"""Scores an agent by a function that looks at what it left in its environment."""

from collections.abc import Callable
from functools import partial

from bench.core.benchmark import MakeScorer
from bench.core.context import Context
from bench.core.environment import Environment, NotInEnvironment, UnreadableFile
from bench.core.environment_scorer import EnvironmentScorer
from bench.core.records import Outcome, Score, TaskState
from bench.scorers.judge import refuse_judging

Check = Callable[[Environment, TaskState], bool | float | Score]


def check_environment(check: Check, *, version: str = "1") -> MakeScorer:
    """Call `check(environment, state)` once the agent is done. 1 or True is `correct`.

    No process of the agent's can reach that environment. A file that is missing, too large or
    unreadable when `check` downloads it makes the attempt `wrong`. Other exceptions are errors.
    """
    return partial(_CheckScorer, check=check, version=version)


class _CheckScorer(EnvironmentScorer):
    def __init__(self, context: Context, check: Check, version: str) -> None:
        super().__init__(context)
        refuse_judging(context)
        self._check = check
        self.version = version

    def score_in(self, environment: Environment, state: TaskState) -> Score:
        try:
            result = self._check(environment.isolated(), state)
        except (NotInEnvironment, UnreadableFile) as fault:
            result = Score({"acc": 0}, explanation=str(fault))
        score = result if isinstance(result, Score) else Score({"acc": float(result)})
        if score.outcome is None:
            is_right = next(iter(score.value.values()), 0) >= 1
            score.outcome = Outcome.CORRECT if is_right else Outcome.WRONG
        if score.vote is None:  # No two environments can be told to hold the same answer.
            score.vote = state.sample_id
        return score
