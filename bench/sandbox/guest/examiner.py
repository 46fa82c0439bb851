"""The process that reads jobs from the controller, carries them out and writes their verdicts."""

from __future__ import annotations

import importlib.util
import json
import os
import select
import signal
import sys
import time
from functools import lru_cache, partial
from typing import Any, Callable, NoReturn

from . import container, control, libc, values, verdicts, wire
from .control import Control
from .hygiene import Hygiene
from .preloading import Servers
from .watch import Candidate, Spawn, Surroundings, idle_limit, wall_limit

_SOURCES = ("setup", "tests", "prelude", "program")
_POLL_MILLISECONDS = 500


def _probe(job: dict[str, Any], spawn: Spawn) -> dict[str, Any]:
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


def main(first_server: Control, settings: dict[str, Any]) -> NoReturn:
    examiner = _Examiner(first_server, settings)
    wire.write(examiner.answers, wire.pack(container.ready_message(settings)))
    while True:
        verdict = examiner.examine(wire.read(examiner.jobs))
        wire.write(examiner.answers, wire.pack(verdict))
        if verdict["retiring"]:
            os._exit(0)


class _Examiner:
    def __init__(self, first_server: Control, settings: dict[str, Any]) -> None:
        self.jobs, self.answers = os.dup(0), os.dup(1)
        nowhere = os.open(os.devnull, os.O_RDWR)
        for standard_stream in (0, 1, 2):  # Tests print too.
            os.dup2(nowhere, standard_stream)
        control.OWN_PIDS.add(os.getpid())
        libc.adopt_orphans(True)
        sys.setrecursionlimit(values.RECURSION_LIMIT)
        self._memory_bytes = settings["memory_bytes"]
        self._longest_job = settings.get("longest_job")
        self._under_way = first_server.under_way
        self._servers = Servers(first_server, settings)
        self._hygiene = Hygiene(settings["scratch"], self._servers.pids)

    def examine(self, job: dict[str, Any]) -> dict[str, Any]:
        work = partial(self._carry_out, _runner(job["kind"]), job, self._server_for(job))
        self._under_way.job = job["id"]
        # Tests in one process run in the candidate. Other tests, references and checkers run here.
        runs_code_here = not (job["reuses_process"] or job.get("one_process"))
        verdict = self._in_a_fork(work) if runs_code_here else work()
        self._servers.wake()
        retiring = verdict["retiring"] or not self._hygiene.restore()
        if retiring and verdict["status"] in ("broken", "missing"):
            verdict = verdicts.failed("the program brought down its tests")
        self._under_way.job = 0
        return {**verdict, "id": job["id"], "retiring": retiring}

    def _server_for(self, job: dict[str, Any]) -> Control:
        if not (job["kind"].startswith("python") or job.get("program")):
            return self._servers.having([])
        files = job.get("files", {})
        sources = [text for name, text in files.items() if name.endswith(".py")]
        sources += [job[key] for key in _SOURCES if key in job]
        local = {"solution", *(name.replace("/", ".").partition(".")[0] for name in files)}
        libraries = self._servers.libraries_in(sources, local)
        libraries[:0] = job.get("preload", ())
        if job.get("one_process"):
            runner = "shared_runner" if job["runner"] in ("script", "unittest") else "under_pytest"
            # numpy loads it on first use, which is too late to tell if a program has changed it.
            if "numpy" in libraries and ".testing" in job["tests"]:
                libraries.append("numpy.testing")
            libraries.insert(0, f"{__package__}.{runner}")
        if job["kind"] in ("python_stdio", "execute"):
            libraries.insert(0, f"{__package__}.launch_python")
        changes = self._servers.changes
        server = self._servers.having(libraries)
        if self._servers.changes != changes:
            self._hygiene.watch(self._servers.pids)
            self._hygiene.restore()  # The first attempt must find what the later ones do.
        return server

    def _carry_out(
        self, run: Callable[..., dict[str, Any]], job: dict[str, Any], server: Control
    ) -> dict[str, Any]:
        surroundings = Surroundings(server, self._memory_bytes, self.jobs)

        def spawn(afresh: bool = False) -> Candidate:
            if afresh and not self._hygiene.restore():
                control.give_up()
            return Candidate(surroundings, job["cpu_seconds"])

        wall_seconds = wall_limit(job["budget"])
        if self._longest_job:
            job["deadline"] = time.monotonic() + self._longest_job
            # A case that begins just before the deadline is let finish.
            last_case = job["cpu_seconds"] + idle_limit(job["cpu_seconds"])
            wall_seconds = min(wall_seconds, self._longest_job + last_case)
        # Either timer ends this process, which is then reported as a timeout.
        signal.setitimer(signal.ITIMER_PROF, 5 + 2 * job["budget"])
        signal.setitimer(signal.ITIMER_REAL, wall_seconds)
        verdict = run(job, spawn)
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.setitimer(signal.ITIMER_REAL, 0)
        return {**verdict, "retiring": server.is_lost}

    def _in_a_fork(self, work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Whatever the job's own code does to its process then ends with it."""
        ours, theirs = os.pipe()
        pid = os.fork()
        if pid == 0:
            try:
                os.close(self.answers)
                control.OWN_PIDS.add(own_pid := os.getpid())
                verdict = work()
                if os.getpid() == own_pid:  # The tests may have forked.
                    wire.write(theirs, wire.pack(verdict))
            finally:
                os._exit(0)
        os.close(theirs)
        text = _message_from(pid, ours)
        os.close(ours)
        status = os.waitpid(pid, os.WUNTRACED)[1]
        if text is not None:
            verdict = json.loads(text)
            return {**verdict, "retiring": verdict["retiring"] or not control.reap()}
        if os.WIFEXITED(status) and os.WEXITSTATUS(status) == control.EXIT_WITHOUT_A_VERDICT:
            control.give_up()
        return {**control.struck_down(status), "retiring": True}


def _message_from(child: int, pipe: int) -> str | None:
    """None if the child ends or is stopped before it has sent one."""
    received, events = bytearray(), select.poll()
    events.register(pipe, select.POLLIN)
    while (text := wire.take_message(received)) is None:
        if events.poll(_POLL_MILLISECONDS):
            if not (chunk := os.read(pipe, 1 << 16)):
                return None
            received += chunk
            continue
        change = os.waitid(os.P_PID, child, os.WEXITED | os.WSTOPPED | os.WNOHANG | os.WNOWAIT)
        if change and not events.poll(0):
            return None
    return text
