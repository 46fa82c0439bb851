"""A root file system of this machine's Python, its standard library, numpy, pytest and a shell.

bubblewrap runs in it, and it becomes the Docker image where no registry answers. Nothing else of
the host is in it: not even the other installed packages, one of which holds HumanEval's tests.
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bench.core.errors import BenchError
from bench.paths import cache_dir, drafting
from bench.sandbox.images import usage
from bench.sandbox.images.modes import open_to_all

PREFIX = "/opt/bench-env"
"""Where an environment with other packages goes, in this root or in any image."""

_PACKAGES = "/opt/site-packages"
_TIME_ZONES = Path("/usr/share/zoneinfo")
# Wheels do not bring these along.
_FOR_WHEELS = """
    libanl.so.1 libatomic.so.1 libcrypt.so.1 libdl.so.2 libexpat.so.1 libgcc_s.so.1 libgomp.so.1
    libm.so.6 libmvec.so.1 libnsl.so.1 libpthread.so.0 libresolv.so.2 librt.so.1 libstdc++.so.6
    libutil.so.1 libz.so.1
"""
_EMPTY_FOLDERS = ("bin", "dev", "etc", "proc", "root", "tmp", "usr/bin", PREFIX)
_TOOLS = """
    [ awk base64 basename bash cat chmod chown cmp comm cp cut date df diff dirname du echo env expr
    false find grep gunzip gzip head id join kill ln ls md5sum mkdir mktemp mv nl nohup od paste
    patch pkill printf ps pwd readlink realpath rm rmdir sed seq sh sha256sum sleep sort split stat
    tac tail tar tee test timeout touch tr true uname uniq wc which whoami xargs zcat
"""
_SYSTEM_FILES = {
    "/etc/passwd": "root:x:0:0::/root:/bin/bash\nnobody:x:65534:65534::/tmp:/bin/sh\n",
    "/etc/group": "root:x:0:\nnogroup:x:65534:\n",
    "/etc/hosts": "127.0.0.1 localhost\n::1 localhost\n",
}
_LEFT_OUT = shutil.ignore_patterns(
    *("site-packages", "dist-packages", "sitecustomize.*", "test", "tests", "config-*"),
    *("idlelib", "ensurepip", "tkinter", "_tkinter*", "turtledemo", "*.opt-?.pyc", "*.a", "*.pyi"),
)
_LIBRARY = re.compile(r"(?:=> |^\s+)(/.*?) \(0x", re.MULTILINE)


class Root(NamedTuple):
    folder: Path
    environment: dict[str, str]


def interpreter() -> Path:
    return Path(getattr(sys, "_base_executable", sys.executable)).resolve()


def _package(name: str) -> Path:
    spec = find_spec(name)
    if not (spec and spec.origin):
        raise BenchError(f"The sandbox needs {name}. Run: pip install {name}")
    return Path(spec.origin).parent


@cache
def digest() -> str:
    """Changes with the interpreter, numpy, pytest, or this recipe."""
    names = ("numpy", "pytest")
    versions = [path.name for n in names for path in _package(n).parent.glob(f"{n}-*-info")]
    facts = [interpreter(), interpreter().stat().st_mtime_ns, sys.version, sorted(versions)]
    recipe = Path(__file__).read_bytes() + Path(__file__).with_name("host_pytest.py").read_bytes()
    return hashlib.sha256(repr(facts).encode() + recipe).hexdigest()[:12]


def stage() -> Root:
    """Make the root in the cache folder, unless it is there."""
    home = cache_dir() / "roots" / digest()
    usage.note(f"roots/{home.name}")
    try:
        if not home.exists():
            with drafting(home) as draft:
                environment = _fill(draft / "root")
                (draft / "environment.json").write_text(json.dumps(environment))
        return Root(home / "root", json.loads((home / "environment.json").read_text()))
    except OSError as error:
        raise BenchError(
            f"The sandbox's files could not be put in {home}: {error}. "
            "Free some space, or set BENCH_CACHE_DIR to a folder that you can write to."
        ) from error


def _fill(root: Path) -> dict[str, str]:
    """Copy everything in, and return the environment that Python needs there."""
    from bench.sandbox.images import host_pytest  # Reading metadata would slow every start.

    def inside(path: Path | str) -> Path:
        return root / os.path.normpath(path).lstrip("/")

    python, numpy = interpreter(), _package("numpy")
    stdlib = Path(sysconfig.get_path("stdlib"))
    extensions = [Path(entry) for entry in sys.path if entry.endswith("lib-dynload")]
    trees = {folder: inside(folder) for folder in (stdlib, *extensions) if folder.is_dir()}
    for folder in filter(Path.is_dir, (numpy, numpy.with_name("numpy.libs"))):
        trees[folder] = inside(_PACKAGES) / folder.name
    for source, target in trees.items():
        shutil.copytree(
            source, target, ignore=_LEFT_OUT, dirs_exist_ok=True, ignore_dangling_symlinks=True
        )
    host_pytest.copy_to(inside(_PACKAGES))
    if _TIME_ZONES.is_dir():  # pandas counts on the system's.
        copies = shutil.ignore_patterns("localtime", "posix", "right")
        shutil.copytree(_TIME_ZONES, inside(_TIME_ZONES), symlinks=True, ignore=copies)

    binaries = [
        source / copy.relative_to(target)
        for source, target in trees.items()
        for copy in target.rglob("*.so")
    ]
    found = (shutil.which(name, path="/usr/bin:/bin") for name in _TOOLS.split())
    tools = [Path(tool) for tool in found if tool]
    needed = dict.fromkeys(map(Path, shared_libraries([python, *binaries, *tools])))
    libraries = [file for file in needed if not any(map(file.is_relative_to, trees))]
    for file in (python, *libraries, *_taken_for_granted(libraries)):
        inside(file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(file, inside(file))
    for name in ("python", "python3"):
        link = inside("/usr/local/bin") / name
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.exists():
            link.symlink_to(python)
    inside("/usr/local/bin/pytest").write_text(host_pytest.SCRIPT)
    inside("/usr/local/bin/pytest").chmod(0o755)
    for name in _EMPTY_FOLDERS:
        inside(name).mkdir(parents=True, exist_ok=True)
    for tool in tools:
        shutil.copy(tool, inside("/usr/bin") / tool.name)
        (inside("/bin") / tool.name).symlink_to(f"../usr/bin/{tool.name}")
    for name, text in _SYSTEM_FILES.items():
        inside(name).write_text(text)

    # Without bytecode, each attempt would compile what it imports, on its own CPU time.
    compiler = [sys.executable, "-I", "-m", "compileall", "-qq", "-j0", "-s", root, "-p", "/", root]
    subprocess.run(list(map(str, compiler)), capture_output=True, check=False)
    open_to_all(root)
    inside("tmp").chmod(0o1777)
    return {
        "PATH": "/usr/local/bin:/usr/bin:/bin",
        "PYTHONHOME": f"{sys.base_prefix}:{sys.base_exec_prefix}",
        "PYTHONPATH": _PACKAGES,
        "LD_LIBRARY_PATH": ":".join(dict.fromkeys(str(file.parent) for file in libraries)),
    }


def shared_libraries(binaries: list[Path]) -> Iterator[str]:
    if not shutil.which("ldd"):
        raise BenchError("Making the sandbox's files needs `ldd`. Install your libc's tools.")
    listing = subprocess.run(["ldd", *binaries], capture_output=True, text=True, check=False)
    return (os.path.normpath(path) for path in _LIBRARY.findall(listing.stdout))


def _taken_for_granted(libraries: list[Path]) -> Iterator[Path]:
    folders = dict.fromkeys(file.parent for file in libraries)
    for name in set(_FOR_WHEELS.split()) - {file.name for file in libraries}:
        yield from islice(filter(Path.exists, (folder / name for folder in folders)), 1)
