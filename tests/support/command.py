"""Runs the real `bench` command in a folder of the test's own."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from tests.support import forked


@dataclass
class Done:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)

    @property
    def overall(self):
        return self.json["results"][-1]

    def metric(self, name):
        return self.overall["metrics"][name]["value"]


class Bench:
    command = (sys.executable, "-m", "bench")

    def __init__(self, folder):
        self.folder = Path(folder)

    def start(self, *args, env=None, **popen):
        return subprocess.Popen(
            [*self.command, *map(str, args)],
            cwd=self.folder,
            env={**os.environ, **(env or {})},
            text=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **popen},
        )

    def __call__(self, *args, code=0, env=None, **popen):
        """Run to the end, and check the exit code and that no traceback was shown."""
        if self.command is Bench.command and env is None and not popen:
            status, stdout, stderr = forked.run(list(map(str, args)), self.folder)
        else:
            process = self.start(*args, env=env, **popen)
            stdout, stderr = process.communicate()
            status = process.returncode
        assert status == code, f"exit {status}\n{stdout}\n{stderr}"
        assert "Traceback (most recent call last)" not in stderr, stderr
        assert "BENCH_DEBUG" not in stderr, stderr
        return Done(status, stdout, stderr)

    def attempts(self, run="latest"):
        return [json.loads(line) for line in self("export", run).stdout.split("\n") if line]


def write_jsonl(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return value


def containers_of(pid):
    """The ids of the containers that the bench process `pid` started and that still exist."""
    from bench.sandbox import engine

    with engine.connect() as api:
        labelled = api.containers(all=True, filters={"label": engine.OWNER_LABEL})
    return [c["Id"] for c in labelled if c["Labels"][engine.OWNER_LABEL].split(":")[-2] == str(pid)]


def left_by(pid):
    """The containers, networks and volumes of the bench process `pid` that still exist."""
    from bench.sandbox import engine

    with engine.connect() as api:
        labelled = {"label": engine.OWNER_LABEL}
        others = [*api.networks(filters=labelled), *(api.volumes(labelled)["Volumes"] or ())]
    owned = (one for one in others if one["Labels"][engine.OWNER_LABEL].split(":")[-2] == str(pid))
    return {*containers_of(pid), *(one["Name"] for one in owned)}
