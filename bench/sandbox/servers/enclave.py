"""The Sandbox of an ms-enclave server: its containers, with bench's guest doing the grading."""

import base64
import contextlib
import json
import logging
import secrets
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from math import ceil
from pathlib import Path
from queue import LifoQueue
from urllib.parse import quote

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.records import Json
from bench.core.sandbox import Job, Verdict
from bench.sandbox.images import recipes
from bench.sandbox.images.obtain import names_of
from bench.sandbox.pool.pool import blame_for, verdict_of
from bench.sandbox.pool.worker import message_for, seconds_to_wait
from bench.sandbox.providers import backend
from bench.sandbox.providers.boot import PYTHON_ARGUMENTS, boot_message
from bench.sandbox.servers._enclave_driver import HOME
from bench.sandbox.servers.connection import Answer, Connection

log = logging.getLogger(__name__)

_CONTAINERS = 4  # The server does not say how many cores it has.
_TRIES = 3
_TOOL = "python_executor"
_SCRATCH = "/tmp/scratch"
_SPARE_MEMORY_BYTES = 512 << 20
_START_SECONDS = 900  # It may have to pull the image.

# Process 1. It ends when it is not used, since the server keeps a killed run's containers for days.
_IDLE = f"""\
import os, signal, sys, time
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: sys.exit())
os.makedirs({HOME!r}, 0o700, exist_ok=True)
while time.time() - os.stat({HOME!r}).st_mtime < 900:
    time.sleep(10)
"""
# A script holds the tests, and the server leaves it where a program could read it.
_SCRIPT = "import base64, os, sys, zlib\nos.unlink(__file__)\ndata = {data}\n{action}"
_INSTALL = f"""\
import json
os.makedirs({HOME!r}, 0o700, exist_ok=True)
for name, text in json.loads(data).items():
    with open(os.path.join({HOME!r}, name), "a") as file:
        file.write(text)
"""
_RUN = f"sys.path[0] = {HOME!r}\nimport driver\ndriver.run(data)"


def is_enclave(health: Answer) -> bool:
    wants_key = health.status == 401 and health.complaint == "Unauthorized"
    return wants_key or health.get("active_sandboxes") is not None


class _Lost(Exception):
    """The container has ended or hangs."""


