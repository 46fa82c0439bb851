"""This machine's git, with its libraries, for a container whose image has none."""

import shutil
import sys
from functools import cache
from pathlib import Path

from bench.sandbox.guest.files import FILE, FOLDER, Entry
from bench.sandbox.images.host_python import shared_libraries

HOME = "/opt/bench-git"
COMMAND = "/usr/local/bin/git"


def can_be_lent() -> bool:
    return sys.platform == "linux" and _program() is not None


def _program() -> str | None:
    # The system's own comes first, since another may be a script that starts one.
    return shutil.which("git", path="/usr/bin:/bin") or shutil.which("git")


@cache
def entries() -> dict[str, list[Entry]]:
    """By where they go. It starts with its own loader, so the image's C library does not matter."""
    program = Path(str(_program()))
    libraries = list(map(Path, shared_libraries([program])))
    loader = next((file.name for file in libraries if file.name.startswith("ld-")), None)
    start = f"{HOME}/{loader} --library-path {HOME} " if loader else ""
    script = f'#!/bin/sh\nGIT_PAGER=cat exec {start}{HOME}/git "$@"\n'
    files = {"git": program} | {file.name: file for file in libraries}
    copies = [Entry(f"/{name}", FILE, 0o755, content=f.read_bytes()) for name, f in files.items()]
    return {
        HOME: [Entry("", FOLDER, 0o755), *copies],
        COMMAND: [Entry("", FILE, 0o755, content=script.encode())],
    }
