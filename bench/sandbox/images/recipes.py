"""The folders under images/, each of which says how one of bench's own images is made."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from bench.core.errors import unknown

DEFAULT = "python"
PREFIX = "bench-"


@dataclass(frozen=True)
class Recipe:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def repository(self) -> str:
        return PREFIX + self.name

    @property
    def base(self) -> str:
        """The image to build on: a variable's, for a mirror, or else the Dockerfile's own."""
        variable = "BENCH_DEBIAN_IMAGE" if self.packages else "BENCH_BASE_IMAGE"
        return os.environ.get(variable) or self._declared_base

    @property
    def release(self) -> str:
        """The release of Debian that `packages` come from."""
        return self._declared_base.removeprefix("debian:").removesuffix("-slim")

    @property
    def _declared_base(self) -> str:
        text = (self.folder / "Dockerfile").read_text()
        return str(re.findall(r"(?m)^ARG BASE=(\S+)", text)[0])

    @property
    def packages(self) -> list[str]:
        """The Debian packages that it can be made from where no registry answers."""
        listing = self.folder / "packages.txt"
        return listing.read_text().split() if listing.exists() else []

    @property
    def image(self) -> str:
        """The image's name. Its tag changes with the recipe, so that a stale one is not found."""
        digest = hashlib.sha256(self.base.encode())
        for file in sorted(path for path in self.folder.rglob("*") if path.is_file()):
            digest.update(file.relative_to(self.folder).as_posix().encode() + b"\0")
            digest.update(file.read_bytes())
        return f"{self.repository}:{digest.hexdigest()[:12]}"


def folder() -> Path:
    package = Path(__file__).parents[2]
    in_wheel = package / "images"
    return in_wheel if in_wheel.is_dir() else package.parent / "images"


def every() -> list[Recipe]:
    return [Recipe(file.parent) for file in sorted(folder().glob("*/Dockerfile"))]


def named(name: str) -> Recipe:
    if recipe := behind(PREFIX + name.removeprefix(PREFIX)):
        return recipe
    raise unknown("image", name, [recipe.name for recipe in every()])


def behind(image: str | None) -> Recipe | None:
    """The recipe that `sandbox_config.image` stands for, as `bench-cpp` does with no tag."""
    wanted = image or PREFIX + DEFAULT
    return next((recipe for recipe in every() if recipe.repository == wanted), None)
