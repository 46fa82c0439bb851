"""What reports ask of a stored run, beyond its scores and attempts."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, Text, case, func, or_, select, type_coerce

from bench.core.records import AttemptKey, Json, Outcome
from bench.core.store import ProblemKey
from bench.store.reader import IS_KEPT, IS_OF_REPLY, StoredRun
from bench.store.rows import Row
from bench.store.tables import (
    benchmark,
    environment,
    grading,
    message,
    problem,
    reply,
    review,
    to_json_text,
)
from bench.store.transcripts import IS_OF_CURRENT_TRY

_PROBLEMS_PER_QUERY = 500
_LONGEST_CAUSE = 60
_MOST_CAUSES = 8

_OUTCOME = case((reply.c.error.is_not(None), Outcome.ERROR.value), else_=review.c.outcome)


class ProblemOutcomes(NamedTuple):
    number: int
    """Identifies the problem within its run."""
    subset: str
    problem_id: str
    outcomes: list[str | None]
    """By repeat. None for an attempt that has no outcome yet."""


class Cause(NamedTuple):
    outcome: str
    explanation: str
    attempts: int


def _over_attempts(name: str, *columns: Any) -> Select[Any]:
    """The problems that are scored, with their replies and current reviews, where they have any."""
    current = select(benchmark.c.grading).where(benchmark.c.name == name).scalar_subquery()
    joined = problem.outerjoin(reply).outerjoin(review, (review.c.grading == current) & IS_OF_REPLY)
    return select(*columns).select_from(joined).where(problem.c.benchmark == name, IS_KEPT)


def _batches(run: StoredRun, name: str) -> Iterator[list[int]]:
    ordered = select(problem.c.id).where(problem.c.benchmark == name).order_by(problem.c.position)
    numbers = [row["id"] for row in run.query(ordered)]
    for start in range(0, len(numbers), _PROBLEMS_PER_QUERY):
        yield numbers[start : start + _PROBLEMS_PER_QUERY]


def problem_outcomes(run: StoredRun, name: str) -> Iterator[ProblemOutcomes]:
    """Every problem that is not left out, in order."""
    ended = func.group_concat(type_coerce(reply.c.repeat, Text) + ":" + _OUTCOME).label("ended")
    columns = (problem.c.id, problem.c.subset, problem.c.problem_id, problem.c.repeats, ended)
    query = _over_attempts(name, *columns).group_by(problem.c.id).order_by(problem.c.position)
    for numbers in _batches(run, name):
        for row in run.query(query.where(problem.c.id.in_(numbers))):
            by_repeat = dict(pair.split(":") for pair in (row["ended"] or "").split(",") if pair)
            outcomes = [by_repeat.get(str(repeat)) for repeat in range(row["repeats"])]
            yield ProblemOutcomes(row["id"], row["subset"], row["problem_id"], outcomes)


def questions(run: StoredRun, name: str) -> Iterator[Row]:
    """Each problem's `id` (its number), `subset`, `problem_id`, `question` and `left_out`."""
    query = select(problem.c.id, problem.c.subset, problem.c.problem_id, problem.c.question)
    query = query.add_columns(problem.c.left_out)
    for numbers in _batches(run, name):
        yield from run.query(query.where(problem.c.id.in_(numbers)).order_by(problem.c.position))


def find_problem(run: StoredRun, number: int) -> Row | None:
    return next(iter(run.query(select(problem).where(problem.c.id == number))), None)


def search(run: StoredRun, name: str, text: str) -> list[int]:
    """The numbers of the problems whose id, question, replies or reviews hold `text`."""
    places = (problem.c.problem_id, problem.c.question, reply.c.text, reply.c.error)
    in_json = to_json_text(text)[1:-1]
    matches = or_(
        *(_holds(place, text) for place in (*places, review.c.explanation)),
        (reply.c.prompt_messages > 0) & _holds(problem.c.prompt, in_json),
        select(message).where(IS_OF_CURRENT_TRY, _holds(message.c.body, in_json)).exists(),
    )
    found = _over_attempts(name, problem.c.id).where(matches).distinct()
    return [row["id"] for row in run.query(found)]


def _holds(column: ColumnElement[Any], text: str) -> ColumnElement[bool]:
    return func.instr(func.lower(column), func.lower(text)) > 0


