"""Starts containers with a stream attached, and sees that none outlives the run."""

import contextlib
import posixpath
import re
import sys
import threading
from contextlib import ExitStack
from functools import partial
from typing import Any

import docker.errors
from docker.types import Ulimit

from bench.core.errors import BenchError
from bench.core.records import Json
from bench.sandbox import engine
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import Client
from bench.sandbox.providers import backend
from bench.sandbox.providers.attached import AttachedStream
from bench.sandbox.providers.boot import PYTHON_ARGUMENTS

HOST_NAME = "sandbox"
ENGINE_ERRORS = (docker.errors.DockerException, OSError)

# The words of Docker, crun and runc.
_NO_CPU_CONTROLLER = re.compile(r"NanoCPUs can not be set|controller `cpu` is not|cpu\.max")
_ULIMIT_TOO_HIGH = re.compile(r"setrlimit|setting rlimit")
_MOST_OF_A_ULIMIT = 32768  # Podman lowers its own limit on processes to pid_max, which may be this.


class Launcher:
    """Whatever has the label of its `owner` is removed by `close`, or if this process is killed."""

    def __init__(self, api: Client) -> None:
        self.api = api
        self.owner = engine.new_owner()
        self._lock = threading.Lock()
        self._janitor: engine.Janitor | None = None
        self._lacks_cpu_controller = False
        self._ulimits: list[Ulimit] = []

    def start_janitor(self) -> None:
        """Call it before anything with the owner's label is made."""
        with self._lock:
            self._janitor = self._janitor or engine.Janitor(self.api, self.owner)

    def create(self, image_id: str, host: Json, **options: Any) -> str:
        """A container whose Python waits for `boot_message`. `options` replace the defaults."""
        defaults: Json = {
            "entrypoint": ["python3"],
            "command": PYTHON_ARGUMENTS,
            "user": f"{backend.NOBODY}:{backend.NOBODY}",
            "working_dir": "/",
            "hostname": HOST_NAME,
            "environment": backend.ENVIRONMENT,
            "use_config_proxy": False,  # Proxy URLs from ~/.docker may hold passwords.
            "healthcheck": {"test": ["NONE"]},
            "stdin_open": True,  # Attached, this also means: close it when the client goes.
            "labels": {engine.OWNER_LABEL: self.owner},
            "host_config": self.api.create_host_config(**host),
        }
        self.start_janitor()
        outages.wait_for_engine(self.api)
        container: str = self.api.create_container(image_id, **defaults | options)["Id"]
        return container

    def attach(self, container: str) -> AttachedStream:
        streams = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
        at_end = partial(outages.check_ending, self.api, container) if self.api.is_remote else None
        return AttachedStream(self.api.attach_socket(container, streams), at_end)

    def start(self, image_id: str, host: Json, **options: Any) -> tuple[str, AttachedStream]:
        """If the engine refuses a limit that its machine cannot give, ask again without it."""
        while True:
            asked = self._within_reach(host)
            try:
                return self._start(image_id, asked, options)
            except docker.errors.APIError as error:
                self._learn_from(str(error.explanation))
                if self._within_reach(host) == asked:
                    raise

    def _start(self, image_id: str, host: Json, options: Json) -> tuple[str, AttachedStream]:
        with ExitStack() as on_failure:
            container = self.create(image_id, host, **options)
            on_failure.callback(self.remove, container)
            self.check_runtime(container, host.get("runtime"))
            stream = self.attach(container)
            on_failure.callback(stream.close)
            self.api.start(container)
            on_failure.pop_all()
        return container, stream

    def check_runtime(self, container: str, runtime: str | None) -> None:
        """Docker refuses a runtime that it lacks. Podman takes any name, and uses its default."""
        if not (runtime and self.api.is_podman):
            return
        url = f"{self.api.base_url}/v4.0.0/libpod/containers/{container}/json"
        response = self.api.get(url, timeout=self.api.timeout)
        response.raise_for_status()
        used = response.json()["OCIRuntime"]
        if posixpath.basename(used) != posixpath.basename(runtime):
            raise BenchError(
                f"Podman ignores sandbox_config.runtime, and would use {used} instead of "
                f'{runtime}. Set runtime = "{runtime}" under [engine] in its containers.conf.'
            )

    def _within_reach(self, host: Json) -> Json:
        host = {**host, "ulimits": [*host.get("ulimits", ()), *self._ulimits] or None}
        return {**host, "nano_cpus": None} if self._lacks_cpu_controller else host

    def _learn_from(self, refusal: str) -> None:
        if _NO_CPU_CONTROLLER.search(refusal):
            self._lacks_cpu_controller = True
        if _ULIMIT_TOO_HIGH.search(refusal):
            self._ulimits = _ulimits_of_this_process()

    def remove(self, container: str) -> None:
        with contextlib.suppress(*ENGINE_ERRORS):
            engine.remove_container(self.api, container)

    def close(self) -> None:
        if self._janitor:
            with contextlib.suppress(*ENGINE_ERRORS):
                engine.remove_containers(self.api, self.owner)
                engine.remove_labelled(self.api, f"{engine.OWNER_LABEL}={self.owner}")
                self._janitor.dismiss()
        self.api.close()


def _ulimits_of_this_process() -> list[Ulimit]:
    """Podman's defaults are higher, and inside another container it may not raise them."""
    if sys.platform != "linux":
        return []
    import resource

    ulimits = []
    for name, number in (("nofile", resource.RLIMIT_NOFILE), ("nproc", resource.RLIMIT_NPROC)):
        hard = resource.getrlimit(number)[1]
        most = _MOST_OF_A_ULIMIT if hard == resource.RLIM_INFINITY else min(hard, _MOST_OF_A_ULIMIT)
        ulimits.append(Ulimit(name=name, soft=most, hard=most))
    return ulimits
