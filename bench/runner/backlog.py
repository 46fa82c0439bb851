"""The attempts of one benchmark that still need a reply or a review."""

import json
import logging
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.core.adapter import DefaultDataAdapter
from bench.core.pipeline import Work
from bench.core.records import AttemptKey, Json
from bench.core.secrets import without_secrets
from bench.core.store import Problem
from bench.datasets.files import sha256
from bench.runner.problems import Plan
from bench.store.writer import Progress, RunWriter

log = logging.getLogger(__name__)


def _users_code(adapter: DefaultDataAdapter) -> Json:
    """The hashes of the user's own files that may grade, since an edit can change any verdict."""
    outside = (kind for kind in type(adapter).__mro__ if not kind.__module__.startswith("bench."))
    files = [getattr(sys.modules.get(kind.__module__), "__file__", None) for kind in outside]
    paths = {Path(file) for file in (*files, *adapter.task_config.datasets) if file}
    hashes = sorted(sha256(path) for path in paths if path.suffix == ".py" and path.is_file())
    return {"code_sha256": hashes} if hashes else {}


class Backlog:
    def __init__(self, plan: Plan, run: RunWriter | None, *, generate: bool) -> None:
        self.plan = plan
        settings = {**plan.adapter.grading_settings(), **_users_code(plan.adapter)}
        self.settings: Json = without_secrets(json.loads(json.dumps(settings)))
        self.grading: int | None = None
        """The grading that the reviews go to; None until there is one with these settings."""
        self._generate = generate
        self._progress: dict[tuple[str, str], Progress] = {}
        if run:
            again = plan.adapter.task_config.rerun_review
            # The user may have stopped a review in order to mend their grading code. So half of one
            # is kept only if a judge was paid for it.
            if not again or plan.adapter.uses_judge:
                self.grading = run.find_grading(plan.name, self.settings, "1", again=again)
            if again and self.grading:
                log.warning("%s: going on with the review that was interrupted.", plan.name)
            self._progress = run.progress(plan.name, self.grading)
        needs = [self._needs(problem) for problem in plan.problems]
        self.to_generate = sum(new.bit_count() for new, _ in needs)
        self.total = self.to_generate + sum(stored.bit_count() for _, stored in needs)

    def work(self, run: RunWriter) -> Iterator[Work]:
        for problem in self.plan.problems:
            subset, sample, repeats = problem
            new, stored = self._needs(problem)
            states = dict(run.states(self.plan.name, subset, sample)) if stored else {}
            for repeat in range(repeats):
                if (new | stored) >> repeat & 1:
                    key = AttemptKey(self.plan.name, subset, sample.id, repeat)
                    yield Work(self.plan.adapter, key, sample, states.get(repeat))

    def _needs(self, problem: Problem) -> tuple[int, int]:
        """The repeats that need a reply, and those that need only a review, as bits."""
        replied, reviewed = self._progress.get((problem.subset, problem.sample.id), Progress())
        planned = (1 << problem.repeats) - 1
        return planned & ~replied if self._generate else 0, planned & replied & ~reviewed
