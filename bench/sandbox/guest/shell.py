"""Turns a sandbox into an agent's: its first process becomes the shell that runs commands."""

from __future__ import annotations

import os
from typing import Any, NoReturn

from . import container, wire
from .limits import confine, restore_signals


def main(settings: dict[str, Any]) -> NoReturn:
    confine(settings)
    os.chdir(settings["scratch"][0])
    restore_signals()
    wire.write(1, wire.pack(container.ready_message(settings)))
    try:
        os.execvp(settings["command"][0], settings["command"])
    except OSError as error:
        raise SystemExit(f"bash cannot be run: {error.strerror}") from None
