"""Scores a task by the reward that its tests write."""

import logging

from bench.adapters.harbor import rewards, scores, specs
from bench.adapters.harbor.dataset import DIGESTS
from bench.adapters.harbor.examiner import Examiner
from bench.adapters.harbor.task import Step, TaskFolder
from bench.adapters.harbor.tasks import Tasks
from bench.adapters.harbor.verifier import Verification
from bench.core.context import Context
from bench.core.environment import Environment, EnvironmentSpec
from bench.core.environment_scorer import (
    COLLECTED,
    SNAPSHOT,
    BrokenTests,
    EnvironmentScorer,
    NotFaithful,
    keep_diff,
)
from bench.core.records import Json, Sample, Score, SubsetResult, TaskState
from bench.core.results import Report
from bench.sandbox.environments.protocols import WritableEnvironment, as_writable
from bench.sandbox.folders import folder_digest
from bench.scorers.judge import refuse_judging

log = logging.getLogger(__name__)

# Keys of a reply's metadata.
_TESTED = "steps_tested"
_BROKEN = "broken_tests"
_ASKED = "collected"
CUT_SHORT = "cut_short"
"""Why the attempt did not reach its task's last step."""


class Verifier(EnvironmentScorer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refuse_judging(context)
        self._tasks = context.shared(Tasks)
        self._examiner = Examiner(context)
        self._planned: set[str] = set()

    def settings(self) -> Json:
        settings = super().settings()
        # Older runs do not record the default, and their reviews must still count.
        if settings["extra_params"].get("tests_run_in") == "auto":
            del settings["extra_params"]["tests_run_in"]
        return settings

    def prepare(self, samples: list[Sample]) -> None:
        self._planned = {sample.id for sample in samples}
        for name in self._tasks.unset_variables():
            log.warning("allow_env names %s, which is not set here.", name)
        for note in self._tasks.notes(self._planned):
            log.warning("%s", note)

    def other_specs(self, sample: Sample) -> list[EnvironmentSpec]:
        """Of the containers that a task's tests have to themselves."""
        apart = (step for step in self._tasks[sample.id].steps if step.separate)
        return [
            self.context.configured(specs.of_verifier(one, self._tasks.allowed)) for one in apart
        ]

    def end_step(self, container: WritableEnvironment, step: Step, kept: TaskState) -> bool:
        """Keep and test the work on a step that is not the last. Returns whether to go on."""
        task = self._tasks[kept.sample.id]
        self._keep_step(container, step, kept, is_last=False)
        try:
            found = self._test_live(container, task, step, kept, is_last=False)
        except BrokenTests as error:
            kept.metadata[_BROKEN] = kept.metadata[CUT_SHORT] = str(error)
            return False
        kept.artifacts.update(scores.logs_of(step, found))
        kept.metadata.setdefault(_TESTED, []).append({**vars(found), "logs": {}})
        if not rewards.reaches(found.rewards, step.min_reward):
            kept.metadata[CUT_SHORT] = _below_least(step)
        return CUT_SHORT not in kept.metadata

    def keep_files(self, environment: Environment, state: TaskState) -> None:
        if CUT_SHORT not in state.metadata:
            last = self._tasks[state.sample.id].steps[-1]
            self._keep_step(as_writable(environment), last, state, is_last=True)
        keep_diff(environment, state)

    def _keep_step(
        self, container: WritableEnvironment, step: Step, state: TaskState, *, is_last: bool
    ) -> None:
        self.keep_snapshot(container, state, step.part)
        self._examiner.run_own_hooks(container, step)
        is_in_snapshot = step.part + SNAPSHOT in state.artifacts  # As /logs/artifacts then is.
        if step.separate or step.artifacts or step.verifier.collect or not is_in_snapshot:
            collection = self._examiner.collect(container, step, is_last=is_last)
            state.artifacts[step.part + COLLECTED] = collection.packed()
            state.metadata.setdefault(_ASKED, {})[step.name] = _asked(step)
            if collection.too_large:
                state.metadata.setdefault(scores.TOO_LARGE, []).extend(collection.too_large[:20])

    def score_in(self, environment: Environment, state: TaskState) -> Score:
        if broken := state.metadata.get(_BROKEN):
            raise BrokenTests(broken)
        task = self._tasks[state.sample.id]
        found = [Verification(**one) for one in state.metadata.get(_TESTED, ())]
        if not (cut_short := state.metadata.get(CUT_SHORT, "")):
            container = as_writable(environment)
            found.append(self._test_live(container, task, task.steps[-1], state, is_last=True))
        return self._score(task, found, cut_short, state)

    def _test_live(
        self,
        container: WritableEnvironment,
        task: TaskFolder,
        step: Step,
        state: TaskState,
        *,
        is_last: bool,
    ) -> Verification:
        if not step.separate:
            return self._examiner.test(container, task, step, is_last=is_last)
        if is_last:
            container.close()
        return self._examiner.test_apart(task, step, state.artifacts[step.part + COLLECTED])

    def score_stored(self, state: TaskState) -> Score:
        task, found, cut_short = self._tasks[state.sample.id], [], ""
        for number, step in enumerate(task.steps):
            if number >= _steps_made(state):
                raise NotFaithful(f"it never began the step {step.name}")
            found.append(self._test_stored(task, step, state))
            if step is not task.steps[-1] and not rewards.reaches(
                found[-1].rewards, step.min_reward
            ):
                cut_short = _below_least(step)
                break
        return self._score(task, found, cut_short, state)

    def _test_stored(self, task: TaskFolder, step: Step, state: TaskState) -> Verification:
        if _artifacts_suffice(step, state):
            return self._examiner.test_apart(task, step, state.artifacts[step.part + COLLECTED])
        with self.restored(state, step.part) as environment:
            container = as_writable(environment)
            self._examiner.run_own_hooks(container, step)
            if not step.separate:
                return self._examiner.test(container, task, step, is_last=True)
            packed = self._examiner.collect(container, step, is_last=True).packed()
        return self._examiner.test_apart(task, step, packed)

    def can_never_score_again(self, state: TaskState) -> bool:
        steps = self._tasks[state.sample.id].steps
        parts = [step.part for step in steps if not _artifacts_suffice(step, state)]
        return CUT_SHORT in state.metadata or not all(self.can_restore(state, p) for p in parts)

    def _score(
        self, task: TaskFolder, found: list[Verification], cut_short: str, state: TaskState
    ) -> Score:
        return scores.score_of(task, found, cut_short, state, self.context, self._tasks.option)

    def changed_tests(self, samples: list[Sample]) -> Json:
        stored = {sample.id: sample.metadata["digest"] for sample in samples}
        tasks = {name: task for name, task in self._tasks.by_id.items() if name in stored}
        now = {name: folder_digest(task.folder) for name, task in tasks.items()}
        return {name: digest for name, digest in now.items() if digest != stored[name]}

    def asks_the_same(self, stored: Sample, now: Sample) -> bool:
        return any(stored.metadata.get(key) == now.metadata[key] for key in DIGESTS)

    def unstored_inputs(self, sample: Sample) -> Json:
        task = self._tasks[sample.id]
        variables = dict.fromkeys(sorted(task.host_variables)) | self._tasks.allowed.values
        return {"digest": folder_digest(task.folder), "variables": variables}

    def score_in_reply(self, state: TaskState) -> Score | None:
        held = state.metadata
        if "rewards" not in held:
            return None
        found = Verification(held["rewards"], held["test_output"], held["tests_timed_out"])
        return scores.of_one(found, state, self.context, self._tasks.option)

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        report.notes += self._tasks.notes(self._planned or self._tasks.by_id)
        return report


def _below_least(step: Step) -> str:
    return f"Step {step.name} is below its min_reward, so the later ones do not count."


def _steps_made(state: TaskState) -> int:
    has_one_more = _BROKEN in state.metadata or CUT_SHORT not in state.metadata
    return len(state.metadata.get(_TESTED, ())) + has_one_more


def _artifacts_suffice(step: Step, state: TaskState) -> bool:
    return bool(step.separate) and state.metadata.get(_ASKED, {}).get(step.name) == _asked(step)


def _asked(step: Step) -> Json:
    """What decides which artifacts a step has."""
    return {
        "artifacts": [one.given() for one in step.artifacts],
        "collect": [hook.given() for hook in step.verifier.collect],
        "is_separate": bool(step.separate),
    }
