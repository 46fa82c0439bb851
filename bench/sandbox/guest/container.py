"""Reports what really holds in a container, which may differ from what its engine was asked for."""

from __future__ import annotations

import contextlib
import os
import re
import resource
import stat
from typing import Any

_CGROUPS = "/sys/fs/cgroup"
_HOLD_NO_FILES = ("proc", "sysfs", "devpts", "cgroup", "cgroup2")
_MOST_ENTRIES = 10_000


def ready_message(settings: dict[str, Any]) -> dict[str, Any]:
    if "cgroup_files" not in settings:
        return {"status": "ready"}
    return {
        "status": "ready",
        "cgroup": _read_cgroup(settings["cgroup_files"]),
        "writable": _writable_mounts(settings["scratch"]),
        "limits_user_processes": settings["limit_user_processes"] and _obeys_process_limit(),
    }


def _read_cgroup(names: list[str]) -> dict[str, str]:
    """A container that shares the host's cgroup namespace finds its own files further down."""
    own = _text("/proc/self/cgroup").rpartition("0::")[2].strip()
    return {name: _text(f"{_CGROUPS}{own}/{name}") or _text(f"{_CGROUPS}/{name}") for name in names}


def _text(path: str) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""


def _obeys_process_limit() -> bool:
    """A runtime with a kernel of its own may accept RLIMIT_NPROC and ignore it."""
    limits = resource.getrlimit(resource.RLIMIT_NPROC)
    resource.setrlimit(resource.RLIMIT_NPROC, (0, limits[1]))
    try:
        child = os.fork()
    except BlockingIOError:
        return True
    finally:
        resource.setrlimit(resource.RLIMIT_NPROC, limits)
    if child == 0:
        os._exit(0)
    os.waitpid(child, 0)
    return False


def _writable_mounts(scratch: list[str]) -> list[str]:
    """The mounts besides `scratch` in which this user can leave something."""
    is_open = {}
    for line in _text("/proc/self/mountinfo").split("\n")[:-1]:
        fields, kind = line.split(" "), line.partition(" - ")[2].split(" ")[0]
        path = re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), fields[4])
        is_open[path] = "rw" in fields[5].split(",") and kind not in _HOLD_NO_FILES
    others = (path for path in is_open if is_open[path] and path not in scratch)
    return [path for path in others if _can_write_in(path, set(is_open))]


def _can_write_in(mount: str, mounts: set[str]) -> bool:
    """One that is too large to search counts as writable."""
    paths = [mount]
    for path in paths:
        with contextlib.suppress(OSError):
            found = os.lstat(path)
            if stat.S_ISDIR(found.st_mode) or stat.S_ISREG(found.st_mode):
                is_own = found.st_uid == os.getuid()  # Its owner can change its mode.
                if is_own or os.access(path, os.W_OK) or len(paths) > _MOST_ENTRIES:
                    return True
            if stat.S_ISDIR(found.st_mode):
                paths.extend({os.path.join(path, name) for name in os.listdir(path)} - mounts)
    return False
