"""Scores a task by the reward that its tests write."""

import logging

from bench.adapters.harbor.tasks import Tasks
from bench.adapters.harbor.verifier import Verification, verify
from bench.core.context import Context
from bench.core.environment import Environment
from bench.core.environment_scorer import EnvironmentScorer
from bench.core.records import Json, Outcome, Sample, Score, SubsetResult, TaskState
from bench.core.results import Report
from bench.sandbox.folders import folder_digest
from bench.scorers.judge import refuse_judging
from bench.scorers.text import said_in

log = logging.getLogger(__name__)


class Verifier(EnvironmentScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refuse_judging(context)
        self._tasks = context.shared(Tasks)
        self._planned: set[str] = set()

    def prepare(self, samples: list[Sample]) -> None:
        self._planned = {sample.id for sample in samples}
        for name in self._tasks.unset_variables():
            log.warning("allow_env names %s, which is not set here.", name)
        for note in self._tasks.withheld(self._planned):
            log.warning("%s", note)

    def score_in(self, environment: Environment, state: TaskState) -> Score:
        task = self._tasks[state.sample.id]
        settings = task.settings.verifier
        seconds = self.context.meta.review_timeout or settings.timeout_sec
        result = verify(environment, task, self._tasks.expanded(settings.env), seconds)
        return _score_of(result, state, self.context)

    def changed_tests(self, samples: list[Sample]) -> Json:
        stored = {sample.id: sample.metadata["digest"] for sample in samples}
        tasks = {name: task for name, task in self._tasks.by_id.items() if name in stored}
        now = {name: folder_digest(task.folder) for name, task in tasks.items()}
        return {name: digest for name, digest in now.items() if digest != stored[name]}

    def unstored_inputs(self, sample: Sample) -> Json:
        task = self._tasks[sample.id]
        parts = (task.settings.solution, task.settings.verifier)
        variables = [self._tasks.expanded(part.env) for part in parts]
        return {"digest": folder_digest(task.folder), "variables": variables}

    def score_in_reply(self, state: TaskState) -> Score | None:
        held = state.metadata
        if "rewards" not in held:
            return None
        result = Verification(held["rewards"], held["test_output"], held["tests_timed_out"])
        return _score_of(result, state, self.context)

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        report.notes += self._tasks.withheld(self._planned or self._tasks.by_id)
        return report


def _score_of(result: Verification, state: TaskState, context: Context) -> Score:
    reward = result.rewards["reward"]
    outcome = Outcome.CORRECT if reward >= 1 else Outcome.WRONG
    explanation = f"The tests gave a reward of {reward:g}."
    if result.timed_out:
        outcome, explanation = Outcome.TIMEOUT, "The tests ran out of time."
    return Score(
        dict(result.rewards),
        extracted_prediction=said_in(state.output.completion, context).strip(),
        metadata={"output": result.output},
        explanation=explanation,
        outcome=outcome,
        vote=state.sample_id,  # No two containers can be told to hold the same answer.
    )
