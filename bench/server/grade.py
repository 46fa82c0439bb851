"""`POST /v1/grade`: a verdict for each item."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from bench.core.records import Json, Outcome
from bench.runner.grading.items import ARGUMENTS, FaultyItem, digest, read_item
from bench.sandbox.servers.service import verdict_as_json
from bench.server.bodies import answer, encode
from bench.server.state import State
from bench.server.work import Result, Work

_JSON_TYPES: dict[type, str] = {
    str: "string",
    int: "boolean",
    Integral: "integer",
    Real: "number",
    Sequence: "array",
    Mapping: "object",
}
_ITEM = {
    "title": "Item",
    "type": "object",
    "required": ["program"],
    "properties": {
        name: {"type": [*map(_JSON_TYPES.get, argument.types)], "description": argument.meaning}
        for name, argument in ARGUMENTS.items()
    },
}
_EXAMPLE = [
    {"program": "def f(x): return x + 1", "tests": "assert f(1) == 2"},
    {"program": "So it is \\boxed{0.5}.", "reference": "\\frac{1}{2}", "kind": "math"},
]


class GradeRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    # Each is checked on its own, so that a faulty one does not lose the batch.
    items: list[Annotated[Any, WithJsonSchema(_ITEM)]] = Field(examples=[_EXAMPLE])
    timeout: float | None = Field(
        default=None,
        gt=0,
        examples=[3],
        description="Seconds of CPU for an item's tests, or for each of its cases.",
    )


class ItemVerdict(BaseModel):
    outcome: Outcome = Field(description="`error` is not the reply's doing: give it no reward.")
    passed: bool
    score: float
    explanation: str
    behaviour: str | None
    details: Json
    output: str
    tests: list[Json]


class Verdicts(BaseModel):
    verdicts: list[ItemVerdict]


async def grade(state: State, request: Request) -> Response:
    """Grade each item as `Grader.grade` does. The verdicts are in the items' order."""
    settings = state.settings
    async with state.bodies.read(request, GradeRequest) as asked:
        if len(asked.items) > settings.largest_batch:
            raise HTTPException(
                413,
                f"A request may hold {settings.largest_batch:,} items, and not "
                f"{len(asked.items):,}. Send fewer, or raise --max-batch and --max-queue.",
            )
        timeout = asked.timeout or settings.timeout
        check_timeout(state, timeout)
        work = [
            Work(partial(_grade_item, state, item, timeout), digest(item, timeout), _may_run(item))
            for item in asked.items
        ]
        results = await state.queue.run(request, work)
    state.metrics.count_verdicts(results)
    return answer(b'{"verdicts":[%s]}' % b",".join(result.body for result in results))


def check_timeout(state: State, seconds: float) -> None:
    if not 0 < seconds <= (most := state.settings.max_timeout):
        raise HTTPException(
            400,
            f"A time limit may be {most:g} s at most, and not {seconds:g} s. Lower it, or raise "
            "the service's --max-timeout.",
        )


def _may_run(item: object) -> bool:
    return not isinstance(item, dict) or item.get("reference") in (None, "")


def _grade_item(state: State, item: object, timeout: float) -> Result:
    try:
        verdict = state.grading.grade(read_item(item), timeout)
    except FaultyItem as fault:
        verdict = fault.verdict
    return Result(verdict.outcome, encode(verdict_as_json(verdict)))
