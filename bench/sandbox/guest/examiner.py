"""The process that reads jobs from the controller, carries them out and writes their verdicts."""

from __future__ import annotations

import importlib.util
import os
import signal
from functools import lru_cache
from typing import Any, Callable, NoReturn

from . import verdicts, wire
from .control import EXIT_FOR_A_FRESH_EXAMINER, Control
from .hygiene import Hygiene
from .watch import Candidate, Surroundings, wall_limit


def _probe(job: dict[str, Any], spawn: Callable[[], Candidate]) -> dict[str, Any]:
    folders = os.get_exec_path()
    missing = [
        f"the Python package {name}"
        for name in job["modules"]
        if not importlib.util.find_spec(name)
    ] + [
        f"the command {name}"
        for name in job["commands"]
        if not any(os.access(os.path.join(folder, name), os.X_OK) for folder in folders)
    ]
    return verdicts.missing(" and ".join(missing)) if missing else {"status": "passed"}


@lru_cache(maxsize=None)
def _runner(kind: str) -> Callable[..., dict[str, Any]]:
    """Each kind of job has a module of its name, which is compiled only if such a job comes."""
    return _probe if kind == "probe" else importlib.import_module(f".{kind}", __package__).run


def main(control: Control, settings: dict[str, Any]) -> NoReturn:
    jobs, answers = os.dup(0), os.dup(1)
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard_stream in (0, 1, 2):  # Tests print too.
        os.dup2(nowhere, standard_stream)
    hygiene = Hygiene(settings["scratch"])
    surroundings = Surroundings(control, settings["memory_bytes"], jobs)
    while True:
        job = wire.read(jobs)
        verdict = _carry_out(job, surroundings)
        is_clean = hygiene.restore()
        if not is_clean and verdict["status"] in ("broken", "missing"):
            verdict = verdicts.failed("the program brought down its tests")
        verdict["id"] = job.get("id")
        verdict["retiring"] = not is_clean
        wire.write(answers, wire.pack(verdict))
        if verdict["retiring"]:
            os._exit(0)
        if not job["reuses_process"]:
            os._exit(EXIT_FOR_A_FRESH_EXAMINER)


def _carry_out(job: dict[str, Any], surroundings: Surroundings) -> dict[str, Any]:
    # Either timer ends this process, which the supervisor reports as a timeout.
    signal.setitimer(signal.ITIMER_PROF, 5 + 2 * job["budget"])
    signal.setitimer(signal.ITIMER_REAL, wall_limit(job["budget"]))
    try:
        return _runner(job["kind"])(job, lambda: Candidate(surroundings, job["cpu_seconds"]))
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.setitimer(signal.ITIMER_REAL, 0)
