"""Writes a run. One process at a time holds one of these for a folder."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from sqlalchemy import ColumnElement, Connection, bindparam, func, select, update
from sqlalchemy.dialects.sqlite import insert

from bench.core.large_problems import Artifacts, LargeSample
from bench.core.records import AttemptKey, Json, Outcome, Sample, Score, TaskState
from bench.core.store import Problem, ProblemKey, Reply, Review
from bench.store import rows
from bench.store.artifacts import save_artifacts, save_problems_artifacts
from bench.store.database import Database
from bench.store.folders import DATABASE, RunLock, refuse_to_overwrite
from bench.store.reader import IS_KEPT, IS_OF_REPLY, StoredRun
from bench.store.replies import Place, ReplyWriter, mark_unfinished
from bench.store.tables import benchmark, environment, grading, problem, reply, review, run

_PROBLEMS_PER_INSERT = 500

_SAVE_REVIEW = review.insert().prefix_with("OR REPLACE")
_REPLY_TEXT = select(reply.c.text).where(
    reply.c.problem == bindparam("problem"), reply.c.repeat == bindparam("repeat")
)


class Progress(NamedTuple):
    """Which of a problem's repeats are done, as bits."""

    replied: int = 0
    reviewed: int = 0


def _as_bits(numbers: str | None) -> int:
    return sum(1 << int(number) for number in numbers.split(",")) if numbers else 0


def _by_scorer(name: str, scorer_version: str) -> ColumnElement[bool]:
    return (grading.c.benchmark == name) & (grading.c.scorer_version == scorer_version)


