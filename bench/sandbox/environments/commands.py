"""Turns the arguments of `exec` into what the shell in a sandbox takes."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Literal, NamedTuple

from bench.core.errors import AttemptError

KilledFor = Literal["time", "output"]

_LONGEST_ARGUMENT_BYTES = 131_000  # Linux takes 128 KiB in one argument or variable.
_PART_BYTES = 1 << 16
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# A variable of bash cannot hold NUL, and bash uses the last two as marks of its own.
_ESCAPES = {b"\\": rb"\\", b"\0": rb"\x00", b"\x01": rb"\x01", b"\x7f": rb"\x7f"}


class Command(NamedTuple):
    script: str
    """Evaluated in a fork of the shell, so it is on no command line and changes no later call."""
    seconds: float
    input: Sequence[bytes] = ()
    """From `escaped`."""
    most_output_bytes: int | None = None


class Finished(NamedTuple):
    status: int
    output: bytes
    killed_for: KilledFor | None


def last_line(output: bytes) -> str:
    """Where a command that failed usually says why."""
    return output[-300:].decode(errors="replace").strip().rpartition("\n")[2]


def source_of(module: ModuleType) -> str:
    """For a module that a sandbox runs with `python3 -c`."""
    return Path(str(module.__file__)).read_text(encoding="utf-8")


def script(
    command: str, variables: Mapping[str, str], folder: str, *, needs_folder: bool = False
) -> str:
    """Without `needs_folder` it runs even if an earlier command removed the folder."""
    _check("The command", command, "Upload it as a file, and run that.")
    _check("The working folder", folder, "Choose another.")
    lines = [f"cd -- {shlex.quote(folder)} " + ("|| exit" if needs_folder else "2>/dev/null")]
    for name, value in variables.items():
        if not _NAME.fullmatch(name):
            raise AttemptError(f"{name!r} cannot name a variable. Use letters, digits and `_`.")
        _check(f"The variable {name}", f"{name}={value}", "Pass it in a file.")
        lines.append(f"export {name}={shlex.quote(value)}")
    return "\n".join([*lines, f'exec -a bash "$BASH" -c -- {shlex.quote(command)}'])


def _check(what: str, text: str, fix: str) -> None:
    if "\0" in text:
        raise AttemptError(f"{what} holds a NUL character, which Linux cannot pass on. {fix}")
    if len(text.encode(errors="replace")) > _LONGEST_ARGUMENT_BYTES:
        raise AttemptError(f"{what} is longer than {_LONGEST_ARGUMENT_BYTES:,} bytes. {fix}")


def escaped(data: bytes, memory_bytes: int) -> list[bytes]:
    """Standard input in parts, as `printf %b` reads them. The sandbox holds them in its memory."""
    parts, room = [], memory_bytes // 3
    for start in range(0, len(data), _PART_BYTES):
        part = data[start : start + _PART_BYTES]
        for byte, escape in _ESCAPES.items():
            part = part.replace(byte, escape)
        parts.append(part)
        room -= len(part)
        if room < 0:
            raise AttemptError(
                f"{len(data):,} bytes are too many to send into a sandbox with "
                f"{memory_bytes >> 20} MB of memory. Raise sandbox_config.memory."
            )
    return parts
