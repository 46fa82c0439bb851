"""The job that runs a program once and reports what it did, with no verdict on it."""

from __future__ import annotations

import binascii
import contextlib
import marshal
import os
import shutil
import time
from typing import Any, Callable

from . import launch, verdicts
from .launch_python import PROGRAM_FILE, run_script
from .watch import Candidate, Ended
from .whole_runs import USUAL_OUTPUT_BYTES, Runner

_MOST_FETCHED_BYTES = 16 << 20
_KILLED = -9


def run(job: dict[str, Any], spawn: Callable[[], Candidate]) -> dict[str, Any]:
    runner = Runner(spawn, job["files"])
    runner.files.update((k, binascii.a2b_base64(v)) for k, v in job["encoded_files"].items())
    compiled = _compiled(job["program"]) if job["program"] else None
    tool = (job["compile"] or job["command"])[0]
    if not (compiled or shutil.which(tool)):
        return verdicts.missing(f"the command {tool}")
    steps: dict[str, Any] = {}
    if job["compile"]:
        arguments = [job["compile"], False]
        steps["compile"] = _step(runner, launch.run_command, arguments, job["compile_seconds"])
        if steps["compile"]["exit_code"] != 0:
            return {"status": "failed", "details": steps}
        runner.keep_built_files()
    launcher: Callable[..., launch.Ending] = run_script if compiled else launch.run_command
    arguments = [compiled, False] if compiled else [job["command"], True]
    steps["run"] = _step(
        runner, launcher, arguments, job["cpu_seconds"], job["stdin"], job["memory_bytes"]
    )
    try:
        steps["files"] = _fetch(job["fetch"])
    except OverflowError as error:
        return {"status": "broken", "explanation": str(error)}
    return {"status": "passed" if steps["run"]["exit_code"] == 0 else "failed", "details": steps}


def _compiled(program: str) -> list[bytes] | None:
    """None leaves it to a new interpreter, which reports the fault in its usual words."""
    try:
        return [marshal.dumps(compile(program, PROGRAM_FILE, "exec", dont_inherit=True))]
    except Exception:
        return None


def _step(
    runner: Runner,
    launcher: Callable[..., launch.Ending],
    arguments: list[Any],
    seconds: float,
    stdin: str = "",
    memory_bytes: int = 0,
) -> dict[str, Any]:
    """Its `exit_code` is None if the time ran out, and negative for a signal."""
    runner.lay_out(stdin)
    exit_code: int | None
    with open(launch.STDOUT, "x+b", 0) as stdout, open(launch.STDERR, "x+b", 0) as stderr:
        began, cause = time.monotonic(), ""
        try:
            status = runner.launch(
                launcher, arguments, seconds, may_idle=False, memory_bytes=memory_bytes
            )[0]
            exit_code = os.WEXITSTATUS(status) if os.WIFEXITED(status) else -os.WTERMSIG(status)
        except Ended as ended:
            exit_code, cause = (None, "") if ended.status == "timeout" else (_KILLED, str(ended))
        spent = time.monotonic() - began
        if os.fstat(stdout.fileno()).st_size > USUAL_OUTPUT_BYTES:
            exit_code, cause = (
                _KILLED,
                f"the program printed more than {USUAL_OUTPUT_BYTES >> 20} MB",
            )
        printed, complaints = _start_of(stdout.fileno()), _start_of(stderr.fileno())
    complaints += f"\nStopped: {cause}.\n" if cause else ""
    return {"exit_code": exit_code, "seconds": spent, "stdout": printed, "stderr": complaints}


def _start_of(file: int) -> str:
    size = min(os.fstat(file).st_size, USUAL_OUTPUT_BYTES)
    return os.pread(file, size, 0).decode(errors="replace")


def _fetch(names: list[str]) -> dict[str, str]:
    """A link must not lead this process to what only it may read."""
    found, room = {}, _MOST_FETCHED_BYTES
    for name in names:
        with contextlib.suppress(OSError, ValueError, RecursionError):
            path = os.path.realpath(name)
            if not (path.startswith(os.getcwd() + "/") and os.path.isfile(path)):
                continue
            with open(path, "rb") as file:
                content = file.read(room + 1)
            if (room := room - len(content)) < 0:
                raise OverflowError(f"the files to fetch exceed {_MOST_FETCHED_BYTES >> 20} MB")
            found[name] = binascii.b2a_base64(content, newline=False).decode()
    return found
