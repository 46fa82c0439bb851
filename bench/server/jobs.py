"""The routes by which `bench run` uses the service as its sandbox. Both must be one release."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import isfinite
from typing import Any

from pydantic import BaseModel, TypeAdapter
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from bench.core import sandbox
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Disconnected, Job, Sandbox
from bench.runner.grading.items import FaultyItem
from bench.sandbox.pool import is_lack
from bench.sandbox.servers.service import verdict_as_json
from bench.scorers.side_files import read_files
from bench.scorers.toolchains import PYTHON, TOOLCHAINS
from bench.server.bodies import answer, encode
from bench.server.grade import check_timeout
from bench.server.state import State
from bench.server.work import Result, Work

_READERS: dict[str, TypeAdapter[Job]] = {
    kind.__name__: TypeAdapter(kind)
    for kind in (
        *(sandbox.Probe, sandbox.PythonTests, sandbox.OneModuleTests, sandbox.PythonCases),
        *(sandbox.PythonStdio, sandbox.CommandStdio, sandbox.Program),
    )
}


class _ForSandbox(BaseModel):
    language: str


class _ForJob(_ForSandbox):
    kind: str
    job: dict[str, Any]


async def describe(state: State, request: Request) -> Response:
    config = state.grading.sandbox_config.model_dump(exclude={"tools_config"})
    async with state.bodies.read(request, _ForSandbox) as asked:
        return await _with_pool(
            state, request, asked, lambda pool: {"sandbox": pool.describe(), "config": config}
        )


async def run_job(state: State, request: Request) -> Response:
    async with state.bodies.read(request, _ForJob) as asked:
        job = _read_job(asked)
        check_timeout(state, job.cpu_seconds)
        return await _with_pool(state, request, asked, lambda pool: verdict_as_json(pool.run(job)))


def _read_job(asked: _ForJob) -> Job:
    try:
        job = _READERS[asked.kind].validate_python(asked.job)
        read_files(asked.job.get("files"), ())
        if not (isfinite(job.budget) and job.budget > 0):
            raise ValueError("its time is not a positive number")
    except (LookupError, ValueError) as error:
        fault = f"That is not a job of this release of bench: {error!s:.300}"
        raise HTTPException(400, fault) from None
    # Whatever its tests do to their process must not reach another client's job.
    return replace(job, reuses_process=False)


async def _with_pool(
    state: State, request: Request, asked: _ForSandbox, use: Callable[[Sandbox], Json]
) -> Response:
    if asked.language not in (PYTHON, *TOOLCHAINS):
        raise HTTPException(400, f"There is no sandbox for {asked.language[:40]!r}.")
    (result,) = await state.queue.run(request, [Work(partial(_use, state, asked.language, use))])
    return answer(result.body)


def _use(state: State, language: str, use: Callable[[Sandbox], Json]) -> Result:
    try:
        found = use(state.grading.pool(language))
    except FaultyItem as fault:
        raise HTTPException(400, fault.cause) from None
    except Disconnected as error:
        raise BenchError(str(error)) from None
    except AttemptError as error:
        found = {"error": str(error)}
    except BenchError as error:
        if not is_lack(error):
            raise
        found = {"lacking": str(error)}
    return Result(found.get("outcome", Outcome.ERROR), encode(found))
