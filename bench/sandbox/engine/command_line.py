"""Runs the plugins of the `docker` command, for what the engine's API alone cannot do."""

import os
import shutil
import subprocess
from collections.abc import Iterator

from bench.sandbox.engine.connection import Client

_ANSWER_SECONDS = 30


def candidates(plugin: str, path: str) -> Iterator[tuple[str, ...]]:
    """The ways to run it that might work: through `docker`, or as a program on `path`."""
    if docker := shutil.which("docker", path=path):
        yield docker, plugin
    for folder in filter(None, path.split(os.pathsep)):
        if program := shutil.which(f"docker-{plugin}", path=folder):
            yield (os.path.abspath(program),)


def output(command: list[str]) -> str:
    """Empty if it fails."""
    try:
        return subprocess.check_output(
            command,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_ANSWER_SECONDS,
            errors="replace",
        )
    except (OSError, subprocess.SubprocessError):
        return ""


def variables_to_start() -> dict[str, str]:
    """Only what a plugin needs to be found, since a Compose file can read any variable."""
    names = ("PATH", "HOME", "DOCKER_CONFIG")
    return {name: os.environ[name] for name in names if name in os.environ}


def variables_to_reach(api: Client) -> dict[str, str]:
    """What a plugin needs in order to use the same engine as `api`."""
    passed = (name for name in os.environ if name.startswith(("DOCKER_", "SSH_AUTH_SOCK")))
    variables = variables_to_start() | {name: os.environ[name] for name in passed}
    if api.base_url_given:
        variables.pop("DOCKER_CONTEXT", None)
        variables["DOCKER_HOST"] = api.base_url_given
    if "DOCKER_CERT_PATH" in variables and api.base_url.startswith("https:"):
        variables["DOCKER_TLS_VERIFY"] = "1"
    return variables
