"""Runs the programs that build an environment, so that none outlives bench."""

import atexit
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.packages.workshop import LONGEST_STEP_SECONDS

_running: set[subprocess.Popen[str]] = set()


def run(
    command: Sequence[str | Path],
    variables: Mapping[str, str],
    folder: Path | None = None,
    pass_fds: Sequence[int] = (),
) -> subprocess.CompletedProcess[str]:
    with subprocess.Popen(
        command,
        cwd=folder,
        env=variables,
        pass_fds=pass_fds,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,  # It gets no Ctrl-C, which would look like a failure of its own.
    ) as process:
        _running.add(process)
        try:
            printed = process.communicate(timeout=LONGEST_STEP_SECONDS)
        except subprocess.TimeoutExpired:
            raise too_slow() from None
        finally:
            process.kill()
            _running.discard(process)
    return subprocess.CompletedProcess(command, process.returncode, *printed)


def too_slow() -> ImageError:
    return ImageError(
        "A step in building the environment took over an hour. Check the network, and choose "
        "versions that have wheels."
    )


@atexit.register
def _end_all() -> None:
    """Builds run in threads that nothing waits for."""
    for process in _running.copy():
        process.kill()
