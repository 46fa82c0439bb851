"""Scorers that test what an agent left in its environment.

The pipeline holds the environment open for them. Its files are stored with the reply first, so
that a new environment can take its place when the reply is graded again.
"""

from contextlib import closing

from bench.core.context import Context
from bench.core.environment import CannotSnapshot, Environment
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Score, SubsetResult, TaskState
from bench.core.results import Report
from bench.core.sandbox import Disconnected
from bench.core.scorer import Scorer

SNAPSHOT = "environment.snapshot"
_WHY_NO_SNAPSHOT = "no_snapshot"
_RESTORES_AT_ONCE = 4


class EnvironmentScorer(Scorer):
    """Implement `score_in`."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reasons_for_keeping: list[str] = []

    def score_in(self, environment: Environment, state: TaskState) -> Score:
        raise NotImplementedError(f"{type(self).__name__} must implement score_in")

    def keep_files(self, environment: Environment, state: TaskState) -> None:
        """Add a snapshot to the reply, or else the reason why there is none."""
        try:
            state.artifacts[SNAPSHOT] = environment.snapshot()
        except Disconnected:
            raise
        except CannotSnapshot as reason:
            state.metadata[_WHY_NO_SNAPSHOT] = str(reason).rstrip(".")
        except Exception as error:  # The reply is worth storing without it.
            state.metadata[_WHY_NO_SNAPSHOT] = f"copying them failed ({error})"

    def obstacle(self, state: TaskState) -> str | None:
        """Why a stored reply cannot be graded faithfully in a new environment. None if it can."""
        if SNAPSHOT not in state.artifacts:
            cause = state.metadata.get(_WHY_NO_SNAPSHOT, "an earlier release made the run")
            return f"its files were not kept, because {cause}"
        spec = self.context.spec_for(state.sample)
        if not spec.writable:
            return None
        try:
            image = self.context.resources.environments().check(spec)["image_id"]
        except BenchError as error:
            return f"its image cannot be had ({error})"
        # A snapshot holds only what differs from the image, and two builds may differ.
        if state.metadata["sandbox"]["image_id"] not in image:
            return "the image that it ran in has been replaced by another build"
        return None

    def score(self, state: TaskState) -> Score:
        return self.score_again(state, None)

    def score_again(self, state: TaskState, earlier: Score | None) -> Score:
        """Grade a stored reply in a new environment or, if that cannot be, keep `earlier`."""
        if obstacle := self.obstacle(state):
            if earlier is None:
                raise AttemptError(f"The attempt's container is gone, and {obstacle}.")
            self._reasons_for_keeping.append(obstacle)
            return earlier
        environments = self.context.resources.environments()
        with closing(environments.open(self.context.spec_for(state.sample))) as environment:
            environment.restore(state.artifacts[SNAPSHOT])
            return self.score_in(environment, state)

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
