"""Adds the slash that Docker's classic builder wants where a COPY has several sources.

BuildKit does without it, so published Dockerfiles leave it out.
"""

import json
import re

from bench.sandbox.images.heredocs import instructions, json_form

NO_SLASH = "with more than one source file"
"""In the classic builder's error."""

_COPY = re.compile(r"(?i)((?:COPY|ADD)\s+(?:--\S+\s+)*)(.+)")
_WILDCARD = re.compile(r"[*?\[]")


def with_slashes(dockerfile: str) -> str:
    return "\n".join(
        source if heredocs else _with_slash(line) or source
        for source, line, heredocs in instructions(dockerfile)
    )


def _with_slash(line: str) -> str | None:
    if not (copy := _COPY.fullmatch(line)):
        return None
    if not (paths := json_form(copy[2])):
        return f"{line}/" if _needs_slash(copy[2].split()) else None
    return copy[1] + json.dumps([*paths[:-1], f"{paths[-1]}/"]) if _needs_slash(paths) else None


def _needs_slash(paths: list[str]) -> bool:
    *sources, destination = paths
    if not sources or destination.rstrip("\"'").endswith("/"):
        return False
    # One pattern may also match one file, and give it a new name.
    return len(sources) > 1 or (destination == "." and bool(_WILDCARD.search(sources[0])))
