"""Checks a benchmark without a model: its reference answers must pass, and empty ones fail."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from bench.core.attempts import Work
from bench.core.environment_scorer import FreshEnvironmentScorer
from bench.core.model import state_of
from bench.core.pipeline import Pipeline
from bench.core.records import AttemptKey, Json, Outcome, Score
from bench.core.secrets import Scrubber
from bench.core.store import Problem, Reply, Review
from bench.paths import temporary_folder
from bench.report.progress import show_progress
from bench.runner import readiness
from bench.runner.config import TaskConfig
from bench.runner.logs import RunLog
from bench.runner.planning import PlannedRun, Supplies, plan_new_run
from bench.scorers.programs import ProgramScorer


@dataclass
class Fault:
    subset: str
    problem_id: str
    answer: str
    """`reference` or `empty`."""
    outcome: Outcome
    explanation: str


@dataclass
class Validation:
    benchmark: str
    problems: int
    references: int = 0
    """How many of the problems have a reference answer."""
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> Json:
        return {**vars(self), "faults": [vars(fault) for fault in self.faults]}


class _Scores(dict[AttemptKey, Score]):
    """A store that keeps nothing but the scores."""

    def save(self, replies: Sequence[Reply], reviews: Sequence[Review]) -> None:
        for reply in replies:
            if reply.error is not None:
                self[reply.key] = Score(outcome=Outcome.ERROR, explanation=reply.error)
        self.update(reviews)


def validate(given: Json) -> list[Validation]:
    """`given` holds the fields of a TaskConfig that choose the problems and how they are graded."""
    scrub = Scrubber(given)
    with RunLog(scrub, debug=False), ExitStack() as stack:
        task = plan_new_run(TaskConfig.parse({**given, "model": "reference"}), stack, Supplies())
        results = {
            plan.name: Validation(plan.name, len(plan.problems), notes=plan.notes)
            for plan in task.plans
        }
        replies = {
            item.key: readiness.reference_of(item.parts, item.sample) for item in _work(task)
        }
        work = [item for item in _work(task) if replies[item.key] is not None]
        for key, score in _grade(task, work, "reference answers", scrub):
            is_right = score.outcome is Outcome.CORRECT
            # A blank reference counts if it passes: it may have done its work with tools.
            results[key.benchmark].references += bool(is_right or replies[key])
            if replies[key] and not is_right:
                results[key.benchmark].faults.append(_fault(key, "reference", score))

        stack.close()
        silent = {"model": "mock", "model_args": {"reply": ""}}
        task = plan_new_run(TaskConfig.parse(given | silent), stack, Supplies())
        # Scoring by log-probability reads no reply, so there is no empty one to try.
        work = [
            item for item in _work(task) if not item.parts.solver.needs_likelihoods([item.sample])
        ]
        for item in work:
            # No code at all would never reach the sandbox, and so would prove nothing.
            if isinstance(scorer := item.parts.scorer, ProgramScorer | FreshEnvironmentScorer):
                item.state = state_of(item.sample, scorer.empty_reply(item.sample))
        for key, score in _grade(task, work, "empty answers", scrub):
            if score.outcome in (Outcome.CORRECT, Outcome.ERROR):
                results[key.benchmark].faults.append(_fault(key, "empty", score))
    return list(results.values())


def _work(task: PlannedRun) -> Iterator[Work]:
    for plan in task.plans:
        for subset, sample, _ in plan.problems:
            yield Work(plan.parts, AttemptKey(plan.name, subset, sample.id, 0), sample)


def _grade(
    task: PlannedRun, work: list[Work], title: str, scrub: Scrubber
) -> list[tuple[AttemptKey, Score]]:
    if not work:
        return []
    assert task.model
    task.model.start()
    benchmarks = list(dict.fromkeys(item.parts for item in work))
    scores = _Scores()
    for parts in benchmarks:
        its = [Problem(item.key.subset, item.sample, 1) for item in work if item.parts is parts]
        lacking = readiness.prepare(parts, its, solves=True, can_spare=lambda problem: True)
        for key, why in lacking.items():
            scores[AttemptKey(parts.name, *key, 0)] = Score(outcome=Outcome.ERROR, explanation=why)
    to_do = [item for item in work if item.key not in scores]
    with (
        temporary_folder() as folder,
        show_progress(title, len(to_do)) as on_progress,
    ):
        for parts in benchmarks:
            parts.context.run_dir = Path(folder)
        Pipeline(
            store=scores,
            total=len(to_do),
            model=task.model,
            model_name=task.config.model_id or "",
            grading_threads={parts.name: parts.scorer.concurrency(1) for parts in benchmarks},
            scrub=scrub,
            on_progress=on_progress,
        ).run(to_do)
    return [(item.key, scores[item.key]) for item in work]


def _fault(key: AttemptKey, answer: str, score: Score) -> Fault:
    assert score.outcome
    return Fault(key.subset, key.problem_id, answer, score.outcome, score.explanation)
