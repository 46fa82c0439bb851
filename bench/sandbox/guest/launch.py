"""In a candidate: runs one whole program, with files as its standard input and output.

A program can reach this process, so it is given no expected output and decides nothing.
"""

from __future__ import annotations

import os
import resource
import select
import signal
from typing import Callable, NoReturn, Tuple

from . import limits

STDIN, STDOUT = ".stdin", ".stdout"
"""The examiner makes these files. They have no names by the time that the program starts."""
STDERR = ".bench-stderr"
"""Where the examiner makes this one too, it gets all of standard error."""

Ending = Tuple[int, str, float]
"""The wait status, standard error and seconds of CPU."""

_MAX_STDERR_BYTES = 4096
_CHUNK_BYTES = 1 << 16
_POLL_SECONDS = 0.02


def run_command(most_output: int, words: list[str], as_judged: bool) -> Ending:
    def become() -> NoReturn:
        if as_judged:
            limits.make_room_for_stacks()
        limits.restore_signals()
        os.execvp(words[0], words)

    return run(become, most_output)


def run(become: Callable[[], None], most_output: int) -> Ending:
    stdin, stdout = os.open(STDIN, os.O_RDONLY), os.open(STDOUT, os.O_WRONLY)
    os.unlink(STDIN)
    os.unlink(STDOUT)
    stderr, their_stderr = os.pipe()
    if os.path.exists(STDERR):
        os.close(their_stderr)
        their_stderr = os.open(STDERR, os.O_WRONLY)
        os.unlink(STDERR)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
    pid = os.fork()
    if pid == 0:
        try:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
            for target, fd in enumerate((stdin, stdout, their_stderr)):
                os.dup2(fd, target)
            os.closerange(3, their_stderr + 1)
            become()
        finally:
            os._exit(127)
    os.close(their_stderr)
    complaints = _wait(pid, stdout, stderr, most_output)
    _, status, used = os.wait4(pid, 0)
    # A brief program can come and go between two of the examiner's looks at its memory.
    if used.ru_maxrss << 10 > (most := resource.getrlimit(resource.RLIMIT_DATA)[0]):
        raise MemoryError(f"the program used more than {most >> 20} MB")
    return status, complaints.decode(errors="replace"), used.ru_utime + used.ru_stime


def _wait(pid: int, stdout: int, stderr: int, most_output: int) -> bytearray:
    """Until the program ends, which one that prints too much is made to. Returns its `stderr`."""
    complaints, is_open = bytearray(), True
    while True:
        has_ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None
        if is_open and select.select([stderr], [], [], 0 if has_ended else _POLL_SECONDS)[0]:
            chunk = os.read(stderr, _CHUNK_BYTES)
            is_open = bool(chunk)
            complaints += chunk
            # The first error of a compiler and the last line of a traceback are what matters.
            del complaints[_MAX_STDERR_BYTES // 2 : -_MAX_STDERR_BYTES // 2]
        elif not (is_open or has_ended):
            signal.sigtimedwait([signal.SIGCHLD], _POLL_SECONDS)
        if has_ended:  # A process that it left behind may hold the pipe for ever.
            return complaints
        if os.fstat(stdout).st_size > most_output:
            os.kill(pid, signal.SIGKILL)
