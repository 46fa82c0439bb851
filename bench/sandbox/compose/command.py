"""Finds and runs Docker Compose."""

import json
import os
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from bench.core.errors import AttemptError, InputError
from bench.core.records import Json
from bench.sandbox import forks
from bench.sandbox.engine import command_line

_ANSWER_SECONDS = 60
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


def read(files: Sequence[Path], folder: Path, variables: Mapping[str, str]) -> Json:
    """The files merged, with `variables` filled in, and every field in its longest form."""
    options = [f"--file={file}" for file in files] + [f"--project-directory={folder}"]
    command = [*find(), "--project-name=task", *options, "config", "--format=json"]
    done = subprocess.run(
        command,
        env={**variables, **command_line.variables_to_start()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
        timeout=_ANSWER_SECONDS,
    )
    if done.returncode:
        raise InputError(f"Docker Compose cannot read it: {_last_line(done.stderr)}. Mend it.")
    model: Json = json.loads(done.stdout)
    return model


def up(name: str, model: Json, variables: Mapping[str, str], seconds: float) -> None:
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
        try:
            printed = process.communicate(timeout=seconds)[1]
        except subprocess.TimeoutExpired:
            project.close()
            process.communicate()
            raise AttemptError(
                f"The task's services were not up in {seconds:g} s. Raise build_timeout_sec."
            ) from None
    if process.returncode:
        raise AttemptError(f"The task's services did not start: {_last_line(printed)}.")


def _last_line(printed: bytes) -> str:
    return printed.decode(errors="replace").strip().rpartition("\n")[2].strip(" .")[:500]
