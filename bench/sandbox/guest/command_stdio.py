"""The job that compiles a program in any language, and runs it once for each case."""

from __future__ import annotations

from typing import Any, Callable

from . import launch, verdicts
from .judging import Judge, room_for_large_values
from .watch import Candidate
from .whole_runs import NotBuilt, Runner


@room_for_large_values()
def run(job: dict[str, Any], spawn: Callable[[], Candidate]) -> dict[str, Any]:
    try:
        judge = Judge(job)
    except Exception as error:
        return verdicts.broken(error)
    runner = Runner(spawn, job["files"])
    try:
        runner.build(job)
    except NotBuilt as failure:
        return judge.without_running(failure.verdict)
    return judge.verdict(runner, launch.run_command, job["command"], True)
