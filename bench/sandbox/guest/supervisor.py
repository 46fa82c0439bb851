"""Process 1 of a sandbox: forks the examiner, and a candidate whenever the examiner asks.

The kernel drops signals that are sent to process 1 from inside its namespace, and a process that
is not dumpable cannot be traced or have its memory and descriptors opened through /proc.

After a fork, the first write to each page of memory is a fault, and those faults are most of
what an attempt costs. So this process stays small, and does as little as it can between forks.
"""

from __future__ import annotations

import _socket as socket  # `socket` would add half a megabyte to every fork.
import contextlib
import ctypes
import os
import signal
from typing import Any, NoReturn, cast

from . import candidate, control, wire
from .limits import confine
from .warm_up import warm_up

_EXAMINERS_IMPORT = ("ast", "importlib.util", "pickle", "select")
_PR_SET_DUMPABLE = 4
_ONE_SECOND = bytes((ctypes.c_long * 2)(1, 0))  # A struct timeval.

_libc = ctypes.PyDLL(None)
# os.fork would also repair the state of other threads, of which there are none, and reseed
# `random`, which is meant to be fixed.
_bare_fork = getattr(_libc, "_Fork", _libc.fork)


def main(settings: dict[str, Any]) -> NoReturn:
    _settle_in(settings)
    control.reserve_descriptors()
    warm_up(_libc)
    wire.write(1, wire.pack({"status": "ready"}))
    while _serve_one_examiner(settings) == control.EXIT_FOR_A_FRESH_EXAMINER:
        _prepare_for_more_examiners()
    os._exit(0)


def _prepare_for_more_examiners() -> None:
    """Do once what each of them would. Not at the start, since it makes every fork dearer."""
    cast(Any, __spec__.loader).compile_all()
    for module in _EXAMINERS_IMPORT:
        __import__(module)


def _settle_in(settings: dict[str, Any]) -> None:
    if settings["isolated"] and not control.ISOLATED:
        raise SystemExit("the supervisor is not process 1: `python3` must not be a wrapper script")
    confine(settings)
    if _libc.prctl(_PR_SET_DUMPABLE, 0, 0, 0, 0):
        raise SystemExit("the supervisor cannot protect its memory: prctl failed")
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # These processes take turns, which is far cheaper on one core than across two. Only a pool
    # that fills every core is pinned, or several small pools would crowd onto the first cores.
    cores = sorted(os.sched_getaffinity(0))
    with contextlib.suppress(OSError):
        if settings.get("lanes", 1) % len(cores) == 0:
            os.sched_setaffinity(0, {cores[settings.get("lane", 0) % len(cores)]})
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    os.chdir(settings["scratch"][0])


def _serve_one_examiner(settings: dict[str, Any]) -> int | None:
    """Return the examiner's exit code, or None if it died."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    examiner = os.fork()
    if examiner == 0:
        try:
            ours.close()
            from .examiner import main as examine  # Here, to keep it out of every candidate.

            examine(control.Control(theirs), settings)
        finally:
            os._exit(1)
    theirs.close()
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, _ONE_SECOND)
    with contextlib.closing(ours):
        try:
            _obey(ours, examiner)
        except ConnectionError:
            return None
    status = os.waitpid(examiner, 0)[1]
    return os.WEXITSTATUS(status) if os.WIFEXITED(status) else None


def _obey(line: socket.socket, examiner: int) -> None:
    """Carry out the examiner's requests until it hangs up."""
    fd = line.fileno()
    while True:
        try:
            request = os.read(fd, 1)
        except BlockingIOError:
            _exit_if_stopped(examiner)
            continue
        if not request:
            return
        if request == control.SPAWN:
            pid = _bare_fork()
            if pid == 0:
                try:
                    if not control.ISOLATED:
                        os.setsid()
                    candidate.main(line)
                finally:
                    os._exit(1)
            if pid < 0:
                os._exit(1)
            os.write(fd, control.SPAWN + b"%d" % pid)
            os.write(fd, control.STATUS + b"%d" % _wait_for(pid, examiner))
        elif request == control.REAP:
            _reap(examiner)
            os.write(fd, control.REAP + b"0")
        # Anything else was meant for a candidate that was killed before it could read it.


def _wait_for(pid: int, examiner: int) -> int:
    while True:
        changed, status = os.waitpid(-1, os.WUNTRACED)
        if changed == examiner:
            _give_up(status, pid)
        if changed == pid and not os.WIFSTOPPED(status):
            return status


def _exit_if_stopped(examiner: int) -> None:
    """A process that outlived its candidate may have stopped the examiner before the sweep."""
    change = os.waitid(os.P_PID, examiner, os.WSTOPPED | os.WEXITED | os.WNOHANG | os.WNOWAIT)
    if change and change.si_code > os.CLD_DUMPED:
        os._exit(1)


def _reap(examiner: int) -> None:
    while changed := os.waitpid(-1, os.WNOHANG | os.WUNTRACED)[0]:
        if changed == examiner:
            os._exit(1)


def _give_up(examiner_status: int, pid: int) -> NoReturn:
    """The examiner was lost during an attempt. Answer for it, and end the sandbox."""
    os.kill(pid, signal.SIGKILL)
    if os.WIFSIGNALED(examiner_status) and os.WTERMSIG(examiner_status) in control.TIMER_SIGNALS:
        verdict = {"status": "timeout", "explanation": "the tests ran out of time"}
    else:
        verdict = {"status": "failed", "explanation": "the program brought down its tests"}
    with contextlib.suppress(OSError):
        wire.write(1, wire.pack({**verdict, "retiring": True}))
    os._exit(0)
