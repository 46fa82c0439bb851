"""The attempts of one benchmark that still need a reply or a review."""

import json
import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from bench.core.attempts import Work
from bench.core.benchmark import Parts
from bench.core.environment_scorer import EnvironmentScorer, FreshEnvironmentScorer
from bench.core.records import AttemptKey, Json, Score
from bench.core.secrets import without_secrets
from bench.core.store import Problem, ProblemKey
from bench.datasets.files import sha256
from bench.runner import sandboxes
from bench.runner.config import TaskConfig
from bench.runner.parts import source_files
from bench.runner.problems import Plan
from bench.store.queries import current_gradings, environments
from bench.store.writer import Progress, RunWriter

log = logging.getLogger(__name__)

_IMAGES_MADE_AHEAD = 2


def _users_code(parts: Parts, config: TaskConfig) -> Json:
    """The hashes of the user's own files that may grade, since an edit can change any verdict."""
    paths = {*source_files(parts.benchmark), *map(Path, config.datasets)}
    hashes = sorted(sha256(path) for path in paths if path.suffix == ".py" and path.is_file())
    return {"code_sha256": hashes} if hashes else {}


class Backlog:
    def __init__(
        self, plan: Plan, config: TaskConfig, run: RunWriter | None, *, generate: bool
    ) -> None:
        self.plan = plan
        plan.parts.context.samples = plan.samples
        scorer = plan.parts.scorer
        settings = {**scorer.settings(), **_users_code(plan.parts, config)}
        if isinstance(scorer, EnvironmentScorer) and (
            changed := scorer.changed_tests(plan.samples)
        ):
            settings["changed_tests"] = list(changed.items())
        self.settings: Json = without_secrets(json.loads(json.dumps(settings)))
        self.scorer_version = str(scorer.version)
        self.grading: int | None = None
        """The grading that the reviews go to; None until there is one with these settings."""
        self.notes: list[str] = []
        self.to_begin_again: list[AttemptKey] = []
        """Attempts whose stored replies have no verdict, and can no longer be given one."""
        self._generate = generate
        self._progress: dict[ProblemKey, Progress] = {}
        self._is_new_grading = True
        self._earlier_scores: dict[AttemptKey, Score] = {}
        if run:
            self._read_progress(run, again=config.rerun_review)
            self._note_new_version(run)
            self._compare_packages(run)
            self._is_new_grading = config.rerun_review or self.grading is None
        if self._is_new_grading:
            self._reconsider_left_out()
        if run and isinstance(scorer, EnvironmentScorer):
            self._plan_without_environments(run, scorer)
        self._count()

    def is_unsettled(self, problem: Problem) -> bool:
        """Whether it is yet to be decided, under this grading, that the problem can be graded."""
        return self._is_new_grading or not self._done(problem).replied

    def leave_out(self, causes: dict[ProblemKey, str]) -> None:
        self.plan.left_out |= causes
        self.to_begin_again = [key for key in self.to_begin_again if key[1:3] not in causes]
        self._count()

    def take_as_done(self, key: AttemptKey) -> None:
        """For an attempt whose reply and review are stored by another way."""
        bit = 1 << key.repeat
        replied, reviewed = self._progress.get(key[1:3], Progress())
        self._progress[key[1:3]] = Progress(replied | bit, reviewed | bit)
        self.to_generate -= 1
        self.total -= 1

    def needs_first_reply(self, problem: Problem) -> bool:
        return bool(self._needs(problem)[0] & 1)

    def _count(self) -> None:
        needs = [self._needs(problem) for problem in self.plan.problems]
        self.to_generate = sum(new.bit_count() for new, _ in needs)
        self.total = self.to_generate + sum(stored.bit_count() for _, stored in needs)

    def work(self, run: RunWriter) -> Iterator[Work]:
        for position, problem in enumerate(self.plan.problems):
            if self.plan.parts.uses_environments and self._needs(problem)[0]:
                self._prefetch_images(position)
            yield from self.work_on(problem, run)

    def has_work(self, problem: Problem) -> bool:
        return any(self._needs(problem))

    def work_on(self, problem: Problem, run: RunWriter) -> Iterator[Work]:
        subset, sample, repeats = problem
        new, stored = self._needs(problem)
        states = dict(run.states(self.plan.name, subset, sample)) if stored else {}
        for repeat in range(repeats):
            if (new | stored) >> repeat & 1:
                key = AttemptKey(self.plan.name, subset, sample.id, repeat)
                earlier = self._earlier_scores.get(key)
                yield Work(self.plan.parts, key, sample, states.get(repeat), earlier)

    @cached_property
    def pulls_as_it_goes(self) -> bool:
        context = self.plan.parts.context
        if context.run.offline or not isinstance(self.plan.parts.scorer, FreshEnvironmentScorer):
            return False
        return any(context.spec_for(sample).transient_image for sample in self.plan.samples)

    def _read_progress(self, run: RunWriter, *, again: bool) -> None:
        name = self.plan.name
        # The user may have stopped a review in order to mend their grading code. So half of one
        # is kept only if a judge was paid for it.
        if (not again or self.plan.parts.scorer.uses_judge) and not self.plan.is_read_anew:
            self.grading = run.find_grading(name, self.settings, self.scorer_version, again=again)
        if again and self.grading:
            log.warning("%s: going on with the review that was interrupted.", name)
        self._progress = run.progress(name, self.grading)

    def _note_new_version(self, run: RunWriter) -> None:
        if not (current := current_gradings(run).get(self.plan.name)):
            return
        if current["scorer_version"] != self.scorer_version:
            change = f"from version {current['scorer_version']} to {self.scorer_version}"
        elif current["settings"].get("code_sha256") != self.settings.get("code_sha256"):
            change = "with the benchmark's code"
        elif self.plan.is_read_anew:
            change = "the way that it reads the problems"
        else:
            return
        self.notes.append(
            f"The scorer has changed {change}, so every stored reply is graded again."
        )
        log.warning("%s: %s", self.plan.name, self.notes[-1])

    def _compare_packages(self, run: RunWriter) -> None:
        """Reviews made with other versions of the packages do not count."""
        parts, kept = self.plan.parts, self.plan.kept
        held = environments(run, self.grading)
        if not (held and any(map(self.has_work, kept))):
            return
        reviewed = [problem.sample for problem in kept if self._done(problem).reviewed]
        if not (change := sandboxes.change_of_versions(parts, reviewed, held)):
            return
        if parts.scorer.runs_programs or parts.tests_in_environments:
            outcome = "every stored reply is graded again"
            self.grading, self._progress = None, run.progress(self.plan.name, None)
        else:
            outcome = "the agent's tools differ between its earlier attempts and the later ones"
        self.notes.append(f"The sandbox's packages have changed ({change}), so {outcome}.")
        log.warning("%s: %s", self.plan.name, self.notes[-1])

    def _reconsider_left_out(self) -> None:
        # The run holds a mended problem as it was. Only a resume reads it anew, and can attempt it.
        mended = dict(self.settings.get("changed_tests", ()))
        self.plan.left_out = {
            key: cause
            for key, cause in self.plan.left_out.items()
            if key[1] in mended and key not in self._progress
        }

    def _plan_without_environments(self, run: RunWriter, scorer: EnvironmentScorer) -> None:
        """Stored replies have lost their environments. Find what can stand in for each."""
        name, code = self.plan.name, self.settings.get("code_sha256")
        for problem in self.plan.problems:
            subset, sample, _ = problem
            if not (stored := self._needs(problem)[1]):
                continue
            reviewed = run.earlier_scores(name, subset, sample, self.scorer_version, code)
            for repeat, state in run.states(name, subset, sample):
                if not stored >> repeat & 1:
                    continue
                key = AttemptKey(name, subset, sample.id, repeat)
                if earlier := reviewed.get(repeat) or scorer.score_in_reply(state):
                    self._earlier_scores[key] = earlier
                elif self._generate and scorer.can_never_score_again(state):
                    self.to_begin_again.append(key)
                    replied, done = self._progress[subset, sample.id]
                    self._progress[subset, sample.id] = Progress(replied & ~(1 << repeat), done)
        if self.to_begin_again:
            log.warning(
                "%s: %d attempts have no verdict, and no files to grade. They begin again.",
                *(name, len(self.to_begin_again)),
            )

    def _prefetch_images(self, position: int) -> None:
        context = self.plan.parts.context
        for upcoming in self.plan.problems[position : position + 1 + _IMAGES_MADE_AHEAD]:
            if self._needs(upcoming)[0]:
                context.resources.environments().prefetch(context.spec_for(upcoming.sample))

    def _needs(self, problem: Problem) -> tuple[int, int]:
        """The repeats that need a reply, and those that need only a review, as bits."""
        replied, reviewed = self._done(problem)
        planned = 0 if problem.key in self.plan.left_out else (1 << problem.repeats) - 1
        new = planned & ~replied if self._generate else 0
        return new, planned & replied & ~reviewed

    def _done(self, problem: Problem) -> Progress:
        return self._progress.get(problem.key, Progress())
