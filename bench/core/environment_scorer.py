"""Scorers that test what an agent left in its environment.

The pipeline holds the environment open for them. Its files are stored with the reply first, so
that a new environment can take its place when the reply is graded again.
"""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager

from bench.core.context import Context
from bench.core.environment import CannotSnapshot, Environment, EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Sample, Score, SubsetResult, TaskState
from bench.core.results import Report
from bench.core.sandbox import Disconnected
from bench.core.scorer import Scorer

log = logging.getLogger(__name__)

SNAPSHOT = "environment.snapshot"
COLLECTED = "artifacts.pack"
DIFF = "changes.diff"
_WHY_NO_SNAPSHOT = "no_snapshot"
_SNAPSHOT_BASE = "snapshot_base"
_RESTORES_AT_ONCE = 4


class BrokenTests(AttemptError):
    """A problem's tests gave no verdict, though its sandbox was sound."""


class NotFaithful(Exception):
    """A stored reply cannot be graded again. Its text can follow the word "because"."""


class EnvironmentScorer(Scorer):
    """Implement `score_in`."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reasons_for_keeping: list[str] = []

    def score_in(self, environment: Environment, state: TaskState) -> Score:
        raise NotImplementedError(f"{type(self).__name__} must implement score_in")

    def keep_files(self, environment: Environment, state: TaskState) -> None:
        """Add a snapshot and a diff to the reply."""
        self.keep_snapshot(environment, state)
        keep_diff(environment, state)

    def keep_snapshot(self, environment: Environment, state: TaskState, part: str = "") -> None:
        """Or else the reason why there is none. `part` tells it from the reply's others."""
        try:
            state.artifacts[part + SNAPSHOT] = environment.snapshot()
            spec = self.context.spec_for(state.sample)
            state.metadata[_SNAPSHOT_BASE] = _base(spec, environment.description)
        except Disconnected:
            raise
        except CannotSnapshot as reason:
            state.metadata[_WHY_NO_SNAPSHOT] = str(reason).rstrip(".")
        except Exception as error:  # The reply is worth storing without it.
            state.metadata[_WHY_NO_SNAPSHOT] = f"copying them failed ({error})"

    def can_never_score_again(self, state: TaskState) -> bool:
        return not self.can_restore(state)

    def can_restore(self, state: TaskState, part: str = "") -> bool:
        """Also if that takes an image which cannot be had right now."""
        if part + SNAPSHOT not in state.artifacts:
            return False
        spec = self.context.spec_for(state.sample)
        try:
            return not _has_changed(state, spec, self.context.resources.environments().check(spec))
        except BenchError:
            return True

    def score(self, state: TaskState) -> Score:
        return self.score_again(state, None)

    def score_again(self, state: TaskState, earlier: Score | None) -> Score:
        """Grade a stored reply in a new environment or, where that is unsafe, keep `earlier`."""
        try:
            return self.score_stored(state)
        except NotFaithful as reason:
            if earlier is None:
                raise AttemptError(f"The attempt's container is gone, and {reason}.") from None
            self._reasons_for_keeping.append(str(reason))
            earlier.metadata["kept_because"] = str(reason)
            return earlier

    def score_stored(self, state: TaskState) -> Score:
        """Raises NotFaithful."""
        with self.restored(state) as environment:
            return self.score_in(environment, state)

    @contextmanager
    def restored(self, state: TaskState, part: str = "") -> Iterator[Environment]:
        """A new environment with the files of `keep_snapshot`. Raises NotFaithful."""
        if part + SNAPSHOT not in state.artifacts:
            cause = state.metadata.get(_WHY_NO_SNAPSHOT, "an earlier release made the run")
            raise NotFaithful(f"its files were not kept, because {cause}")
        spec = self.context.spec_for(state.sample)
        with closing(self.context.resources.environments().open(spec)) as environment:
            if _has_changed(state, spec, environment.description):
                raise NotFaithful("it ran in another build of the image, or kind of sandbox")
            environment.restore(state.artifacts[part + SNAPSHOT])
            yield environment

    def changed_tests(self, samples: list[Sample]) -> Json:
        """A digest of each problem's tests, by id, if they have changed since it was stored."""
        return {}

    def asks_the_same(self, stored: Sample, now: Sample) -> bool:
        """Whether a problem's metadata differs in nothing that an agent meets."""
        return False

    def unstored_inputs(self, sample: Sample) -> Json:
        """What decides a problem's verdict besides the problem, its environment and `settings`."""
        return self.context.meta.extra_params

    def score_in_reply(self, state: TaskState) -> Score | None:
        """The verdict that a reply of format version 1 may carry within it."""
        return None

    def concurrency(self, repeats: int) -> int:
        return _RESTORES_AT_ONCE

    def report(self, rows: list[SubsetResult], model_name: str) -> Report:
        report = super().report(rows, model_name)
        if reasons := self._reasons_for_keeping:
            report.notes.append(
                f"{len(reasons)} of the verdicts are kept, not graded again. The tests run in the "
                f"attempt's container, which is gone, and for the first of them {reasons[0]}."
            )
        return report


class FreshEnvironmentScorer(Scorer):
    """Tests each stored reply, such as a patch, in a new environment that it opens itself."""

    def empty_reply(self, sample: Sample) -> str:
        """A reply that reaches the tests and changes nothing, which they must fail."""
        raise NotImplementedError(f"{type(self).__name__} must implement empty_reply")


def keep_diff(environment: Environment, state: TaskState) -> None:
    try:
        if diff := environment.diff():
            state.artifacts[DIFF] = diff.encode(errors="replace")
    except Disconnected:
        raise
    except Exception as error:  # The reply is worth storing without it.
        log.info("The attempt has no diff: %s", error)


def _base(spec: EnvironmentSpec, description: Json) -> str:
    """What a snapshot applies to. A container's holds only what differs from its very image."""
    if spec.writable:
        return str(description["image_id"])
    return "host" if description["type"] == "none" else "scratch"


def _has_changed(state: TaskState, spec: EnvironmentSpec, description: Json) -> bool:
    # A cluster's description lists the image of each node.
    return state.metadata[_SNAPSHOT_BASE] not in _base(spec, description).split(", ")
