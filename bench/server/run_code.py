"""`POST /run_code`: SandboxFusion's route, which runs a program and returns what it printed."""

import base64
import re
import sys
from functools import partial
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import Request
from starlette.responses import Response

from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json, Outcome
from bench.core.sandbox import Execute, Verdict
from bench.runner.grading.items import FaultyItem
from bench.sandbox.pool import is_lack
from bench.scorers.side_files import read_files
from bench.scorers.toolchains import PYTHON, TOOLCHAINS, Steps
from bench.server.bodies import answer, encode
from bench.server.state import State
from bench.server.work import Result, Work

_SCRIPTS = {
    "python": Steps("solution.py", (), ("python3", "solution.py")),
    "pytest": Steps("test_main.py", (), ("python3", "-m", "pytest", "test_main.py")),
    "bash": Steps("main.sh", (), ("bash", "main.sh")),
}
_TOOLCHAIN_OF = {"cpp": "cpp", "java": "java", "nodejs": "javascript", "go": "go", "rust": "rust"}
# The slowest of the many imports that verl puts before a function, which are then paid once.
_CONTEST_IMPORT = "from statistics import *"
_WORKING_FOLDER = "/tmp/"
_LEAST_MEMORY_BYTES = 16 << 20


class RunCodeRequest(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    code: str = Field(examples=["print(input()[::-1])"])
    language: str = Field(examples=["python"], description=", ".join([*_SCRIPTS, *_TOOLCHAIN_OF]))
    stdin: str | None = Field(default=None, examples=["olleh"])
    compile_timeout: float = Field(default=10, gt=0)
    run_timeout: float = Field(default=10, gt=0)
    memory_limit_MB: int | None = Field(default=-1, description="-1 is the service's own limit.")
    files: dict[str, str | None] = Field(default={}, examples=[{}], description="In base64.")
    fetch_files: list[str] = Field(default=[], examples=[[]])


class CommandRunResult(BaseModel):
    status: Literal["Finished", "TimeLimitExceeded"]
    execution_time: float
    return_code: int | None
    stdout: str
    stderr: str


class RunCodeResponse(BaseModel):
    status: Literal["Success", "Failed", "SandboxError"]
    message: str
    compile_result: CommandRunResult | None
    run_result: CommandRunResult | None
    executor_pod_name: None
    files: dict[str, str]


async def run_code(state: State, request: Request) -> Response:
    """Run a program once, as SandboxFusion does. A limit above the service's is lowered to it."""
    async with state.bodies.read(request, RunCodeRequest) as asked:
        (result,) = await state.queue.run(request, [Work(partial(_run, state, asked))])
    return answer(result.body)


def _run(state: State, asked: RunCodeRequest) -> Result:
    try:
        job = _job(state, asked)
        verdict = state.grading.pool(_TOOLCHAIN_OF.get(asked.language, PYTHON)).run(job)
    except FaultyItem as fault:
        return _refusal(fault.cause)
    except (AttemptError, ValueError) as error:
        return _refusal(str(error))
    except BenchError as error:
        if not is_lack(error):
            state.note_failure(error)
        return _refusal(str(error))
    steps = verdict.details if verdict.details.keys() & {"compile", "run"} else _lost(verdict)
    last = "run" if "run" in steps else "compile"
    is_lowered = getattr(asked, f"{last}_timeout") > state.settings.max_timeout
    message = ""
    if is_lowered and steps[last]["exit_code"] is None:
        message = (
            f"The time limit was the service's --max-timeout, {state.settings.max_timeout:g} s."
        )
    return Result(
        verdict.outcome, _response("Success" if verdict.passed else "Failed", message, steps)
    )


def _job(state: State, asked: RunCodeRequest) -> Execute:
    """Raises ValueError."""
    most_memory = state.grading.sandbox_config.memory
    wanted = (asked.memory_limit_MB or 0) << 20
    memory = min(max(wanted, _LEAST_MEMORY_BYTES), most_memory) if wanted > 0 else most_memory
    steps = _steps(asked.language, asked.code, memory)
    given = {_relative(name): text for name, text in asked.files.items() if text is not None}
    reserved = [steps.source, *(["main"] if steps.run == ("./main",) else [])]
    # A fork has some of the standard library's modules already.
    hides_a_module = any(re.split(r"[./]", name)[0] in sys.stdlib_module_names for name in given)
    return Execute(
        command=steps.run,
        compile=steps.compile,
        program=asked.code if asked.language == PYTHON and not hides_a_module else "",
        files={steps.source: asked.code},
        encoded_files={k: _base64(k, text) for k, text in read_files(given, reserved).items()},
        fetch=asked.fetch_files,
        stdin=asked.stdin or "",
        cpu_seconds=min(asked.run_timeout, state.settings.max_timeout),
        compile_seconds=min(asked.compile_timeout, state.settings.max_timeout),
        memory_bytes=memory if memory < most_memory else 0,
        preload=("bench_guest.contest_modules",) if _CONTEST_IMPORT in asked.code else (),
    )


def _steps(language: str, code: str, memory_bytes: int) -> Steps:
    if language in _SCRIPTS:
        return _SCRIPTS[language]
    if language not in _TOOLCHAIN_OF:
        known = ", ".join([*_SCRIPTS, *_TOOLCHAIN_OF])
        raise ValueError(f"This service cannot run {language[:40]!r}. It runs {known}.")
    source, compiler, run = TOOLCHAINS[_TOOLCHAIN_OF[language]].steps(code, memory_bytes)
    # Tests here are assertions within the program, which a contest judge's options would drop.
    if language == "java":
        run = (run[0], "-ea", *run[1:])
    elif language == "rust":
        compiler = (*compiler, "-Cdebug-assertions=on")
    elif language == "cpp" and "openssl/" in code:
        compiler = (*compiler, "-lssl", "-lcrypto")
    return Steps(source, compiler, run)


def _relative(name: str) -> str:
    return name.removeprefix(_WORKING_FOLDER)


def _base64(name: str, text: str) -> str:
    try:
        return base64.b64encode(base64.b64decode("".join(text.split()), validate=True)).decode()
    except ValueError:
        raise ValueError(f"the content of {name!r} in files must be base64") from None


def _lost(verdict: Verdict) -> Json:
    """For a program that ended or hung its whole sandbox."""
    exit_code = None if verdict.outcome is Outcome.TIMEOUT else -9
    stderr = f"Stopped: {verdict.explanation}.\n"
    return {"run": {"exit_code": exit_code, "seconds": 0.0, "stdout": "", "stderr": stderr}}


def _refusal(message: str) -> Result:
    return Result(Outcome.ERROR, _response("SandboxError", message, {}))


def _response(status: str, message: str, steps: Json) -> bytes:
    return encode(
        {
            "status": status,
            "message": message,
            "compile_result": _command_result(steps.get("compile")),
            "run_result": _command_result(steps.get("run")),
            "executor_pod_name": None,
            "files": steps.get("files", {}),
        }
    )


def _command_result(step: Json | None) -> Json | None:
    if not step:
        return None
    return {
        "status": "TimeLimitExceeded" if step["exit_code"] is None else "Finished",
        "execution_time": step["seconds"],
        "return_code": step["exit_code"],
        "stdout": step["stdout"],
        "stderr": step["stderr"],
    }
