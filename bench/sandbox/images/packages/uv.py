"""Resolves and unpacks wheels with uv, for another Python than the one that runs it."""

import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from bench.core.errors import BenchError, InputError
from bench.core.requirements import name_of, without_hashes
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.packages import indexes, tools
from bench.sandbox.images.packages.workshop import Base

_MANYLINUX = (17, 28, *range(31, 41))  # The versions of glibc that uv has a name for.


class Unsatisfiable(InputError):
    """The index answered, and holds no set of wheels that meets the requirements."""

    reason: str
    without_wheels: list[str]


class Uv:
    def __init__(self, base: Base, python: str, scratch: Path, downloads: Path) -> None:
        self.python = python
        self.variables = indexes.variables()
        self.wheels = scratch / "wheels"
        """A folder that is searched besides the index."""
        self.wheels.mkdir()
        self._scratch = scratch
        self._options = [
            "--no-build",  # Which also keeps uv from asking a source archive for its metadata.
            *("--python", sys.executable, "--no-python-downloads", "--python-version", python),
            *("--python-platform", _platform(base), "--cache-dir", str(downloads)),
            *("--no-progress", "--color", "never", *["--no-index"] * indexes.uses_no_index()),
        ]

    def resolve(
        self,
        lines: Iterable[str],
        *options: str,
        within: Iterable[str] = (),
        preferred: Mapping[str, str] | None = None,
    ) -> dict[str, str]:
        """Versions by name. `within` limits the packages that it names, and adds none."""
        limits = (re.sub(r"\[.*?]", "", without_hashes(line), count=1) for line in within)
        output = self._file("resolved.txt", pins(preferred or {}))
        self._run(
            *("compile", self._file("wanted.in", map(without_hashes, lines))),
            *("--constraint", self._file("limits.in", limits), "--output-file", output, *options),
        )
        found = re.findall(r"(?m)^(\w[\w.-]*)\S*?==([^\s;]+)", Path(output).read_text("utf-8"))
        return {name_of(name): version for name, version in found}

    def install(self, lines: Iterable[str], prefix: Path) -> None:
        """Unpack exactly these. It imports nothing from them, and compiles nothing."""
        options = ["--no-deps", "--link-mode", "copy", "--no-compile-bytecode"]
        self._run("install", "-r", self._file("pins.txt", lines), "--prefix", str(prefix), *options)

    def places(self) -> list[tuple[str, str]]:
        """Where uv looks, in its order: each option, such as `find-links`, with its address."""
        options = ["--emit-index-url", "--emit-find-links", "--no-header"]
        printed = self._run("compile", self._file("wanted.in", ()), *options)
        found = re.findall(r"(?m)^--([\w-]+) (.+)", printed)
        return sorted(found, key=lambda place: place[0] == "index-url")

    def _file(self, name: str, lines: Iterable[str]) -> str:
        path = self._scratch / name
        path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return str(path)

    def _run(self, *arguments: str) -> str:
        links = filter(None, [self.wheels.as_uri(), self.variables["UV_FIND_LINKS"]])
        variables = {**self.variables, "UV_FIND_LINKS": ",".join(links), "UV_NO_WRAP": "1"}
        done = tools.run([_program(), "pip", *arguments, *self._options], variables, self._scratch)
        if not done.returncode:
            return done.stdout
        said = re.sub(
            r"(?m)^(Using|Resolved|Prepared) .*|^\s*(error:|cause:|[×╰├│─▶]+)", "", done.stderr
        )
        said = " ".join(indexes.scrubbed(said).split())
        if "No solution found" not in said:
            raise ImageError(
                "The packages could not be fetched or unpacked. Check the network, and the index "
                f"that pip or uv is set to use (PIP_INDEX_URL). uv said: {said[-1500:]}"
            )
        reason = re.sub(r"^.*No solution found when resolving dependencies:? ", "", said)
        reason = re.sub(r" hint: Wheels are required .*?(?= hint:|$)", "", reason)
        error = Unsatisfiable(
            f"The packages cannot be installed for Python {self.python}. {reason[-2000:]} "
            "Correct sandbox_config.packages, or choose another sandbox_config.python."
        )
        error.reason = reason
        error.without_wheels = re.findall(r"Wheels are required for `([\w.-]+)`", said)
        raise error


def pins(versions: Mapping[str, str]) -> list[str]:
    return [f"{name}=={version}" for name, version in versions.items()]


def _program() -> str:
    try:
        from uv import find_uv_bin

        return str(find_uv_bin())
    except (ImportError, FileNotFoundError):
        raise BenchError("Installing packages needs uv. Run: pip install uv") from None


def _platform(base: Base) -> str:
    if base.machine in ("x86_64", "aarch64"):
        if not base.glibc:
            return f"{base.machine}-unknown-linux-musl"
        if fitting := [minor for minor in _MANYLINUX if minor <= int(base.glibc.split(".")[1])]:
            return f"{base.machine}-manylinux_2_{fitting[-1]}"
    raise InputError(
        f"Packages cannot be installed for {base.machine} with glibc {base.glibc}. "
        "Put them in an image of your own, and name that in sandbox_config.image."
    )
