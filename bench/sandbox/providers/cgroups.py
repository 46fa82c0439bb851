"""Finds the limits that an engine has dropped, from the cgroup files inside a container.

What an engine says of itself cannot be trusted: rootless Podman on cgroup v1 claims all three
limits, and applies none.
"""

from collections.abc import Collection, Mapping
from math import inf

MEMORY, PROCESSES, CPU = "memory", "processes", "CPU"

# Below /sys/fs/cgroup: those of cgroup v2, and then those of v1.
_FILES = {
    MEMORY: (["memory.max"], ["memory/memory.limit_in_bytes"]),
    PROCESSES: (["pids.max"], ["pids/pids.max"]),
    CPU: (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]),
}
FILES = [name for versions in _FILES.values() for names in versions for name in names]

_ROUNDING = 0.01  # systemd rounds a CPU quota up to a hundredth of a core.
_FIX = "A rootless engine needs cgroup v2, with the memory, pids and cpu controllers delegated."


def limit_in(texts: Mapping[str, str], name: str) -> float:
    """In bytes, processes or cores. `texts` has the content of the `FILES` that exist."""
    for files in _FILES[name]:
        words = " ".join(texts.get(file, "") for file in files).split()
        if words and all(word.isdecimal() for word in words):  # No limit is `max` or -1.
            return int(words[0]) / (int(words[1]) if len(words) > 1 else 1)
    return inf


def missing(texts: Mapping[str, str], asked: Mapping[str, float]) -> list[str]:
    """A higher limit than was asked for is the host's own, which all containers share."""
    return [name for name, most in asked.items() if limit_in(texts, name) > most + _ROUNDING]


def note_on_sandboxes(names: Collection[str]) -> str:
    """For the pool and scratch environments, where bench has memory limits of its own."""
    fallback = " bench's own memory limit still holds, but shared memory or a burst can exceed it."
    return f"{_unlimited(names, 'the sandbox')}{fallback if MEMORY in names else ''} {_FIX}"


def note_on_containers(names: Collection[str]) -> str:
    where = "the tasks' containers"
    return f"{_unlimited(names, where)} An attempt can use all that the machine has. {_FIX}"


def _unlimited(names: Collection[str], where: str) -> str:
    listed = " or ".join(name for name in _FILES if name in names)
    return f"The container engine shows no limit on {listed} in {where}."
