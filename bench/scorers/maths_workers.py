"""math-verify in processes of its own, since nothing else can stop a thread at work on 8^8^8^8."""

import atexit
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from queue import LifoQueue

from bench.core.errors import AttemptError, BenchError
from bench.sandbox import forks
from bench.sandbox.providers.local import usable_cores

_KEPT_VARIABLES = ("PYTHON", "LD_LIBRARY_PATH", "HOME", "SYSTEMROOT")
_MOST_WORKERS = 8


def ask(answer: str, gold: str, cpu_seconds: float) -> tuple[bool, str] | None:
    """Whether they are equal, and the answer's form. None if the time ran out."""
    idle = _idle
    worker = idle.get()
    try:
        return worker.ask(answer, gold, cpu_seconds)
    finally:
        idle.put(worker)


class _Worker:
    """It starts on first use."""

    def __init__(self) -> None:
        self._owner = os.getpid()
        self._process: subprocess.Popen[str] | None = None
        atexit.register(self._stop)

    def ask(self, answer: str, gold: str, cpu_seconds: float) -> tuple[bool, str] | None:
        if not self._process or self._process.poll() is not None:
            self._process = _start()
        process = self._process
        assert process.stdin
        assert process.stdout
        try:
            with suppress(BrokenPipeError):
                print(json.dumps([answer, gold, cpu_seconds]), file=process.stdin, flush=True)
            line = process.stdout.readline()
        except BaseException:  # The next question would get this one's answer.
            self._stop()
            raise
        if line.startswith("Timeout"):
            self._stop()
            return None
        if line:
            is_equal, form = json.loads(line)
            return is_equal, form
        status = process.wait()
        self._stop()
        if sys.platform != "win32" and status == -signal.SIGPROF:
            return None
        raise AttemptError(f"The process that compares maths ended with status {status}.")

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process and os.getpid() == self._owner:
            process.kill()
            with suppress(OSError), process:
                pass  # Leaving the block closes its pipes and reaps it.


def _start() -> "subprocess.Popen[str]":
    with forks.postponed():
        process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("_maths_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={name: v for name, v in os.environ.items() if name.startswith(_KEPT_VARIABLES)}
            | {"PYTHONHASHSEED": "0"},
            text=True,
            start_new_session=True,  # Ctrl-C is for bench. This ends when its input closes.
        )
        forks.withhold(process.stdin, process.stdout)
    assert process.stdout
    if (greeting := process.stdout.readline().strip()) != "ready":
        process.communicate()
        raise BenchError(
            f"math-verify cannot be loaded ({greeting}). "
            "Run: pip install --force-reinstall math-verify"
        )
    return process


def _new_workers() -> "LifoQueue[_Worker]":
    """Last in, first out, so that a second one starts only when two threads ask at once."""
    workers: LifoQueue[_Worker] = LifoQueue()
    for _ in range(min(usable_cores(), _MOST_WORKERS)):
        workers.put(_Worker())
    return workers


def _leave_the_parents_workers() -> None:
    """Two processes on one pipe would take each other's answers."""
    global _idle
    _idle = _new_workers()


_idle = _new_workers()
forks.in_each_child(_leave_the_parents_workers)
