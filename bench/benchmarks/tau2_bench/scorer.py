"""Grades a conversation by the parts that its task names."""

import logging
from functools import cached_property

from bench.benchmarks.tau2_bench import conversation, reward
from bench.benchmarks.tau2_bench.databases import Databases
from bench.core.errors import AttemptError, DatasetUnavailable
from bench.core.records import Json, Outcome, Sample, Score, SubsetResult, TaskState
from bench.core.results import Report
from bench.scorers.judge import is_named
from bench.scorers.text import TextScorer, reading_version

log = logging.getLogger(__name__)

_UNJUDGED = "nl_unjudged"
_NO_JUDGE = (
    "No judge checks the natural-language assertions, so those tasks only need their facts to be "
    "said, as in tau2-bench 0.2. For today's scoring, add --judge-model-args."
)


class ConversationScorer(TextScorer):
    _databases: Databases | None = None

    def prepare(self, samples: list[Sample]) -> None:
        try:
            self.context.shared(Databases).load(samples)
            self._databases = self.context.shared(Databases)
        except DatasetUnavailable as error:
            if not self.context.run.review_only:
                raise
            log.warning("Each attempt keeps its stored database check. %s", error)
        if any(map(_has_assertions, samples)) and self._is_judged:
            self.judge.start()
        elif any(map(_has_assertions, samples)):
            log.warning(_NO_JUDGE)

    @property
    def uses_judge(self) -> bool:
        return False  # Not for the whole verdict: only the assertions go to it.

    @cached_property
    def version(self) -> str:  # type: ignore[override]
        return reading_version(is_judged=self._is_judged)

    @property
    def _is_judged(self) -> bool:
        strategy = self.context.run.judge.strategy
        return is_named(self.context) if strategy == "auto" else strategy != "rule"

    def concurrency(self, repeats: int) -> int:
        return self.context.run.judge.workers if self._is_judged else 1

    def settings(self) -> Json:
        judge = self.judge.settings() if self._is_judged else None
        return {**super().settings(), "judge": judge}

    def compare(self, answer: str, state: TaskState) -> Score:
        stored = state.metadata["database"]
        database = self._databases.check(state) if self._databases else stored
        exchanges: list[Json] = []
        try:
            parts = self._parts(state, database["faults"], exchanges)
        except AttemptError as error:
            return Score(
                outcome=Outcome.ERROR, explanation=str(error), metadata={"judge": exchanges}
            )
        faults = [f"{part.name}: {fault}" for part in parts for fault in part.faults]
        if state.output.stop_reason != conversation.USER_STOP:
            faults.insert(0, "The customer did not end the conversation")
        return Score(
            {"reward": not faults, **{part.name: not part.faults for part in parts}},
            metadata={"judge": exchanges} if exchanges else {},
            explanation="; ".join(faults),
            outcome=Outcome.WRONG if faults else Outcome.CORRECT,
            vote=database["digest"],
        )

    def _parts(
        self, state: TaskState, db_faults: list[str], exchanges: list[Json]
    ) -> list[reward.Part]:
        task, transcript, parts = state.sample.metadata, state.messages, []
        if "DB" in task["reward_basis"]:
            parts.append(reward.Part("db", db_faults))
        if "ACTION" in task["reward_basis"]:
            parts.append(reward.actions_taken(list(reward.calls_made(transcript)), task["actions"]))
        if "COMMUNICATE" in task["reward_basis"]:
            parts.append(reward.communicated(transcript, task["communicate_info"], "communicate"))
        if _has_assertions(state.sample) and not self._is_judged:
            parts.append(reward.communicated(transcript, task["communicate_info"], _UNJUDGED))
        elif _has_assertions(state.sample):
            about = state.sample_id or ""
            parts.append(
                reward.judged(transcript, task["nl_assertions"], self.judge, about, exchanges)
            )
        return parts

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        if _UNJUDGED in report.overall.metrics:
            report.notes.append(_NO_JUDGE)
        return report


def _has_assertions(sample: Sample) -> bool:
    task = sample.metadata
    return "NL_ASSERTION" in task["reward_basis"] and bool(task["nl_assertions"])
