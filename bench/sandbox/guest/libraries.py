"""In a fork server: imports a library so that each fork is as if it had imported it itself."""

from __future__ import annotations

import gc
import importlib
import os
import random
import stat
import sys
import threading
import time
from typing import Any

from .candidate import RANDOM_SEED

# Their generators, and those that `random.Random()` made, are seeded by the system on import.
_SEEDED_ON_IMPORT = ("numpy.random", "torch.random")
_generators: list[random.Random] = []


def load(name: str) -> tuple[int, int] | None:
    """The milliseconds and bytes that it cost. None if it adds nothing, or forks would share it."""
    began, memory, modules, shared = time.monotonic(), _memory(), set(sys.modules), _shared()
    try:
        _import_noting_generators(name)
        sys.stdout.flush()
        sys.stderr.flush()
    except BaseException:  # The candidate will meet that itself.
        return None
    gc.collect()
    if modules >= sys.modules.keys() or threading.active_count() > 1 or _shared() - shared:
        return None
    gc.freeze()
    return int(1000 * (time.monotonic() - began)), max(_memory() - memory, 0)


def fork() -> int:
    pid = os.fork()
    if pid == 0:
        random.seed(RANDOM_SEED)
        for generator in _generators:
            generator.seed()
        for name in _SEEDED_ON_IMPORT:
            if name in sys.modules:
                sys.modules[name].seed()
    return pid


def _import_noting_generators(name: str) -> None:
    seed = random.Random.seed

    def noting(generator: random.Random, a: Any = None, version: int = 2) -> None:
        if a is None:
            _generators.append(generator)
        seed(generator, a, version)

    random.Random.seed = noting  # type: ignore[method-assign,assignment]
    try:
        module = importlib.import_module(name)
    finally:
        random.Random.seed = seed  # type: ignore[method-assign]
    if name.startswith(f"{__package__}.") and hasattr(module, "rehearse"):
        module.rehearse()


def _shared() -> set[object]:
    """The open files and the memory through which one fork could leave something for the next."""
    with open("/proc/self/maps") as maps:
        found: set[object] = {line for line in maps if line.split()[1].startswith("rw-s")}
    for fd in range(1024):
        try:
            if not stat.S_ISCHR(os.fstat(fd).st_mode):
                found.add(fd)
        except OSError:
            continue
    return found


def _memory() -> int:
    """Without the pages of files, which the kernel can drop."""
    with open("/proc/self/statm") as file:
        resident, of_files = map(int, file.read().split()[1:3])
    return (resident - of_files) * os.sysconf("SC_PAGE_SIZE")
