"""The sandbox in which an environment is built, and what it is built on."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bench.sandbox.images.errors import ImageError

LONGEST_STEP_SECONDS = 3600

_MARK = "bench-base:"
PROBE = f"""\
import json, os, platform, sys
from importlib.metadata import distributions
sites = [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
held = [(found.metadata.get("Name"), found.version) for found in distributions(path=sites)]
try:
    glibc = os.confstr("CS_GNU_LIBC_VERSION").split()[1]
except (AttributeError, OSError, ValueError):
    glibc = None
print({_MARK!r} + json.dumps([
    platform.machine(), glibc, platform.python_version(), os.path.realpath(sys.executable),
    sites, dict(pair for pair in reversed(held) if all(pair)),
]))
"""
PROBE_WITHOUT_PYTHON = "uname -m; ldd --version"


class Base(NamedTuple):
    """The root that an environment goes into, and its own Python if it has one."""

    machine: str
    glibc: str | None
    """None where the libc is musl."""
    python: str = ""
    executable: str = ""
    sites: list[str] = []
    """Folders of packages that the environment is to see too."""
    packages: dict[str, str] = {}
    """The versions in those."""

    def has_python(self, wanted: str | None) -> bool:
        return bool(self.python) and (not wanted or f"{self.python}.".startswith(f"{wanted}."))

    def bare(self) -> "Base":
        return self._replace(sites=[], packages={})


def read_probe(printed: str) -> Base | None:
    """From what either probe printed."""
    if found := re.search(f"{_MARK}(.*)", printed):
        return Base(*json.loads(found[1]))
    if found := re.match(r"(\w+)\s+ldd \(.*\) (2\.\d+)", printed):
        return Base(found[1], found[2])
    return None


class Ran(NamedTuple):
    ok: bool
    printed: str

    def ending(self) -> str:
        return "\n".join(self.printed.strip().splitlines()[-12:])[-1500:]


Workshop = Callable[[Path, list[str]], Ran]
"""Runs a prefix's Python with these arguments, with no network and nothing else of the host's.

What it writes to the prefix's folder `out` is then in that folder on the host.
"""


def compiling(prefix: str, *, base_too: bool = False) -> list[str]:
    """Arguments that write bytecode, which a read-only root could not do later."""
    script = """\
import compileall, ctypes, re, sys, sysconfig
for folder in [sys.argv[1], *map(sysconfig.get_path, sys.argv[2:])]:
    compileall.compile_dir(folder, quiet=2, workers=0, rx=re.compile(r"-packages/.*/tests/"))
"""
    return ["-I", "-S", "-W", "ignore", "-c", script, f"{prefix}/lib", *["stdlib"] * base_too]


def check_compiled(ran: Ran) -> None:
    if not ran.ok:
        raise ImageError(
            "The environment's Python does not run. Check the free disk space, or choose another "
            f"sandbox_config.python or .image. It said:\n{ran.ending()}"
        )
