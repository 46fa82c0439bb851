"""Runs a job's driver in a process of its own, and relays what it prints."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit
from urllib.request import getproxies

from packaging.requirements import Requirement

from bench.adapters.backends.job import Job
from bench.core.errors import BenchError, InputError, missing_extra
from bench.core.records import Json
from bench.core.secrets import Scrubber
from bench.paths import temporary_folder
from bench.reading.escape_codes import without_escape_codes
from bench.report.text import inert

_LAUNCH = Path(__file__).with_name("drivers") / "launch.py"
_FIND_MISSING = (
    "import importlib.util as u, sys; del sys.path[0]; "
    "print('missing:', *(m for m in sys.argv[1:] if not u.find_spec(m)))"
)
_LAST_LINES = 15
_LONGEST_LINE = 500
_LOOPBACK = {"localhost", "127.0.0.1", "::1"}

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "GRADIO_ANALYTICS_ENABLED": "False",
    "RAGAS_DO_NOT_TRACK": "true",
}
_OFFLINE = {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1", "HF_EVALUATE_OFFLINE": "1"}


def find_python(job: Job) -> str:
    """The job's interpreter, once it is known to have the tool."""
    named = os.path.expanduser(job.python or sys.executable)
    python = shutil.which(os.path.join(named, "bin", "python") if os.path.isdir(named) else named)
    command = [python or named, "-c", _FIND_MISSING, *job.tool.packages]
    try:
        said = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout
    except (OSError, ValueError):
        said = b""
    if not python or b"missing:" not in said:
        raise InputError(f"eval_config.python: {named} is not a Python that runs. Check the path.")
    if not said.rpartition(b"missing:")[2].strip():
        return os.path.abspath(python)
    tool, packages = job.tool, shlex.join([*job.tool.packages.values(), *job.tool.pins])
    if job.python:
        raise BenchError(
            f"{python} does not have {tool.name}. "
            f"Run: {shlex.quote(python)} -m pip install {packages}"
        )
    if tool.extra:
        raise missing_extra(tool.name, tool.extra)
    raise BenchError(
        f"{tool.name} is not installed, and needs an environment of its own. Run:\n"
        f"  python3 -m venv {tool.driver}-env && {tool.driver}-env/bin/pip install {packages}\n"
        f"Then add `python: {tool.driver}-env` to --eval-config."
    )


def run_driver(job: Job, python: str, run_dir: Path, scrub: Scrubber, *, offline: bool) -> Json:
    """The driver's `results` and `versions`. If it fails, a BenchError has its last lines."""
    folder, log_file = run_dir.absolute() / "tool", run_dir / "logs" / "tool.log"
    folder.mkdir(exist_ok=True)
    log_file.parent.mkdir(exist_ok=True)
    with temporary_folder() as scratch, log_file.open("a", encoding="utf-8") as log:
        answer_file = Path(scratch, "answer.json")
        order = {
            "driver": job.tool.driver,
            "packages": [Requirement(line).name for line in job.tool.packages.values()],
            "settings": job.settings,
            "folder": str(folder),
            "answer_file": str(answer_file),
            "keys": scrub.keys,
            "only_hosts": _own_hosts(job.settings) if offline else None,
        }
        relay = _Relay(log, scrub)
        code = _run(python, order, {**NO_TELEMETRY, **(_OFFLINE if offline else {})}, relay)
        ending = f"Signal {-code} ended it" if code < 0 else f"It exited with code {code}"
        answer: Json = {"error": f"{ending} before it gave any results."}
        if code == 0 and answer_file.exists():
            answer = json.loads(answer_file.read_bytes())
        log.write(inert(scrub(answer.get("traceback", ""))))
    if "error" not in answer:
        return answer
    if answer.get("exit_code") == InputError.exit_code:
        raise InputError(answer["error"])
    lines = [f"{job.tool.name} failed, so there is no score. {answer['error']}"]
    if relay.last:
        lines += ["Its last lines:", *(f"  {line}" for line in relay.last)]
    raise BenchError("\n".join([*lines, f"Its whole log is {log_file}"]))


class _Relay:
    def __init__(self, log: IO[str], scrub: Scrubber) -> None:
        self._log = log
        self._scrub = scrub
        self.last: deque[str] = deque(maxlen=_LAST_LINES)

    def __call__(self, output: IO[str]) -> None:
        for raw in output:
            if line := inert(self._scrub(without_escape_codes(raw))).rstrip():
                self.last.append(line[:_LONGEST_LINE])
                for place in (self._log, sys.stderr):
                    with suppress(OSError, ValueError):  # The tool would block if we stopped.
                        print(line, file=place, flush=True)


def _run(python: str, order: Json, variables: dict[str, str], relay: _Relay) -> int:
    process = subprocess.Popen(
        [python, "-u", str(_LAUNCH)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**os.environ, **variables, "PYTHONIOENCODING": "utf-8", "PYTHONSAFEPATH": ""},
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )
    assert process.stdin
    reader = threading.Thread(target=relay, args=[process.stdout], daemon=True)
    reader.start()
    try:
        with suppress(BrokenPipeError):
            print(json.dumps(order), file=process.stdin, flush=True)
        return process.wait()
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        with suppress(BrokenPipeError):
            process.stdin.close()
        reader.join(5)  # A daemon that left the group may still hold the pipe.


def _own_hosts(settings: Json) -> list[str]:
    """This machine, the endpoints that the user named, and the proxies that lead to them."""
    hosts = set(_LOOPBACK)
    pending: list[object] = [{name: v for name, v in settings.items() if name != "rows"}]
    while pending:
        value = pending.pop()
        if isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value
        elif isinstance(value, str) and value.startswith(("http://", "https://")):
            hosts.add(_host(value))
    if hosts - _LOOPBACK:
        hosts.update(map(_host, getproxies().values()))
    return sorted(hosts)


def _host(url: str) -> str:
    with suppress(ValueError):
        return urlsplit(url).hostname or ""
    return ""
