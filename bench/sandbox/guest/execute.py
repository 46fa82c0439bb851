"""The job that runs a program once and reports what it did, with no verdict on it."""

from __future__ import annotations

import binascii
import contextlib
import marshal
import os
import shutil
import time
from functools import partial
from typing import Any, Callable

from . import launch, verdicts
from .launch_python import PROGRAM_FILE, become_script, run_script
from .remote import Remote
from .watch import Candidate, Ended
from .whole_runs import USUAL_OUTPUT_BYTES, Runner

_MOST_FETCHED_BYTES = 16 << 20
_KILLED = -9
# A limit below this needs the launcher, which sees the peak of a program that has ended.
_FILLED_BETWEEN_TICKS = 256 << 20


def run(job: dict[str, Any], spawn: Callable[[], Candidate]) -> dict[str, Any]:
    runner = Runner(spawn, job["files"])
    runner.files.update((k, binascii.a2b_base64(v)) for k, v in job["encoded_files"].items())
    compiled = _compiled(job["program"]) if job["program"] else None
    tool = (job["compile"] or job["command"])[0]
    if not (compiled or shutil.which(tool)):
        return verdicts.missing(f"the command {tool}")

    def launched(launcher: Any, arguments: list[Any], seconds: float, memory: int = 0) -> int:
        return runner.launch(launcher, arguments, seconds, may_idle=False, memory_bytes=memory)[0]

    steps: dict[str, Any] = {}
    if job["compile"]:
        build = partial(
            launched, launch.run_command, [job["compile"], False], job["compile_seconds"]
        )
        steps["compile"] = _step(runner, build)
        if steps["compile"]["exit_code"] != 0:
            return {"status": "failed", "details": steps}
        runner.keep_built_files()
    limits = job["cpu_seconds"], job["memory_bytes"]
    if not compiled:
        start = partial(launched, launch.run_command, [job["command"], True], *limits)
    elif 0 < job["memory_bytes"] < _FILLED_BETWEEN_TICKS:
        start = partial(launched, run_script, [compiled, False], *limits)
    else:
        start = partial(_in_the_candidate, spawn, compiled, *limits)
    steps["run"] = _step(runner, start, job["stdin"])
    try:
        steps["files"] = _fetch(job["fetch"])
    except OverflowError as error:
        return {"status": "broken", "explanation": str(error)}
    return {"status": "passed" if steps["run"]["exit_code"] == 0 else "failed", "details": steps}


def _in_the_candidate(
    spawn: Callable[[], Candidate], compiled: list[bytes], seconds: float, memory_bytes: int
) -> int:
    """It spares a fork, which is half of a short program's time."""
    with contextlib.closing(spawn()) as candidate:
        remote = Remote(candidate, remember=False)
        request = remote.call_request(remote.helper(become_script), compiled)
        if memory_bytes:
            candidate.lower_memory_limit(memory_bytes)
        candidate.allow(seconds, may_idle=False)
        return candidate.until_exit(request)


def _compiled(program: str) -> list[bytes] | None:
    """None leaves it to a new interpreter, which reports the fault in its usual words."""
    try:
        return [marshal.dumps(compile(program, PROGRAM_FILE, "exec", dont_inherit=True))]
    except Exception:
        return None


def _step(runner: Runner, start: Callable[[], int], stdin: str = "") -> dict[str, Any]:
    """Its `exit_code` is None if the time ran out, and negative for a signal."""
    runner.lay_out(stdin)
    exit_code: int | None
    with open(launch.STDOUT, "x+b", 0) as stdout, open(launch.STDERR, "x+b", 0) as stderr:
        began, cause = time.monotonic(), ""
        try:
            status = start()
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
    if cause:
        complaints += f"\nStopped: {cause}.\n"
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
