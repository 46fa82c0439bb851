"""Sandboxes as containers of Docker, or of an engine with its API, such as Podman."""

import itertools
import logging
import secrets
import threading
from functools import partial

from docker.types import LogConfig

from bench.core.environment import EnvironmentSpec
from bench.core.errors import BenchError
from bench.core.records import Json
from bench.sandbox import engine
from bench.sandbox.engine import outages
from bench.sandbox.engine.connection import Client, place
from bench.sandbox.images.maker import ImageMaker
from bench.sandbox.providers import backend, cgroups, seccomp
from bench.sandbox.providers.backend import Channel, StartAgain
from bench.sandbox.providers.launcher import Launcher
from bench.sandbox.providers.local import usable_cores

log = logging.getLogger(__name__)

OWN_PROCESSES = 4  # The supervisor, the examiner, its fork for the tests, and a fork server.
_OWN_MEMORY_BYTES = 256 << 20

_user_numbers = itertools.count(secrets.randbelow(len(backend.SPARE_USERS)))


def confinement(spec: EnvironmentSpec) -> Json:
    """What a container may do and use, as the arguments of `create_host_config`."""
    scratch_bytes = backend.SCRATCH_BYTES + backend.SHARED_MEMORY_BYTES
    preloaded_bytes = spec.memory_bytes // 2  # What the guest keeps of imported libraries.
    memory = spec.memory_bytes + scratch_bytes + preloaded_bytes + _OWN_MEMORY_BYTES
    return {
        "auto_remove": True,
        "network_mode": "bridge" if spec.network_enabled else "none",
        "read_only": True,
        "tmpfs": {"/tmp": f"rw,exec,nosuid,nodev,mode=1777,size={backend.SCRATCH_BYTES}"},
        "shm_size": backend.SHARED_MEMORY_BYTES,
        "ipc_mode": "private",
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "mem_limit": memory,
        "memswap_limit": memory,
        "pids_limit": spec.processes + OWN_PROCESSES,
        "log_config": LogConfig(type=LogConfig.types.NONE),
        "init": False,
        "runtime": spec.runtime,
    }


def linux_engine(api: Client) -> Json:
    info: Json = api.info()
    if info.get("OSType", "linux") != "linux":
        raise BenchError(
            f"Docker on {place(api)} runs {info['OSType']} containers. Switch it to Linux ones."
        )
    return info


class DockerBackend:
    """Each sandbox reports how it is confined. If that falls short, it is started again."""

    def __init__(self, api: Client, spec: EnvironmentSpec, images: ImageMaker) -> None:
        self._api = api
        self._spec = spec
        with engine.explained("The sandbox image is not ready"):
            self._engine_cores: int = linux_engine(api)["NCPU"]
        self._image = images.for_sandbox(api, spec)
        self._launcher = Launcher(api)
        self._lock = threading.Lock()
        # A volume that the image declares would be writable, and would outlive an attempt.
        self._covered = frozenset(self._image.volumes)
        self._lacks_process_cgroup = False
        self._has_warned = False

    @property
    def cores(self) -> int:
        cores = self._engine_cores
        return cores if self._api.is_remote else min(cores, usable_cores())

    def describe(self) -> Json:
        return self._image.describe()

    def open(self) -> Channel:
        with self._lock:
            covered, limits_user = self._covered, self._lacks_process_cgroup
        host = confinement(self._spec)
        host["tmpfs"] = dict.fromkeys(sorted(covered), "ro") | host["tmpfs"]
        # RLIMIT_NPROC counts a user's processes in all containers, so no two may share a user.
        channel = self._start(host, _next_user() if limits_user else backend.NOBODY)
        channel.settings = backend.guest_settings(self._spec) | {
            "cgroup_files": cgroups.FILES,
            "filters": seccomp.for_containers(),
            "limit_user_processes": limits_user,
        }
        channel.check = partial(self._check, host, limits_user)
        return channel

    def _start(self, host: Json, user: int) -> Channel:
        # The container still gets a network namespace of its own, but no /etc/hosts.
        is_bare = not (self._spec.network_enabled or self._spec.needs_localhost)
        options = {"user": f"{user}:{user}", "network_disabled": is_bare}
        failure = f"Docker could not start a container from {self._image.name}"
        with engine.explained(failure), outages.noticing_drops(self._api):
            try:
                return self._launcher.start(self._image.id, host, **options)[1]
            except OSError as error:
                if "python3" not in str(getattr(error, "explanation", "")):
                    raise
                raise BenchError(
                    f"The image {self._image.name} has no `python3`, which the sandbox needs. "
                    "Add Python 3.8 or later to it, or name another in sandbox_config.image."
                ) from error

    def _check(self, host: Json, limits_user: bool, report: Json) -> list[str]:
        """See `Channel.check`. `host` and `limits_user` are what that sandbox was started with."""
        asked = {cgroups.MEMORY: host["mem_limit"], cgroups.PROCESSES: host["pids_limit"]}
        missing = cgroups.missing(report["cgroup"], asked)
        writable = set(report["writable"])
        has_tried_covers = bool(host["tmpfs"].keys() - {"/tmp", *self._image.volumes})
        if beyond_cover := writable if has_tried_covers else writable & {"/", *host["tmpfs"]}:
            raise shared_mount_error(min(beyond_cover))
        needs_user_limit = cgroups.PROCESSES in missing and not limits_user
        with self._lock:
            if writable or needs_user_limit:
                self._covered |= writable
                self._lacks_process_cgroup |= needs_user_limit
                raise StartAgain
            if report["limits_user_processes"] and cgroups.PROCESSES in missing:
                missing.remove(cgroups.PROCESSES)
            if missing and not self._has_warned:
                self._has_warned = True
                log.warning("%s", cgroups.note_on_sandboxes(missing))
        return missing

    def close(self) -> None:
        self._launcher.close()


def _next_user() -> int:
    return backend.SPARE_USERS[next(_user_numbers) % len(backend.SPARE_USERS)]


def shared_mount_error(path: str) -> BenchError:
    return BenchError(
        f"The container engine makes {path} writable in each container, so one attempt could "
        "leave files there for the next. Remove that mount from the engine's settings, such as "
        "`volumes` in Podman's containers.conf."
    )