def common_causes(run: StoredRun, name: str) -> list[Cause]:
    """The explanations that lost attempts share, up to their first colon, commonest first."""
    told = type_coerce(func.coalesce(reply.c.error, review.c.explanation), Text)
    cause = func.substr(told, 1, func.instr(told + ":", ":") - 1)
    shared = (
        _over_attempts(name, _OUTCOME, cause, func.count())
        .where(_OUTCOME.is_not(Outcome.CORRECT.value), func.typeof(told) == "text")
        .where(func.length(cause).between(1, _LONGEST_CAUSE))
        .group_by(_OUTCOME, cause)
        .having(func.count() > 1)
        .order_by(func.count().desc(), cause)
    )
    return [Cause(*row.values()) for row in run.query(shared.limit(_MOST_CAUSES))]


def current_gradings(run: StoredRun) -> dict[str, Row]:
    """By benchmark: the `settings`, `scorer_version` and `sandbox` that made its reviews."""
    current = select(grading).join(benchmark, benchmark.c.grading == grading.c.id)
    return {row["benchmark"]: row for row in run.query(current)}


def scorer_versions(run: StoredRun, name: str) -> set[str]:
    """Of all the gradings that a benchmark has had."""
    found = run.query(select(grading.c.scorer_version).where(grading.c.benchmark == name))
    return {row["scorer_version"] for row in found}


def environments(run: StoredRun, grading_id: int | None) -> list[Row]:
    """The `name`, `packages` and `details` of each environment that a grading used."""
    return run.query(select(environment).where(environment.c.grading == grading_id))


def attempted(run: StoredRun, name: str) -> set[ProblemKey]:
    """The problems of which the run holds a reply, or a part of one."""
    query = select(problem.c.subset, problem.c.problem_id).join(reply).distinct()
    found = run.query(query.where(problem.c.benchmark == name, reply.c.text.is_not(None)))
    return {(row["subset"], row["problem_id"]) for row in found}


def cut_off(run: StoredRun, name: str) -> dict[AttemptKey, int]:
    """The attempts in which the token limit ended a call, with that call's tokens if known."""
    its_steps = select(func.max(func.coalesce(message.c.output_tokens, 0)))
    step_tokens = its_steps.where(IS_OF_CURRENT_TRY, message.c.stop_reason == "length")
    own_tokens = case((reply.c.stop_reason == "length", func.coalesce(reply.c.output_tokens, 0)))
    tokens = func.coalesce(step_tokens.scalar_subquery(), own_tokens)
    query = select(problem.c.subset, problem.c.problem_id, reply.c.repeat, tokens).join(reply)
    query = query.where(problem.c.benchmark == name, IS_KEPT, reply.c.finished, tokens.is_not(None))
    found = (row.values() for row in run.query(query))
    return {AttemptKey(name, *key): count for *key, count in found}


def finished_replies(run: StoredRun) -> int:
    return int(run.query(select(func.count().label("n")).where(reply.c.finished))[0]["n"])


def _reviews_with(run: StoredRun, key: str) -> Iterator[tuple[AttemptKey, Any]]:
    """The current reviews that have `key` in their details, with its value."""
    columns = (problem.c.benchmark, problem.c.subset, problem.c.problem_id, review.c.repeat)
    current = review.join(problem).join(benchmark, benchmark.c.grading == review.c.grading)
    query = select(*columns, review.c.details).select_from(current)
    for row in run.query(query.where(_holds(review.c.details, f'"{key}"'))):
        *attempt, details = row.values()
        if key in details:
            yield AttemptKey(*attempt), details[key]


def judges_exchanges(run: StoredRun) -> Iterator[tuple[str, list[Json]]]:
    """For each judged attempt: its id, and each `prompt` to the judge with its `reply`."""
    for key, exchanges in _reviews_with(run, "judge"):
        if isinstance(exchanges, list):
            yield key.attempt_id, [one for one in exchanges if isinstance(one, dict)]


def was_judged(run: StoredRun) -> bool:
    return any(row["settings"].get("judge") for row in current_gradings(run).values())


def kept_verdicts(run: StoredRun) -> dict[AttemptKey, str]:
    """The current reviews that are earlier ones, each with why it could not be made again."""
    return dict(_reviews_with(run, "kept_because"))
