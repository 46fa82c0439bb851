"""Puts a Python into a prefix: a link to the base's own, or one from conda-forge."""

import json
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import yaml

from bench.core.errors import InputError, missing_extra
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.packages import indexes, tools
from bench.sandbox.images.packages.workshop import Base

# Wheels take these for granted, and a base may lack them.
_LIBRARIES = ("libstdcxx", "libgcc", "libgomp", "libzlib")
_PLATFORMS = {"x86_64": "linux-64", "aarch64": "linux-aarch64"}
# conda-meta holds the channel's address, and so perhaps a token.
_LEFT_OUT = ("conda-meta", "share/doc", "share/info", "share/man", "share/terminfo")
_NO_SOLUTION = 3


def site_packages(folder: Path, python: str) -> Path:
    return folder / "lib" / f"python{minor_of(python)}" / "site-packages"


def minor_of(python: str) -> str:
    return ".".join(python.split(".")[:2])


def link(base: Base, folder: Path) -> None:
    """Make `folder` a virtual environment of the base's Python."""
    (folder / "bin").mkdir(parents=True)
    for name in ("python", "python3", f"python{minor_of(base.python)}"):
        (folder / "bin" / name).symlink_to(base.executable)
    (folder / "lib64").symlink_to("lib")
    (folder / "pyvenv.cfg").write_text(
        f"home = {os.path.dirname(base.executable)}\ninclude-system-site-packages = false\n"
    )
    site = site_packages(folder, base.python)
    site.mkdir(parents=True)
    if base.sites:
        lines = (f"import site; site.addsitedir({path!a})\n" for path in base.sites)
        (site / "_image.pth").write_text("".join(lines))


def download(
    base: Base, python: str, folder: Path, prefix: str, cache: Path, also: Sequence[str] = ()
) -> str:
    """Unpack a Python that will run from `prefix`, and return its exact version."""
    if not base.glibc or base.machine not in _PLATFORMS:
        raise InputError(
            f"Python {python} can be added only to an image with glibc, on x86_64 or aarch64. "
            "Choose another sandbox_config.image."
        )
    if not find_spec("rattler"):
        raise missing_extra("A C compiler" if also else f"Python {python} in the sandbox", "conda")
    # The builds whose names end otherwise are PyPy's, or free-threaded.
    wanted = f'python[version="{python}.*", build="^.*_(cpython|cp[0-9]+)$"]'
    job = {
        "specs": [wanted, *_LIBRARIES, *also],
        "channel": _channel(),
        "platform": _PLATFORMS[base.machine],
        "glibc": base.glibc,
        "folder": str(folder),
        "prefix": prefix,
        "cache": str(cache),
        "no_solution": _NO_SOLUTION,
    }
    worker = Path(__file__).with_name("_conda_worker.py")
    variables = {**indexes.variables(), "BENCH_CONDA_JOB": json.dumps(job)}
    done = tools.run([sys.executable, "-P", worker], variables)
    said = " ".join(indexes.scrubbed(done.stderr).split())[-600:]
    if done.returncode == _NO_SOLUTION:
        raise InputError(
            f"conda-forge has no Python {python} for this sandbox. Choose another "
            f"sandbox_config.python, such as 3.12. It said: {said}"
        )
    if done.returncode:
        raise ImageError(
            f"Python {python} could not be fetched from conda-forge. Check the network, or name a "
            f"mirror in BENCH_CONDA_CHANNEL. It said: {said}"
        )
    for name in _LEFT_OUT:
        shutil.rmtree(folder / name, ignore_errors=True)
    return done.stdout.split()[-1]


def _channel() -> str:
    if named := os.environ.get("BENCH_CONDA_CHANNEL"):
        return named
    alias = os.environ.get("CONDA_CHANNEL_ALIAS")
    with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        file = Path(os.environ.get("CONDARC") or os.path.expanduser("~/.condarc"))
        settings = dict(yaml.safe_load(file.read_text(encoding="utf-8")))
        custom = dict(settings.get("custom_channels") or {})
        alias = custom.get("conda-forge") or alias or settings["channel_alias"]
    return f"{str(alias).rstrip('/')}/conda-forge" if alias else "conda-forge"
