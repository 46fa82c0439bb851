"""Builds what Docker's classic builder cannot, through `docker buildx`."""

import os
import re
import subprocess
from functools import cache

from bench.sandbox.engine import command_line
from bench.sandbox.engine.connection import Client
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.heredocs import Plain

HOW_TO_INSTALL = "Install Docker's buildx plugin, or the package docker-buildx from conda-forge."

_OWN_FLAGS = re.compile(
    r"(?im)^[ \t]*(?:RUN|COPY|ADD)(?:\s|\\|--\S+)*?\s"
    r"(--(?:mount|network|security|chmod|link|parents|exclude|checksum))\b"
)


def needed_for(dockerfile: Plain) -> str | None:
    """What only BuildKit can build, if there is any."""
    if dockerfile.has_heredocs:
        return "a here-document of COPY with variables in it"
    return found[1] if (found := _OWN_FLAGS.search(dockerfile.text)) else None


def find(feature: str) -> list[str]:
    if found := command():
        return found
    raise ImageError(f"Its Dockerfile has {feature}, which needs BuildKit. {HOW_TO_INSTALL}")


def command() -> list[str]:
    """Empty if it is not installed."""
    return list(_find(os.environ.get("PATH", "")))


@cache
def _find(path: str) -> tuple[str, ...]:
    candidates = command_line.candidates("buildx", path)
    return next((one for one in candidates if command_line.output([*one, "version"])), ())


def build(api: Client, feature: str, arguments: list[str], seconds: float) -> str | None:
    """Returns the end of its output if it fails. Raises TimeoutExpired."""
    done = subprocess.run(
        [*find(feature), "build", "--load", "--progress=plain", *arguments],
        env=command_line.variables_to_reach(api),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
        timeout=seconds,
        check=False,
    )
    return done.stderr[-600:].strip() if done.returncode else None
