"""Runs as root in a container of ms-enclave, and has bench's guest carry out one job.

The server runs a script and returns what it printed, and wipes nothing. So each job gets a new
guest under a user of its own, and then all that this user left is removed.
"""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from typing import Any

HOME = "/bench-guest"
"""It holds this file, the guest's code and the settings. Only root can read it."""

_WRITABLE = ("/tmp", "/var/tmp", "/dev/shm", "/dev/mqueue", "/run/lock")
_NO_NEW_PRIVILEGES = 38


def run(job: bytes) -> None:
    """Print the guest's answer, or `null` if it gave none."""
    os.utime(HOME)  # The container ends once this is old.
    with open(f"{HOME}/settings") as file:
        settings = json.load(file)
    ctypes.CDLL(None).prctl(_NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    _clean_up_after(settings["user"])  # The last driver may have been stopped before it could.
    os.mkdir(settings["scratch"])
    os.chown(settings["scratch"], settings["user"], settings["user"])
    try:
        print(json.dumps(_answer(job, settings)))
    finally:
        _clean_up_after(settings["user"])


def _answer(job: bytes, settings: dict[str, Any]) -> object:
    ours, theirs = socket.socketpair()
    with tempfile.TemporaryFile(dir=HOME) as complaints, ours, ours.makefile("rb") as stream:
        with theirs:
            subprocess.Popen(
                [sys.executable, *settings["arguments"]],
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=complaints,
                env={**os.environ, **settings["environment"]},
                start_new_session=True,
            )

        def exchange(message: bytes) -> object:
            try:
                ours.sendall(message)
                text = stream.read(int.from_bytes(stream.read(4), "big"))
                return json.loads(text.decode("utf-8", "surrogatepass"))
            except (OSError, ValueError):
                return None

        with open(f"{HOME}/boot", "rb") as file:
            if not exchange(file.read()):
                complaints.seek(0)
                sys.exit(complaints.read().decode(errors="replace") or "the guest did not start")
        return exchange(job)


def _clean_up_after(user: int) -> None:
    if (child := os.fork()) == 0:
        with contextlib.suppress(OSError):
            os.setuid(user)
            os.kill(-1, 9)  # Only as that user, so it reaches none of the server's processes.
        os._exit(0)
    os.waitpid(child, 0)
    for folder in filter(os.path.isdir, _WRITABLE):
        for entry in os.scandir(folder):
            if entry.stat(follow_symlinks=False).st_uid == user:
                (shutil.rmtree if entry.is_dir(follow_symlinks=False) else os.unlink)(entry.path)
