"""Sends runs' scores to MLflow, TensorBoard or Weights & Biases.

Each client runs in a process of its own, so that it can neither hang nor crash a run, print into
its results, or meet the client of a training loop.
"""

import json
import logging
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from bench.core.errors import BenchError, missing_extra, refuse_unknown
from bench.core.records import Json
from bench.core.secrets import Scrubber
from bench.paths import temporary_folder

log = logging.getLogger(__name__)

_TRACKERS = ("mlflow", "tensorboard", "wandb")
"""Each is also the name of its client, and of our extra."""
_SECONDS_FOR_A_RUN = 120
_CLIENTS = Path(__file__).with_name("_clients.py")
_UNLESS_SET = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "WANDB_ERROR_REPORTING": "false",
}
# A training job sets these for its own run, which is not ours to write to or to end.
_OF_ANOTHER_RUN = ("WANDB_RUN_ID", "WANDB_SERVICE", "WANDB_SWEEP_ID", "WANDB_RESUME")


def check(targets: Sequence[str]) -> None:
    """Each is NAME or NAME:PLACE. A missing client is said now, and does not stop the run."""
    for name, _ in _parsed(targets):
        if not _is_installed(name):
            log.warning("%s", missing_extra(f"--report-to {name}", name))


def send(folders: Sequence[Path], targets: Sequence[str]) -> list[str]:
    """Returns a message for each tracker that failed."""
    if not targets:
        return []
    from bench.report.trackers.scores import scores_of

    faults = []
    for name, place in _parsed(targets):
        try:
            _run_client(name, place, list(map(scores_of, folders)))
        except (BenchError, OSError) as error:
            target = f"{name}:{place}" if place else name
            again = shlex.join(["bench", "export", *map(str, folders), "--report-to", target])
            faults.append(f"The scores did not reach {name}: {error}\nTo try again: {again}")
    return faults


def _parsed(targets: Sequence[str]) -> list[tuple[str, str]]:
    pairs = [target.partition(":")[::2] for target in dict.fromkeys(targets)]
    refuse_unknown("tracker", (name for name, _ in pairs), _TRACKERS)
    return pairs


def _is_installed(name: str) -> bool:
    found = find_spec(name)
    return bool(found and found.origin)  # A folder of logs may have that name too.


def _run_client(name: str, place: str, runs: list[Json]) -> None:
    if not _is_installed(name):
        raise missing_extra("it", name)
    variables = {k: v for k, v in (_UNLESS_SET | os.environ).items() if k not in _OF_ANOTHER_RUN}
    seconds = _SECONDS_FOR_A_RUN * len(runs)
    with temporary_folder() as scratch:
        job, fault = Path(scratch, "job.json"), Path(scratch, "fault.txt")
        job.write_text(json.dumps({"tracker": name, "place": place, "runs": runs}))
        process = subprocess.Popen(
            [sys.executable, "-P", _CLIENTS, job, fault],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=variables,
            start_new_session=True,
        )
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            raise BenchError(f"its client did not finish in {seconds} s.") from None
        finally:
            if process.poll() is None:
                _kill(process)
        if process.returncode:
            said = fault.read_text("utf-8") if fault.exists() else "its client crashed."
            raise BenchError(Scrubber(os.environ)(said)[:500])


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With the helpers that it started."""
    with suppress(AttributeError, OSError):  # Windows has no groups.
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
