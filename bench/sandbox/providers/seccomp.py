"""The system calls that a sandbox may not make. Docker's own profile bars the dangerous ones."""

import errno
import platform
import struct
from collections.abc import Iterable

from bench.core.errors import BenchError
from bench.core.records import Json

_MACHINES = {"x86_64": (0, 0xC000003E), "aarch64": (1, 0xC00000B7)}  # Column, AUDIT_ARCH.
_DENIED = {
    # The host user's keys are not in any namespace.
    "add_key": (248, 217),
    "request_key": (249, 218),
    "keyctl": (250, 219),
    # Parts of the kernel that no solution needs, and that exploits do.
    "ptrace": (101, 117),
    "syslog": (103, 116),
    "unshare": (272, 97),
    "setns": (308, 268),
    "perf_event_open": (298, 241),
    "bpf": (321, 280),
    "userfaultfd": (323, 282),
    "io_uring_setup": (425, 425),
}
# With no cgroup, memory that belongs to no process would escape the cap.
_UNCOUNTED_MEMORY = {
    "memfd_create": (319, 279),
    "shmget": (29, 194),
    "semget": (64, 190),
    "msgget": (68, 186),
}
_CLONE = (56, 220)
_CLONE3 = 435  # Its flags are out of a filter's reach. Told ENOSYS, libc falls back to clone.
_CLONE_NEWUSER = 0x10000000
_X32_CALLS = 0x40000000

_LOAD, _IF_EQUAL, _IF_AT_LEAST, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x35, 0x45, 0x06
_NUMBER, _ARCHITECTURE, _FIRST_ARGUMENT = 0, 4, 16  # Offsets in struct seccomp_data.
_ALLOW, _ERRNO = 0x7FFF0000, 0x00050000


def filter_program() -> bytes:
    """Classic BPF, as `bwrap --seccomp` reads it."""
    if platform.machine() not in _MACHINES:
        raise BenchError(f"bubblewrap is not supported on {platform.machine()}. Use Docker.")
    return _program(platform.machine(), [*_DENIED.values(), *_UNCOUNTED_MEMORY.values()])


def for_containers() -> Json:
    """For each machine that an engine may have: the number of `keyctl`, and a filter in hex.

    A guest that finds `keyctl` allowed, as it is under Podman, puts the filter on itself.
    """
    return {
        machine: [_DENIED["keyctl"][column], _program(machine, _DENIED.values()).hex()]
        for machine, (column, _) in _MACHINES.items()
    }


def _program(machine: str, denied: Iterable[tuple[int, int]]) -> bytes:
    column, architecture = _MACHINES[machine]

    def step(operation: int, value: int, skip_if_true: int = 0, skip_if_false: int = 0) -> bytes:
        return struct.pack("HBBI", operation, skip_if_true, skip_if_false, value)

    def refuse(test: int, value: int, error: int = errno.EPERM) -> bytes:
        return step(test, value, skip_if_false=1) + step(_RETURN, _ERRNO | error)

    return b"".join(
        [
            step(_LOAD, _ARCHITECTURE),
            step(_IF_EQUAL, architecture, skip_if_true=1),
            step(_RETURN, _ERRNO | errno.ENOSYS),
            step(_LOAD, _NUMBER),
            refuse(_IF_AT_LEAST, _X32_CALLS, errno.ENOSYS),
            refuse(_IF_EQUAL, _CLONE3, errno.ENOSYS),
            *(refuse(_IF_EQUAL, numbers[column]) for numbers in denied),
            step(_IF_EQUAL, _CLONE[column], skip_if_false=3),
            step(_LOAD, _FIRST_ARGUMENT),
            refuse(_IF_ANY_BIT, _CLONE_NEWUSER),
            step(_RETURN, _ALLOW),
        ]
    )
