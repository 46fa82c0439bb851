"""Supervisors that are child processes of this one, and the back end that confines nothing."""

import contextlib
import math
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.environment import EnvironmentSpec
from bench.core.records import Json
from bench.paths import temporary_prefix
from bench.sandbox.providers import backend
from bench.sandbox.providers.backend import Channel
from bench.sandbox.providers.boot import PYTHON_ARGUMENTS

if TYPE_CHECKING:
    from bench.sandbox.images.packages.cache import Folder


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its cgroup's quota."""
    if sys.platform != "linux":
        return os.cpu_count() or 1
    cores = len(os.sched_getaffinity(0))
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files)
            quota, period = map(int, text.split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


class ChildProcess(Channel):
    def __init__(
        self,
        command: Sequence[str],
        environment: dict[str, str],
        settings: Json,
        pass_fds: Sequence[int] = (),
    ) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(ours, settings)
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the channel
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=self._stderr,
                env=environment,
                pass_fds=pass_fds,
                start_new_session=True,  # Ctrl-C is for the controller, which then ends it.
            )

    def complaints(self) -> str:
        if self._stderr.closed:
            return ""
        self._stderr.seek(max(os.fstat(self._stderr.fileno()).st_size - 4096, 0))
        return self._stderr.read().decode(errors="replace")

    def close(self) -> None:
        super().close()
        try:
            self._process.wait(1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._stderr.close()


class HostBackend:
    """`--no-sandbox`: the same supervisor and limits, with the user's own files and network."""

    def __init__(self, spec: EnvironmentSpec, *, offline: bool = False) -> None:
        self.cores = usable_cores()
        self._spec = spec
        self._folders: list[str] = []
        self._installed: Folder | None = None
        if spec.installs:
            from bench.sandbox.images.packages import as_folder

            self._installed = as_folder.for_host(spec, offline=offline)

    def describe(self) -> Json:
        if not self._installed:
            return {"type": "none", "python": sys.version.split()[0]}
        environment = self._installed.record["environment"]
        return {"type": "none", "python": environment["python"], "environment": environment}

    def open(self) -> Channel:
        scratch = tempfile.mkdtemp(prefix=temporary_prefix())
        self._folders.append(scratch)
        settings = {**backend.guest_settings(self._spec), "isolated": False, "scratch": [scratch]}
        inherited = {k: os.environ[k] for k in ("PATH", "LD_LIBRARY_PATH") if k in os.environ}
        environment = {**inherited, **backend.ENVIRONMENT, "HOME": scratch, "TMPDIR": scratch}
        python = sys.executable
        if self._installed:
            programs = self._installed.prefix / "bin"
            environment["PATH"] = f"{programs}:{environment.get('PATH', os.defpath)}"
            python = str(programs / "python3")
        return ChildProcess([python, *PYTHON_ARGUMENTS], environment, settings)

    def close(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)