class RunWriter(StoredRun):
    def __init__(self, folder: Path, *, new: bool = False) -> None:
        with ExitStack() as stack:
            stack.callback(RunLock(folder).release)
            if new:
                refuse_to_overwrite(folder)
            super().__init__(folder, Database(folder / DATABASE, "create" if new else "write"))
            stack.callback(self._database.close)
            self._cleanup = stack.pop_all()
        self._problem_ids: dict[tuple[str, str, str], int] = {}
        self._gradings: dict[str, int] = {}
        self._reply_writer = ReplyWriter()

    @classmethod
    def create(cls, folder: Path, run_id: str, fill: Callable[[Self], None]) -> Self:
        """`fill` runs in the first transaction, so that no run exists without its settings."""
        writer = cls(folder, new=True)
        blank = {"config": {}, "model_identity": {}, "versions": {}, "notes": [], "seconds": 0}
        try:
            with writer.transaction() as connection:
                writer._database.create_tables()
                first = {"id": run_id, "created_at": rows.now(), "model": "", "status": "running"}
                connection.execute(run.insert(), {**blank, **first})
                fill(writer)
        except BaseException:
            writer.close()
            raise
        return writer

    def close(self) -> None:
        self._cleanup.close()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Makes the writes inside it happen all together, or not at all."""
        try:
            with self._database.transaction() as connection:
                yield connection
        except BaseException:
            self._reply_writer.forget_checkpoints()
            raise

    def update_run(self, **columns: object) -> None:
        with self.transaction() as connection:
            connection.execute(update(run).values(columns))

    def update_benchmark(self, name: str, **columns: object) -> None:
        with self.transaction() as connection:
            if name in self.benchmarks():
                connection.execute(
                    update(benchmark).where(benchmark.c.name == name).values(columns)
                )
            else:
                place = {"name": name, "position": len(self.benchmarks())}
                connection.execute(benchmark.insert(), {**place, **columns})

    def plan(self, name: str, problems: Sequence[Problem]) -> None:
        """Add the problems that are new, and bring the others up to date.

        From now on their artifacts are read from the run, whatever becomes of the dataset.
        """
        self._load_problem_ids(name)
        new = insert(problem)
        changes = {c.name: c for c in new.excluded if c.name not in ("id", "left_out")}
        statement = new.on_conflict_do_update([problem.c.id], set_=changes)
        with self.transaction() as connection:
            for start in range(0, len(problems), _PROBLEMS_PER_INSERT):
                some = enumerate(problems[start : start + _PROBLEMS_PER_INSERT], start)
                planned = [
                    {
                        "id": self._problem_ids.get((name, item.subset, item.sample.id)),
                        "benchmark": name,
                        "position": position,
                        **rows.problem_row(item),
                    }
                    for position, item in some
                ]
                connection.execute(statement, planned)
            for _, sample, _ in problems:
                if isinstance(sample, LargeSample):
                    save_problems_artifacts(connection, sample.artifacts)
                    sample.artifacts = Artifacts(sample.artifacts.hashes, self._artifact)

    def leave_out(self, name: str, causes: Mapping[ProblemKey, str]) -> None:
        """Make these the benchmark's problems that are left out. Their replies stay."""
        with self.transaction() as connection:
            earlier = update(problem).where(problem.c.benchmark == name, ~IS_KEPT)
            connection.execute(earlier, {"left_out": None})
            for key, cause in causes.items():
                its = problem.c.id == self._problem_number(name, *key)
                connection.execute(update(problem).where(its), {"left_out": cause})

    def find_grading(
        self, name: str, settings: Json, scorer_version: str, *, again: bool
    ) -> int | None:
        """The grading whose reviews are still good under `settings` and `scorer_version`.

        That is the current one or, when grading `again`, a later one that was interrupted.
        """
        current = (self.benchmarks().get(name) or {}).get("grading") or 0
        usable = grading.c.id > current if again else grading.c.id == current
        found = self.query(select(grading).where(_by_scorer(name, scorer_version), usable))
        return max((row["id"] for row in found if row["settings"] == settings), default=None)

    def use_grading(
        self,
        name: str,
        found: int | None,
        settings: Json,
        scorer_version: str,
        sandbox: Json | None,
    ) -> int:
        """Send this benchmark's reviews to the grading `found`, or to a new one."""
        self._load_problem_ids(name)
        with self.transaction() as connection:
            if found is None:
                new = {
                    "benchmark": name,
                    "settings": settings,
                    "scorer_version": scorer_version,
                    "started_at": rows.now(),
                }
                found = connection.execute(grading.insert(), new).lastrowid
            if sandbox:
                connection.execute(
                    update(grading).where(grading.c.id == found), {"sandbox": sandbox}
                )
        self._gradings[name] = found
        return found

    def drop_other_gradings(self) -> None:
        """Leave only each benchmark's current reviews."""
        current = select(benchmark.c.grading).where(benchmark.c.grading.is_not(None))
        with self.transaction() as connection:
            for column in (review.c.grading, environment.c.grading, grading.c.id):
                connection.execute(column.table.delete().where(column.not_in(current)))

    def record_environments(self, name: str, descriptions: Iterable[Json]) -> None:
        """Keep the packages of these sandboxes with the grading in use, each set once."""
        for row in filter(None, map(rows.environment_row, descriptions)):
            with self.transaction() as connection:
                new = environment.insert().prefix_with("OR IGNORE")
                connection.execute(new, {"grading": self._gradings[name], **row})

    def progress(self, name: str, grading_id: int | None) -> dict[tuple[str, str], Progress]:
        """By subset and problem id. An `error` does not count as done."""
        counts = (review.c.grading == grading_id) & (review.c.outcome != Outcome.ERROR.value)
        repeats = (func.group_concat(table.c.repeat) for table in (reply, review))
        done = (
            select(problem.c.subset, problem.c.problem_id, *repeats)
            .select_from(reply.join(problem).outerjoin(review, IS_OF_REPLY & counts))
            .where(problem.c.benchmark == name, reply.c.finished)
            .group_by(problem.c.id)
        )
        with self.transaction() as connection:
            return {
                (subset, problem_id): Progress(_as_bits(replied), _as_bits(reviewed))
                for subset, problem_id, replied, reviewed in connection.execute(done)
            }

    def states(self, name: str, subset: str, sample: Sample) -> Iterator[tuple[int, TaskState]]:
        """The finished replies to one problem, by repeat."""
        its = reply.c.problem == self._problem_number(name, subset, sample.id)
        model = self.query(select(run.c.model))[0]["model"]
        for row, after_prompt in self._replies(its & reply.c.finished):
            key = AttemptKey(name, subset, sample.id, row["repeat"])
            if state := self._state(row, model, key, sample, after_prompt):
                yield row["repeat"], state

    def earlier_scores(
        self, name: str, subset: str, sample: Sample, scorer_version: str, code: object = None
    ) -> dict[int, Score]:
        """By repeat: the latest review that is not an `error`, of any grading of that version.

        These are for verdicts that cannot be made again, as when the agent's container is gone.
        `code` must match the grading's `code_sha256`, since an edit makes another scorer too.
        """
        number = self._problem_number(name, subset, sample.id)
        of_version = self.query(select(grading).where(_by_scorer(name, scorer_version)))
        gradings = [row["id"] for row in of_version if row["settings"].get("code_sha256") == code]
        reviews = select(review).where(
            review.c.grading.in_(gradings),
            review.c.problem == number,
            review.c.outcome != Outcome.ERROR.value,
        )
        replies = select(reply.c.repeat, reply.c.text, reply.c.error)
        with self.transaction():
            latest = {row["repeat"]: row for row in self.query(reviews.order_by(review.c.grading))}
            finished = self.query(replies.where(reply.c.problem == number, reply.c.finished))
        return {
            row["repeat"]: score
            for row in finished
            if row["error"] is None and (score := self._score(row, latest.get(row["repeat"])))
        }

    def begin_again(self, keys: Sequence[AttemptKey], reason: str) -> None:
        """Make finished replies count as failed for `reason`, so that each gets a new try.

        Their reviews are set aside, so none may still be on its way to `save`.
        """
        with self.transaction() as connection:
            changed = set()
            for key in keys:
                number = self._problem_number(*key[:3])
                if number is not None and mark_unfinished(
                    connection, Place(number, key.repeat), reason
                ):
                    changed.add(key.benchmark)
            for name in changed:
                self.update_benchmark(name, report=None)  # It counts the reviews that are gone.
            if changed and self.info()["status"] == "complete":
                self.update_run(status="incomplete")

    def replies_never_vary(self, name: str) -> bool:
        """Whether there are repeats, and every problem got the same text each time."""
        by_problem = (
            select(
                func.count().label("replies"), func.count(reply.c.text.distinct()).label("texts")
            )
            .select_from(reply.join(problem))
            .where(problem.c.benchmark == name, reply.c.finished, reply.c.text != "")
            .group_by(reply.c.problem)
            .subquery()
        )
        most = select(func.max(by_problem.c.replies), func.max(by_problem.c.texts))
        replies, texts = self.query(most)[0].values()
        return bool(texts == 1 and replies > 1)

    def truncated_by(self, name: str) -> dict[str, int]:
        """How many `truncated` attempts ended with each stop reason."""
        current = review.c.grading == self.benchmarks()[name]["grading"]
        counts = (
            select(reply.c.stop_reason, func.count().label("attempts"))
            .select_from(review.join(problem).join(reply, IS_OF_REPLY))
            .where(current, IS_KEPT, review.c.outcome == Outcome.TRUNCATED.value)
            .group_by(reply.c.stop_reason)
        )
        return {row["stop_reason"]: row["attempts"] for row in self.query(counts)}

    def first_error(self, name: str) -> str | None:
        current = review.c.grading == self.benchmarks()[name]["grading"]
        unanswered = select(reply.c.error).join(problem).where(reply.c.error.is_not(None))
        ungraded = select(review.c.explanation).join(problem).where(current)
        for errors in (unanswered, ungraded.where(review.c.outcome == Outcome.ERROR.value)):
            first = errors.add_columns(problem.c.problem_id).where(IS_KEPT).limit(1)
            for row in self.query(self._in_order(first, name)):
                message, problem_id = row.values()
                return f"{problem_id}: {message}"
        return None

    def save(self, replies: Sequence[Reply], reviews: Sequence[Review]) -> None:
        placed = [(self._place(entry.key), entry) for entry in replies]
        with self.transaction() as connection:
            self._reply_writer.save(connection, placed)
            for entry in replies:
                if entry.environment:
                    self.record_environments(entry.key.benchmark, [entry.environment])
            if reviews:
                values = [self._review_row(connection, entry) for entry in reviews]
                connection.execute(_SAVE_REVIEW, values)

    def _review_row(self, connection: Connection, entry: Review) -> Json:
        key, extracted = entry.key, entry.score.extracted_prediction
        place = self._place(key)._asdict()
        row = {"grading": self._gradings[key.benchmark], **place, **rows.review_row(entry.score)}
        if len(extracted) > rows.LONG_TEXT and extracted == connection.scalar(_REPLY_TEXT, place):
            row["extracted"] = None
        saved = save_artifacts(connection, entry.score.artifacts, {})
        return {**row, "artifacts": {name: one.sha256 for name, one in saved.items()} or None}

    def _place(self, key: AttemptKey) -> Place:
        return Place(self._problem_ids[key[:3]], key.repeat)

    def _problem_number(self, name: str, subset: str, problem_id: str) -> int | None:
        """None for a problem that the run does not hold."""
        if (name, subset, problem_id) in self._problem_ids:
            return self._problem_ids[name, subset, problem_id]
        query = select(problem.c.id).filter_by(benchmark=name, subset=subset, problem_id=problem_id)
        return next((row["id"] for row in self.query(query)), None)

    def _load_problem_ids(self, name: str) -> None:
        ids = select(problem.c.id, problem.c.subset, problem.c.problem_id)
        for row in self.query(ids.where(problem.c.benchmark == name)):
            self._problem_ids[name, row["subset"], row["problem_id"]] = row["id"]
