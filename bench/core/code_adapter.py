"""The base class of benchmarks whose answers are programs."""

import logging
from collections.abc import Iterator
from itertools import islice

from bench.core.adapter import DefaultDataAdapter, Services
from bench.core.config import TaskConfig
from bench.core.errors import AttemptError, BenchError
from bench.core.once import Once
from bench.core.records import ModelOutput, Outcome, Sample, Score, TaskState
from bench.core.sandbox import Job, Probe, Verdict
from bench.reading.code import source_digest

log = logging.getLogger(__name__)

# One problem may be broken in the dataset itself. Several in a row point at the set-up.
_PROBLEMS_TO_TRY = 3
# A problem's attempts are graded one after another, so only recent verdicts are asked for again.
_VERDICTS_KEPT = 2000
# While copies of a slow program wait for its verdict, others must still reach the sandboxes.
_MOST_WAITING_COPIES = 200


class CodeAdapter(DefaultDataAdapter):
    """Implement `extract_answer` to choose the code, and `job` to say how it is tested."""

    checks_before_run = True

    def __init__(self, *, task_config: TaskConfig, services: Services) -> None:
        super().__init__(task_config=task_config, services=services)
        self._verdicts: Once[tuple[Sample, Verdict]] = Once(_VERDICTS_KEPT)

    def sandbox_needs(self) -> Probe | None:
        return Probe()

    def job(self, code: str, task_state: TaskState) -> Job:
        raise NotImplementedError(f"{type(self).__name__} must implement job")

    def empty_reply(self, sample: Sample) -> str:
        """A program that runs and does nothing, which the tests must fail."""
        name = sample.metadata.get("entry_point")
        return fenced(f"def {name}(*args, **keywords):\n    pass" if name else "pass")

    @property
    def cpu_seconds(self) -> float:
        return self.meta.review_timeout or Job.cpu_seconds

    def prepare(self, samples: list[Sample]) -> None:
        super().prepare(samples)
        if self.checks_before_run:
            self._check_references(samples)
            self._check_empty_programs(samples)

    def match_score(
        self,
        original_prediction: str,
        filtered_prediction: str,
        reference: str | list[str],
        task_state: TaskState,
    ) -> Score:
        if not filtered_prediction.strip():
            return Score({"acc": 0.0}, explanation="no code", outcome=Outcome.NO_ANSWER)
        return score_of(self.verdict(filtered_prediction, task_state), filtered_prediction)

    def verdict(self, code: str, task_state: TaskState) -> Verdict:
        """Identical programs for one problem are run once."""
        sample = task_state.sample

        def run() -> tuple[Sample, Verdict]:
            return sample, self.run_job(
                self.job(code, task_state)
            )  # Held, so its id is not reused.

        return self._verdicts.get((id(sample), code), run)[1]

    def run_job(self, job: Job) -> Verdict:
        return self.sandbox.run(job)

    def grading_threads(self) -> int:
        copies = (self.user_args.repeats or self.task_config.repeats) - 1
        return super().grading_threads() + min(copies, _MOST_WAITING_COPIES)

    def _check_references(self, samples: list[Sample]) -> None:
        failures = []
        for sample, reply in islice(self._references(samples), _PROBLEMS_TO_TRY):
            score = self._try(sample, reply)
            if score.outcome is Outcome.CORRECT:
                return
            failures.append((sample, score))
        if not failures:
            return
        sample, score = failures[0]
        message = (
            f"{self.meta.name} fails its own reference solutions, starting with {sample.id}: "
            f"{score.explanation}. Check the dataset, review_timeout and sandbox_config; "
            f"`bench validate {self.meta.name}` lists every such problem."
        )
        # A tight limit is the user's to choose.
        if any(score.outcome is Outcome.TIMEOUT for _, score in failures):
            log.warning("%s", message)
        else:
            raise BenchError(message)

    def _check_empty_programs(self, samples: list[Sample]) -> None:
        for sample in samples[:1]:
            if self._try(sample, self.empty_reply(sample)).outcome is Outcome.CORRECT:
                log.warning(
                    "A program that does nothing passes the tests of %s. "
                    "`bench validate %s` lists every such problem.",
                    *(sample.id, self.meta.name),
                )

    def _references(self, samples: list[Sample]) -> Iterator[tuple[Sample, str]]:
        for sample in samples:
            try:
                if reply := self.reference_reply(sample):
                    yield sample, reply
            except AttemptError:
                continue

    def _try(self, sample: Sample, reply: str) -> Score:
        """Grade a reply of our own, which the user's filters are not meant for."""
        state = state_of(sample, reply)
        try:
            return self.match_score(reply, self.extract_answer(reply, state), sample.target, state)
        except AttemptError as error:
            return Score(explanation=str(error), outcome=Outcome.ERROR)


def fenced(code: str, language: str = "python") -> str:
    marks = "```"
    while marks in code:
        marks += "`"
    return f"{marks}{language}\n{code.rstrip()}\n{marks}"


def state_of(sample: Sample, reply: str) -> TaskState:
    output = ModelOutput(reply)
    return TaskState("", sample, [output.message], output, sample_id=sample.id, group_id=sample.id)


def score_of(verdict: Verdict, code: str) -> Score:
    printed = {"output": verdict.output} if verdict.output else {}
    return Score(
        value={"acc": float(verdict.passed)},
        metadata={**verdict.details, **printed},
        explanation=verdict.explanation,
        outcome=verdict.outcome,
        vote=f"results:{verdict.behaviour}" if verdict.behaviour else source_digest(code),
    )
