"""Finds and runs Docker Compose."""

import json
import os
import re
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from bench.core.errors import AttemptError, InputError
from bench.core.records import Json
from bench.paths import temporary_folder
from bench.sandbox import forks
from bench.sandbox.engine import command_line
from bench.sandbox.gate import stopped

_ANSWER_SECONDS = 60
_CHECK_SECONDS = 0.1
_INTERPOLATED = re.compile(r"(?!COMPOSE_)[A-Za-z_]\w*", re.ASCII)  # The others would steer Compose.
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "$": "$$", "\n": r"\n", "\r": r"\r"})
# The project is read from the first line. Compose is killed when the rest ends, as with bench.
_WITH_BENCH = """
IFS= read -r project
exec 3<&0
{ read -r _ <&3; kill -KILL 0; } >/dev/null 2>&1 &
printf %s "$project" | "$@"
"""


def find() -> list[str]:
    if found := _find(os.environ.get("PATH", "")):
        return list(found)
    raise InputError(
        "It needs Docker Compose 2 or later, as `docker compose` or `docker-compose`. "
        "Install Docker's Compose plugin, or the package docker-compose from conda-forge."
    )


@cache
def _find(path: str) -> tuple[str, ...]:
    # An old one, which was written in Python, may come before a new one.
    for command in command_line.candidates("compose", path):
        version = command_line.output([*command, "version", "--short"])
        if version and not version.startswith("1."):  # conda-forge's calls itself "dev".
            return command
    return ()


def read(defaults: Json, file: Path, variables: Mapping[str, str]) -> Json:
    """`file` laid over `defaults`, with `variables` filled in and every field in its long form."""
    with temporary_folder() as scratch:
        base, values = Path(scratch, "defaults.json"), Path(scratch, "values.env")
        base.write_text(json.dumps(defaults))
        # Not in the process's own variables, where a task's LD_PRELOAD would take effect.
        values.write_text(_as_env_file(variables), encoding="utf-8", errors="replace")
        own_values = [path for path in [file.with_name(".env")] if path.is_file()]
        options = [f"--env-file={path}" for path in (*own_values, values)]
        options += [f"--file={base}", f"--file={file}", f"--project-directory={file.parent}"]
        try:
            done = subprocess.run(
                [*find(), "--project-name=task", *options, "config", "--format=json"],
                env=command_line.variables_to_start(),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=False,
                timeout=_ANSWER_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError("Docker Compose did not finish reading it. Simplify it.") from None
    if done.returncode:
        raise InputError(f"Docker Compose cannot read it: {_last_line(done.stderr)}. Mend it.")
    model: Json = json.loads(done.stdout)
    return model


def _as_env_file(variables: Mapping[str, str]) -> str:
    usable = (name for name in variables if _INTERPOLATED.fullmatch(name))
    return "".join(f'{name}="{variables[name].translate(_ESCAPES)}"\n' for name in usable)


def up(
    name: str,
    model: Json,
    variables: Mapping[str, str],
    seconds: float,
    is_stopping: Callable[[], bool],
) -> None:
    """Return once every service runs and, if it has a health check, is healthy."""
    arguments = [f"--project-name={name}", "--file=-", "up", "--wait", "--no-build"]
    reader, writer = os.pipe()
    with open(writer, "wb") as project:
        with forks.postponed(), open(reader, "rb") as stdin:
            forks.withhold(project)
            process = subprocess.Popen(
                ["sh", "-c", _WITH_BENCH, "sh", *find(), *arguments],
                stdin=stdin,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=variables,
                cwd="/",  # Away from any .env file.
                start_new_session=True,
            )
        with suppress(BrokenPipeError):
            project.write(json.dumps(model).encode() + b"\n")
            project.flush()
        printed = _errors_of(process, seconds, is_stopping)
    if printed is None:
        process.communicate()
        if is_stopping():
            raise stopped()
        raise AttemptError(
            f"The task's services were not up in {seconds:g} s. Raise build_timeout_sec."
        )
    if process.returncode:
        raise AttemptError(f"The task's services did not start: {_last_line(printed)}.")


def _errors_of(
    process: subprocess.Popen[bytes], seconds: float, is_stopping: Callable[[], bool]
) -> bytes | None:
    """None if it has not ended."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not is_stopping():
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=_CHECK_SECONDS)[1]
    return None


def _last_line(printed: bytes) -> str:
    return printed.decode(errors="replace").strip().rpartition("\n")[2].strip(" .")[:500]
