"""What a tool is to do, once its `--eval-config` has been checked."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, model_validator

from bench.core.config import Place, Settings
from bench.core.errors import InputError
from bench.core.records import Json


@dataclass(frozen=True)
class Tool:
    name: str
    driver: str
    """Its module in `drivers`."""
    packages: dict[str, str] = field(default_factory=dict)
    """The modules that it needs, each with its pip requirement."""
    extra: str | None = None
    """The extra that installs them. None if they clash with bench's own dependencies."""
    pins: tuple[str, ...] = ()
    """What its own requirements leave out."""


@dataclass
class Job:
    tool: Tool
    model: str
    """What reports call the model."""
    settings: Json
    """For the driver. They may hold keys, and data that was read from the user's files."""
    python: str | None = None
    work_dir: str | None = None
    dataset_hashes: dict[str, str] = field(default_factory=dict)


class ToolSettings(Settings):
    python: Place | None = None
    """The interpreter that has the tool, or the folder of its virtual environment."""


class OpenSettings(Settings):
    """Keeps the keys that it does not know, which are the tool's to check."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        return data


def existing(path: str, key: str) -> Path:
    found = Path(os.path.abspath(os.path.expanduser(path)))
    if not os.path.exists(found):
        raise InputError(f"eval_config.{key}: there is no {found}. Check the path.")
    return found


def absolute_if_there(name: str) -> str:
    """A tool runs in a folder of its own, where the user's relative paths mean nothing."""
    path = os.path.expanduser(name)
    return os.path.abspath(path) if os.path.exists(path) else name


def short_name(model: str) -> str:
    return model.rstrip("/").rpartition("/")[2] or model


def refuse_twins(names: list[str], what: str, fix: str) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"eval_config has two {what} called {repeated[0]!r}. {fix}")