class EnclavePool:
    def __init__(self, connection: Connection, spec: EnvironmentSpec, workers: int | None) -> None:
        if spec.installs or spec.runtime:
            raise InputError(
                "An ms-enclave server cannot add packages, a Python or a runtime. Name an image "
                "that has them in sandbox_config.image, or a Docker engine in base_url."
            )
        self.concurrency = workers or _CONTAINERS
        self._connection = connection
        self._spec = spec
        self._lock = threading.Lock()
        self._containers: set[str] = set()
        self._idle: LifoQueue[str | None] = LifoQueue()
        """None stands for a container that is yet to be started."""
        for _ in range(self.concurrency - 1):
            self._idle.put(None)
        self._starting = threading.Lock()

    def describe(self) -> Json:
        with self._starting:
            image = self._image
        return {"type": "ms-enclave", "image": image, "workers": self.concurrency}

    @cached_property
    def _image(self) -> str:
        """The first that the server has or can pull. Its container is the pool's first."""
        recipe = recipes.behind(self._spec.image)
        failures = []
        for image in names_of(recipe) if recipe else [str(self._spec.image)]:
            try:
                self._idle.put(self._start(image))
                return image
            except _Lost as failure:
                failures.append(failure)
        raise BenchError(
            f"{self._connection.url} cannot start a sandbox: {failures[-1]}. Give its Docker "
            "bench's images with `bench images save` and `load`, or set sandbox_config.image."
        )

    def run(self, job: Job) -> Verdict:
        image = self.describe()["image"]
        message = message_for(job, 1)
        container, unanswered, cause = self._idle.get(), 0, ""
        try:
            for _ in range(_TRIES):
                try:
                    container = container or self._start(image)
                    printed = self._execute(container, _RUN, message, seconds_to_wait(job))
                    if answer := json.loads(printed):
                        return verdict_of(answer)
                    unanswered += 1
                except (_Lost, ValueError) as loss:
                    cause = str(loss)
                    log.info("A sandbox was lost (%s). The attempt gets a new one.", cause)
                lost, container = container, None
                self._remove(lost)
        finally:
            self._idle.put(container)
        if unanswered == _TRIES:
            return blame_for(unanswered)
        raise AttemptError(f"{self._connection.url} lost {_TRIES} sandboxes in a row: {cause}")

    def _start(self, image: str) -> str:
        memory = self._spec.memory_bytes * 3 // 2 + _SPARE_MEMORY_BYTES
        config = {
            "image": image,
            "entrypoint": [],
            "command": ["python3", "-c", _IDLE],
            "network_enabled": self._spec.network_enabled,
            "memory_limit": f"{memory >> 20}m",
            "tools_config": {_TOOL: {}},
        }
        body = json.dumps(config).encode()
        path = "/sandbox/create?sandbox_type=docker"
        answer = self._checked(self._connection.ask("POST", path, body, _START_SECONDS))
        container = str(answer.get("sandbox_id"))
        with self._lock:
            self._containers.add(container)
        try:
            self._execute(container, _INSTALL, json.dumps(self._guest_files()).encode(), 60)
        except BaseException:
            self._remove(container)
            raise
        return container

    def _guest_files(self) -> dict[str, str]:
        # The kernel counts a user's processes over all containers, so no two share a user.
        user = secrets.choice(backend.SPARE_USERS)
        guest = backend.guest_settings(self._spec) | {"isolated": False, "scratch": [_SCRATCH]}
        guest |= {"become_user": user, "limit_user_processes": True}
        settings = {
            "user": user,
            "scratch": _SCRATCH,
            "arguments": PYTHON_ARGUMENTS,
            "environment": backend.ENVIRONMENT | {"HOME": _SCRATCH, "TMPDIR": _SCRATCH},
        }
        return {
            "driver.py": Path(__file__).with_name("_enclave_driver.py").read_text(encoding="utf-8"),
            "boot": boot_message(guest).decode(),
            "settings": json.dumps(settings),
            "/etc/passwd": f"guest:x:{user}:{user}::{_SCRATCH}:/bin/sh\n",
        }

    def _execute(self, container: str, action: str, data: bytes, seconds: float) -> str:
        """What `action` prints, when it is run with `data`. Raises _Lost."""
        packed = f"zlib.decompress(base64.b64decode({base64.b64encode(zlib.compress(data, 1))!r}))"
        parameters = {"code": _SCRIPT.format(data=packed, action=action), "timeout": ceil(seconds)}
        request = {"sandbox_id": container, "tool_name": _TOOL, "parameters": parameters}
        answer = self._connection.insist(
            "POST", "/sandbox/tool/execute", json.dumps(request).encode()
        )
        if self._checked(answer).get("status") != "success":
            said = f"{answer.get('output') or ''}\n{answer.get('error') or ''}".strip()
            raise _Lost(said.rpartition("\n")[2][:500] or f"its status is {answer.get('status')}")
        return str(answer.get("output"))

    def _checked(self, answer: Answer) -> Answer:
        if answer.status == 401:
            raise BenchError(
                f"{self._connection.url} wants another key. Set sandbox_manager_config.api_key."
            )
        if answer.status != 200:
            raise _Lost(answer.complaint)
        return answer

    def _remove(self, container: str | None) -> None:
        with self._lock:
            if container not in self._containers:
                return
            self._containers.remove(container)
        with contextlib.suppress(BenchError):
            self._connection.ask("DELETE", f"/sandbox/{quote(container, safe='')}", seconds=30)

    def close(self) -> None:
        self._connection.closed.set()
        with contextlib.suppress(RuntimeError), ThreadPoolExecutor(8) as threads:
            threads.map(self._remove, list(self._containers))
        self._connection.close()
