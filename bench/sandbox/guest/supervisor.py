"""Process 1 of a sandbox: starts the first fork server and the examiner, and then only waits.

The kernel drops signals that are sent to process 1 from inside its namespace. A process that is
not dumpable, as this one and its forks are not, cannot be traced or opened through /proc.
"""

from __future__ import annotations

import _socket as socket  # `socket` would add half a megabyte to every fork.
import contextlib
import os
import signal
from typing import Any, Callable, NoReturn

from . import control, fork_server, libc, wire
from .limits import confine
from .warm_up import warm_up


def main(settings: dict[str, Any]) -> NoReturn:
    _settle_in(settings)
    control.reserve_descriptors()
    warm_up()
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    server = _start(lambda: fork_server.main(theirs), without=ours)
    theirs.close()
    under_way = control.UnderWay()  # After that fork, so that no candidate shares it.

    def examine() -> NoReturn:
        from . import examiner  # Here, to keep it out of every candidate.

        examiner.main(control.Control(ours, server, under_way), settings)

    _outlive(_start(examine), under_way)


def _settle_in(settings: dict[str, Any]) -> None:
    if settings["isolated"] and not control.ISOLATED:
        raise SystemExit("the supervisor is not process 1: `python3` must not be a wrapper script")
    confine(settings)
    if not (libc.set_dumpable(False) and libc.adopt_orphans(False)):
        raise SystemExit("the supervisor cannot protect its memory or watch its forks (prctl)")
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # These processes take turns, which is far cheaper on one core than across two. Only a pool
    # that fills every core is pinned, or several small pools would crowd onto the first cores.
    cores = sorted(os.sched_getaffinity(0))
    with contextlib.suppress(OSError):
        if settings.get("lanes", 1) % len(cores) == 0:
            os.sched_setaffinity(0, {cores[settings.get("lane", 0) % len(cores)]})
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    os.chdir(settings["scratch"][0])


def _start(work: Callable[[], NoReturn], without: socket.socket | None = None) -> int:
    pid = os.fork()
    if pid == 0:
        try:
            if without:
                without.close()
            work()
        finally:
            os._exit(1)
    return pid


def _outlive(examiner: int, under_way: control.UnderWay) -> NoReturn:
    """End the sandbox with the examiner. If that is struck down during a job, answer for it."""
    while True:
        changed, status = os.waitpid(-1, os.WUNTRACED)
        if changed == examiner:
            break
    if under_way.job and not os.WIFEXITED(status):
        verdict = {**control.struck_down(status), "id": under_way.job, "retiring": True}
        with contextlib.suppress(OSError):
            wire.write(1, wire.pack(verdict))
    if not control.ISOLATED:  # No namespace ends with this process.
        if under_way.candidate:
            control.kill(under_way.candidate)
            control.kill(-under_way.candidate)
        control.kill(-os.getpid())
    os._exit(0)
