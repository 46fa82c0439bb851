"""Reads a stored run. It needs no dataset, benchmark or model."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Any, Self

from sqlalchemy import ColumnElement, Connection, Executable, Select, case, func, select

from bench.core.large_problems import Artifacts, LargeSample
from bench.core.metric_names import headline
from bench.core.records import (
    AttemptKey,
    ChatMessage,
    LeftOut,
    Outcome,
    Sample,
    SampleScore,
    Score,
    StoredAttempt,
    TaskState,
    Usage,
)
from bench.core.results import Flip, Report, RunResult, Status
from bench.core.store import Planned, Problem
from bench.stats.left_out import add_left_out
from bench.stats.tally import tally
from bench.store import rows, transcripts
from bench.store.artifacts import StoredArtifacts, read_artifact
from bench.store.database import Database
from bench.store.folders import DATABASE, is_being_written
from bench.store.tables import benchmark, grading, problem, reply, review, run

_ATTEMPTS_PER_QUERY = 500

IS_KEPT = problem.c.left_out.is_(None)
IS_OF_REPLY = (review.c.problem == reply.c.problem) & (review.c.repeat == reply.c.repeat)

_VOTE = case(
    (review.c.vote_is_extracted, func.coalesce(review.c.extracted, reply.c.text)),
    else_=review.c.vote,
).label("vote")


class StoredRun:
    def __init__(self, folder: Path, database: Database | None = None) -> None:
        self.folder = folder
        self._database = database or Database(folder / DATABASE, "read")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def query(self, statement: Executable) -> list[rows.Row]:
        with self._database.transaction() as connection:
            return list(connection.execute(statement).mappings().all())

    def snapshot(self) -> AbstractContextManager[Connection]:
        """The queries inside it see the same run, even while another process writes it."""
        return self._database.snapshot()

    def info(self) -> rows.Row:
        """The row of the `run` table."""
        return self.query(select(run))[0]

    def status(self) -> Status:
        status: Status = self.info()["status"]
        was_killed = status == "running" and not is_being_written(self.folder)
        return "interrupted" if was_killed else status

    def benchmarks(self) -> dict[str, rows.Row]:
        found = self.query(select(benchmark).order_by(benchmark.c.position))
        return {row["name"]: row for row in found}

    def problems(self, name: str) -> list[Problem]:
        found = self.query(self._in_order(select(problem), name))
        return [self._problem(row) for row in found]

    def _problem(self, row: rows.Row) -> Problem:
        stored = rows.problem_from(row)
        if not row["artifacts"]:
            return stored
        artifacts = Artifacts(row["artifacts"], self._artifact)
        return stored._replace(sample=LargeSample(**vars(stored.sample), artifacts=artifacts))

    def left_out(self, name: str) -> dict[LeftOut, int]:
        """The problems that are not scored, each with the attempts that it would have had."""
        columns = (problem.c.subset, problem.c.problem_id, problem.c.left_out, problem.c.repeats)
        found = self.query(self._in_order(select(*columns).where(~IS_KEPT), name))
        return {LeftOut(*about): repeats for *about, repeats in (row.values() for row in found)}

    def attempts(self, name: str, problem_id: str | None = None) -> Iterator[StoredAttempt]:
        """The attempts that have begun, by problem and repeat, with their current reviews."""
        wanted = self._in_order(select(problem.c.id, problem.c.repeats), name)
        if problem_id is not None:
            wanted = wanted.where(problem.c.problem_id == problem_id)
        current, model = self.benchmarks()[name]["grading"], self.info()["model"]
        ids, size = [], 0
        for row in self.query(wanted):
            ids.append(row["id"])
            size += row["repeats"]
            if size >= _ATTEMPTS_PER_QUERY:
                yield from self._attempts_at(ids, current, model)
                ids, size = [], 0
        yield from self._attempts_at(ids, current, model)

    def _attempts_at(self, ids: list[int], current: int, model: str) -> Iterator[StoredAttempt]:
        problems = self.query(select(problem).where(problem.c.id.in_(ids)))
        by_id = {row["id"]: (row["benchmark"], rows.problem_from(row)) for row in problems}
        causes = {row["id"]: row["left_out"] for row in problems}
        graded = select(review).where(review.c.grading == current, review.c.problem.in_(ids))
        with self._database.snapshot():
            reviews = {(row["problem"], row["repeat"]): row for row in self.query(graded)}
            replies = self._replies(reply.c.problem.in_(ids))
        for row, after_prompt in replies:
            name, (subset, sample, _) = by_id[row["problem"]]
            key = AttemptKey(name, subset, sample.id, row["repeat"])
            state = self._state(row, model, key, sample, after_prompt)
            score = self._score(row, reviews.get((row["problem"], row["repeat"])))
            cause = causes[row["problem"]]
            yield StoredAttempt(key, sample, state, None if cause else score, row["seed"], cause)

    def _replies(self, wanted: ColumnElement[bool]) -> list[tuple[rows.Row, list[ChatMessage]]]:
        """Rows of `reply` in the run's order, each with its messages after the prompt."""
        query = select(reply).join(problem).where(wanted)
        with self._database.transaction() as connection:
            found = self.query(query.order_by(problem.c.position, reply.c.repeat))
            has_transcripts = any(row["prompt_messages"] is not None for row in found)
            messages = transcripts.read(connection, wanted) if has_transcripts else {}
        return [(row, messages.get((row["problem"], row["repeat"]), [])) for row in found]

    def _state(
        self,
        row: rows.Row,
        model: str,
        key: AttemptKey,
        sample: Sample,
        after_prompt: list[ChatMessage],
    ) -> TaskState | None:
        state = rows.state_from(row, model, key, sample, after_prompt)
        if state and row["artifacts"]:
            state.artifacts = StoredArtifacts(row["artifacts"], self._artifact)
        return state

    def _score(self, reply_row: rows.Row, review_row: rows.Row | None) -> Score | None:
        score = rows.score_from(reply_row, review_row)
        if score and review_row and review_row["artifacts"]:
            score.artifacts = StoredArtifacts(review_row["artifacts"], self._artifact)
        return score

    def _artifact(self, sha256: str) -> bytes:
        if not self._database.is_closed:
            return read_artifact(self._database, sha256)
        # An attempt may be kept for longer than the run that it was read from stays open.
        with closing(Database(self._database.path, "read")) as database:
            return read_artifact(database, sha256)

    def planned(self, benchmark: str) -> dict[str, Planned]:
        sizes = (func.sum(case((IS_KEPT, size), else_=0)) for size in (1, problem.c.repeats))
        totals = select(problem.c.subset, *sizes)
        totals = totals.where(problem.c.benchmark == benchmark).group_by(problem.c.subset)
        found = (row.values() for row in self.query(totals.order_by(func.min(problem.c.position))))
        return {subset: Planned(problems, attempts) for subset, problems, attempts in found}

    def lacks_replies(self, *, even_left_out: bool = False) -> bool:
        counts = [] if even_left_out else [IS_KEPT]
        planned = select(func.total(problem.c.repeats)).where(*counts)
        finished = select(func.count()).select_from(reply.join(problem))
        finished = finished.where(reply.c.finished, *counts)
        lacks = finished.scalar_subquery() < planned.scalar_subquery()
        return bool(self.query(select(lacks.label("lacks")))[0]["lacks"])

    def scores(self, benchmark: str, *, whole: bool) -> Iterator[tuple[str, SampleScore]]:
        if whole:
            for attempt in self.attempts(benchmark):
                if attempt.score:
                    yield _sample_score(attempt.key, attempt.score, attempt.sample.metadata)
            return
        is_current = review.c.grading == self.benchmarks()[benchmark]["grading"]
        light = select(
            *(problem.c.subset, problem.c.problem_id, reply.c.repeat),
            *(review.c.outcome, review.c.scores, _VOTE),
        ).select_from(reply.join(problem).outerjoin(review, is_current & IS_OF_REPLY))
        light = light.where(IS_KEPT, reply.c.error.is_not(None) | review.c.outcome.is_not(None))
        with self._database.transaction() as connection:
            for row in connection.execute(self._in_order(light, benchmark)):
                outcome = Outcome(row.outcome or Outcome.ERROR)
                key = AttemptKey(benchmark, row.subset, row.problem_id, row.repeat)
                yield _sample_score(key, Score(row.scores or {}, outcome=outcome, vote=row.vote))

    def flips(self, before: int, after: int) -> list[Flip]:
        """The attempts whose outcomes differ between two gradings."""
        old, new = review.alias(), review.alias()
        same_attempt = (old.c.problem == new.c.problem) & (old.c.repeat == new.c.repeat)
        changed = (
            select(problem.c.benchmark, problem.c.subset, problem.c.problem_id, new.c.repeat)
            .add_columns(old.c.outcome, new.c.outcome)
            .select_from(old.join(new, same_attempt).join(problem, problem.c.id == new.c.problem))
            .where(old.c.grading == before, new.c.grading == after, old.c.outcome != new.c.outcome)
            .order_by(problem.c.position, new.c.repeat)
        )
        with self._database.transaction() as connection:
            return [Flip(AttemptKey(*row[:4]), *row[4:]) for row in connection.execute(changed)]

    def result(self) -> RunResult:
        info = self.info()
        sandboxes = select(grading.c.sandbox).join(benchmark, benchmark.c.grading == grading.c.id)
        types = {row["sandbox"]["type"] for row in self.query(sandboxes) if row["sandbox"]}
        return RunResult(
            run_id=info["id"],
            run_dir=self.folder,
            model=info["model"],
            status=self.status(),
            reports={name: self._report(row, info) for name, row in self.benchmarks().items()},
            usage=self.usage(),
            seconds=info["seconds"],
            sandbox=", ".join(sorted(types)) or None,
            notes=list(info["notes"]),
            prices=info["config"].get("prices"),
            tags=info["tags"] or {},
            selection=info["selection"] or {},
            derived_from=info["derived_from"],
        )

    def usage(self, name: str | None = None) -> Usage:
        """The tokens of one benchmark's replies, or of all."""
        tokens = select(*(func.total(reply.c[column]) for column in rows.USAGE_COLUMNS))
        if name is not None:
            tokens = tokens.select_from(reply.join(problem)).where(problem.c.benchmark == name)
        return Usage(*map(int, self.query(tokens)[0].values()))

    def _report(self, row: rows.Row, info: rows.Row) -> Report:
        """The report that the scorer made or, for an unfinished run, the usual metrics so far."""
        if row["report"]:
            return Report.from_json(row["report"])
        ks = info["config"].get("k", ())
        so_far = tally(self, row["name"], ks)
        metric = headline(row["aggregation"], list(so_far[-1].metrics))
        report = Report(row["name"], info["model"], metric, so_far, row["notes"])
        add_left_out(report, self, row["name"], self.left_out(row["name"]), ks)
        return report

    @staticmethod
    def _in_order(query: Select[Any], name: str) -> Select[Any]:
        return query.where(problem.c.benchmark == name).order_by(problem.c.position)


def _sample_score(key: AttemptKey, score: Score, metadata: Any = None) -> tuple[str, SampleScore]:
    return key.subset, SampleScore(score, key.attempt_id, key.problem_id, metadata)
