"""Chooses attempts of a stored run by benchmark, subset, problem, repeat and outcome."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from bench.core.errors import InputError, unknown
from bench.core.records import LeftOut, StoredAttempt
from bench.store.queries import questions
from bench.store.reader import StoredRun


@dataclass
class Selection:
    """What is left out chooses everything. A name that the run lacks is refused."""

    run: StoredRun
    benchmark: str | None = None
    subset: str | None = None
    problem: str | None = None
    repeat: int | None = None
    outcomes: Collection[str] = ()

    def __post_init__(self) -> None:
        held = list(self.run.benchmarks())
        if self.benchmark is not None and self.benchmark not in held:
            raise unknown("benchmark in this run:", self.benchmark, held)
        self.benchmarks = held if self.benchmark is None else [self.benchmark]
        if self.subset is not None:
            subsets = {subset for name in self.benchmarks for subset in self.run.planned(name)}
            if not subsets:  # Another tool gave only totals.
                subsets = {row.subset for row in self.run.result().results}
            if self.subset not in subsets:
                raise unknown("subset in this run:", self.subset, subsets)
        if self.problem is not None:
            self.problem = self._whole_id(self.problem)

    def __iter__(self) -> Iterator[StoredAttempt]:
        for name in self.benchmarks:
            yield from filter(self._wants, self.run.attempts(name, self.problem))

    def left_out(self) -> list[LeftOut]:
        """The chosen problems that cannot be graded here."""
        return [
            problem
            for name in self.benchmarks
            for problem in self.run.left_out(name)
            if self.subset in (None, problem.subset) and self.problem in (None, problem.problem_id)
        ]

    def _wants(self, attempt: StoredAttempt) -> bool:
        outcome = attempt.score and attempt.score.outcome
        return (
            self.subset in (None, attempt.key.subset)
            and self.repeat in (None, attempt.key.repeat)
            and (not self.outcomes or outcome in self.outcomes)
        )

    def _whole_id(self, given: str) -> str:
        """`53` and `humaneval/53` also mean HumanEval/53, unless they could mean another."""
        ids: dict[str, None] = dict.fromkeys(
            problem["problem_id"]
            for name in self.benchmarks
            for problem in questions(self.run, name)
            if self.subset in (None, problem["subset"])
        )
        if not ids:
            raise InputError(f"{self.run.folder} holds only totals, so it has no problem to show.")
        if given in ids:
            return given
        alike = [known for known in ids if f"/{known}".lower().endswith(f"/{given}".lower())]
        if len(alike) == 1:
            return alike[0]
        if alike:
            raise InputError(f"{given!r} could be {' or '.join(alike[:5])}. Give the whole id.")
        examples = ", ".join(list(ids)[:3])
        raise InputError(
            f"{self.run.folder} has no problem {given!r}. Its ids look like: {examples}."
        )
