"""The list of all that a pack holds. It may be a stranger's, so reading it checks every name."""

import os
import re
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from bench.core.specs import Pinned

NAME = "manifest.json"
VERSION = 1

RUN = "run"
DATABASE = f"{RUN}/run.db"
IMAGES = "images.tar"
NOTICE = "NOTICE.txt"
DATASETS = "datasets"
"""Downloaded data, laid out as in `--dataset-dir`."""
FILES = "files"
"""The user's own data, task folders, agent and code, each in a numbered folder."""
ENVIRONMENTS = "environments"

IN_PACK = "pack:"
"""Begins a path within the pack, in the settings of its run."""

_DEEPEST = 64
_LONGEST_PATH = 4096
_KNOWN = re.compile(
    rf"{RUN}/run\.db|{RUN}/images/[^/]+|{IMAGES}|{NOTICE}|({DATASETS}|{FILES}|{ENVIRONMENTS})/.+",
    re.DOTALL,
)
_MAY_BE_A_LINK = re.compile(rf"({FILES}/\d+/[^/]+|{ENVIRONMENTS}/\d+/prefix)/.+", re.DOTALL)
_PLACES = {"image": r"sha256:[0-9a-f]{64}", "folder": rf"{ENVIRONMENTS}/\d+"}


class File(BaseModel):
    sha256: str
    size: Annotated[int, Field(ge=0, lt=2**63)]
    is_executable: bool = False
    modified: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """Python compiles a module again if this changes."""


class Manifest(BaseModel):
    version: int = VERSION
    bench: str
    sandbox_type: Literal["docker", "bubblewrap"] | None = None
    pins: dict[str, Pinned] = {}
    files: dict[str, File] = {}
    folders: list[str] = []
    """Those that are empty."""
    links: dict[str, str] = {}

    @model_validator(mode="after")
    def _refuse_odd_names(self) -> Self:
        for name in (*self.files, *self.folders, *self.links):
            if not stays_inside(name):
                raise ValueError(leaving(name))
            if len(name) > _LONGEST_PATH or name.count("/") > _DEEPEST:
                raise ValueError(f"{name!r:.200} is too long, or is nested too deeply")
            if not _KNOWN.fullmatch(name):
                raise ValueError(f"{name!r:.200} has no place in a pack")
            if any(folder in self.links for folder in folders_above(name)):
                raise ValueError(f"the path {name!r:.200} leads through a link")
        for name, target in self.links.items():
            if not _MAY_BE_A_LINK.fullmatch(name) or not target or "\0" in target:
                raise ValueError(f"{name!r:.200} may not be a link")
        for pin in self.pins.values():
            if not re.fullmatch(_PLACES[pin.kind], pin.place):
                raise ValueError(f"{pin.place!r:.200} is no {pin.kind} of the pack")
        return self


def folders_above(name: str) -> Iterator[str]:
    while name := name.rpartition("/")[0]:
        yield name


def leaving(name: str) -> str:
    return f"{name!r:.200} leaves the folder that it unpacks into"


def stays_inside(name: str) -> bool:
    """Whether it is a relative path in its one plain spelling, on any system."""
    is_windows_path = "\\" in name or (os.name == "nt" and ":" in name)
    parts = name.split("/")
    return not (is_windows_path or "\0" in name or {"", ".", ".."}.intersection(parts))
