"""The protocols of a store: what the pipeline writes, and what aggregation reads."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from bench.core.records import AttemptKey, Json, Sample, SampleScore, Score, TaskState

ProblemKey = tuple[str, str]
"""A subset and a problem id."""


class Reply(NamedTuple):
    key: AttemptKey
    seed: int
    state: TaskState | None
    error: str | None = None
    """Why there is no reply."""
    environment: Json | None = None
    """The description of the sandbox that it was made in."""


class Review(NamedTuple):
    key: AttemptKey
    score: Score


class Problem(NamedTuple):
    subset: str
    sample: Sample
    """With its prompt rendered."""
    repeats: int

    @property
    def key(self) -> ProblemKey:
        return self.subset, self.sample.id


class Planned(NamedTuple):
    problems: int
    attempts: int


class Store(Protocol):
    def save(self, replies: Sequence[Reply], reviews: Sequence[Review]) -> None:
        """Write all of these, or none.

        A checkpoint holds the whole transcript so far, of which only the new messages are written.
        A transcript that does not continue the last checkpoint begins a new try of its attempt.
        """


class Scores(Protocol):
    def planned(self, benchmark: str) -> dict[str, Planned]:
        """How much the run is meant to hold, by subset, less the problems that are left out."""

    def scores(self, benchmark: str, *, whole: bool) -> Iterator[tuple[str, SampleScore]]:
        """The subset and score of each attempt that has an outcome, problem by problem.

        Unless `whole`, a score has only its value, outcome and vote.
        """
