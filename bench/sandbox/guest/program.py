"""The job that compiles and runs a program with its tests inside, in any language."""

from __future__ import annotations

from typing import Any, Callable

from . import launch, verdicts
from .watch import MAX_OUTPUT_BYTES, Candidate, Ended, describe_exit
from .whole_runs import NotBuilt, Runner


def run(job: dict[str, Any], spawn: Callable[[], Candidate]) -> dict[str, Any]:
    runner = Runner(spawn, job["files"])
    try:
        runner.build(job)
        if job["compile"]:
            for source in job["files"]:  # They hold the tests.
                del runner.files[source]
        ran = runner.run(launch.run_command, [job["command"], False], job["cpu_seconds"])
    except NotBuilt as failure:
        return failure.verdict
    except Ended as ended:
        return verdicts.stopped(ended)

    verdict, stderr = {"status": "passed"}, ran.stderr.replace(job["proof"], "")
    if ran.status:
        verdict = verdicts.failed(f"the program {describe_exit(ran.status)}", traceback=stderr)
    elif job["proof"] not in ran.stdout:
        verdict = verdicts.failed("the program ended before its tests did", traceback=stderr)
    return {**verdict, "output": ran.stdout.replace(job["proof"], "").strip()[:MAX_OUTPUT_BYTES]}
