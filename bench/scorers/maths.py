"""Whether two LaTeX answers are the same, as math-verify sees it.

It runs in a process of its own, since nothing else can stop a thread that is working out 8^8^8^8.
"""

import atexit
import json
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import AttemptError, BenchError
from bench.reading.numbers import as_number

CPU_SECONDS = 5.0

_LAYOUT = re.compile(r"\\(?:left|right|displaystyle)(?![a-zA-Z])|(?<!\\)\\[!,;: ]|(?<!\\)\$")
_TEXT = re.compile(r"\\(?:text(?:bf|rm)?|mathrm|mbox)\{([^{}]*)\}")
_KEPT_VARIABLES = ("PYTHON", "LD_LIBRARY_PATH", "HOME", "SYSTEMROOT")


class Comparison(NamedTuple):
    is_equal: bool
    canonical: str
    """The same for answers that are the same, for voting."""
    explanation: str = ""


@lru_cache(maxsize=4096)
def compare(answer: str, gold: str, cpu_seconds: float = CPU_SECONDS) -> Comparison:
    """An answer that cannot be worked out in `cpu_seconds` is not equal."""
    right = Comparison(True, f"={gold}")
    if not answer.strip():
        return Comparison(False, "")
    if _spelling(answer) == _spelling(gold):
        return right
    ours, theirs = as_number(answer), as_number(gold)
    canonical = None if ours is None else str(ours)
    if ours is not None and theirs is not None:
        if ours == theirs:
            return right
        if not re.search(r"%|\.\d{6}", f"{answer} {gold}"):  # These may yet be the same.
            return Comparison(False, str(ours))
    verdict = _worker.ask(answer, gold, cpu_seconds)
    if verdict is None:
        return Comparison(False, _spelling(answer), f"not worked out in {cpu_seconds:g} s of CPU")
    is_equal, form = verdict
    return right if is_equal else Comparison(False, canonical or form or _spelling(answer))


def _spelling(latex: str) -> str:
    latex = _TEXT.sub(r"\1", _LAYOUT.sub("", re.sub(r"\\[dt]frac", r"\\frac", latex)))
    if re.fullmatch(r"[A-Za-z ]{3,}", latex):
        latex = latex.lower()
    return re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", latex)


class _Worker:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None
        atexit.register(self._stop)

    def ask(self, answer: str, gold: str, cpu_seconds: float) -> tuple[bool, str] | None:
        """None if the time ran out."""
        with self._lock:
            if not self._process or self._process.poll() is not None:
                self._process = self._start()
            process = self._process
            assert process.stdin
            assert process.stdout
            with suppress(BrokenPipeError):
                print(json.dumps([answer, gold, cpu_seconds]), file=process.stdin, flush=True)
            line = process.stdout.readline()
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

    def _start(self) -> "subprocess.Popen[str]":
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
        assert process.stdout
        if (greeting := process.stdout.readline().strip()) != "ready":
            process.communicate()
            raise BenchError(
                f"math-verify cannot be loaded ({greeting}). "
                "Run: pip install --force-reinstall math-verify"
            )
        return process

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass  # Leaving the block closes its pipes and reaps it.


_worker = _Worker()
