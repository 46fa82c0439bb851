"""Reads one task folder, and refuses what bench cannot honour."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from bench.core.config import Seconds, Settings
from bench.core.errors import InputError
from bench.core.options import parse_size
from bench.core.records import Json
from bench.datasets.files import open_text

# Accepted only when empty, as Harbor's template writes them.
_UNSUPPORTED = {
    "": ("steps", "artifacts"),
    "environment": (
        *("gpus", "gpu_types", "mcp_servers", "healthcheck", "skills_dir", "allowed_hosts"),
    ),
}
_COMPOSE_FILES = ("docker-compose.yaml", "docker-compose.yml", "compose.yaml", "compose.yml")
_HOST_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")


class _Agent(Settings):
    timeout_sec: Seconds = 600
    user: str | None = None


class _Verifier(_Agent):
    env: dict[str, str] = {}


class _Solution(Settings):
    env: dict[str, str] = {}


class _Environment(Settings):
    docker_image: str | None = None
    build_timeout_sec: Seconds = 600
    cpus: Annotated[float, Field(ge=0.01)] = 1
    memory_mb: Annotated[int, Field(ge=64)] = 2048
    storage_mb: Annotated[int, Field(gt=0)] = 10240
    allow_internet: bool = True
    network_mode: Literal["public", "no-network"] = "public"
    workdir: str | None = None
    env: dict[str, str] = {}

    @classmethod
    def _respell(cls, data: Json) -> Json:
        for older in {"memory", "storage"} & data.keys():
            data.setdefault(f"{older}_mb", parse_size(data.pop(older)) >> 20)
        return data


class _Settings(Settings):
    version: str = ""
    schema_version: str = ""
    source: str = ""
    task: Json = {}
    metadata: Json = {}
    agent: _Agent = Field(default_factory=_Agent)
    verifier: _Verifier = Field(default_factory=_Verifier)
    solution: _Solution = Field(default_factory=_Solution)
    environment: _Environment = Field(default_factory=_Environment)


@dataclass(frozen=True)
class TaskFolder:
    folder: Path
    instruction: str
    settings: _Settings
    dockerfile: Path | None

    @property
    def has_solution(self) -> bool:
        return (self.folder / "solution" / "solve.sh").is_file()

    @property
    def wants_network(self) -> bool:
        environment = self.settings.environment
        return environment.allow_internet and environment.network_mode == "public"

    @property
    def host_variables(self) -> set[str]:
        parts = (self.settings.environment, self.settings.verifier, self.settings.solution)
        values = (value for part in parts for value in part.env.values())
        return {found[1] for value in values for found in _HOST_VARIABLE.finditer(value)}


def read_task(folder: Path) -> TaskFolder:
    if (folder / "task.yaml").is_file() and not (folder / "task.toml").is_file():
        raise InputError(
            f"{folder} has task.yaml, the layout of Terminal-Bench 1. Convert it to Harbor's."
        )
    for name in ("task.toml", "instruction.md", "tests/test.sh"):
        if not (folder / name).is_file():
            raise InputError(f"The task {folder} has no {name}. Add it, or move the task away.")
    for name in _COMPOSE_FILES:
        if (folder / "environment" / name).exists():
            raise InputError(
                f"{folder}: environment/{name} is not supported. A task gets one container, from "
                "environment/Dockerfile or docker_image."
            )
    instruction = _text(folder / "instruction.md").strip()
    if not instruction:
        raise InputError(f"{folder / 'instruction.md'} is empty. Write the task there.")
    recipe = folder / "environment" / "Dockerfile"
    dockerfile = recipe if recipe.is_file() else None
    return TaskFolder(folder, instruction, _settings(folder / "task.toml"), dockerfile)


def _settings(path: Path) -> _Settings:
    try:
        document = tomllib.loads(_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend it there.") from None
    for section, names in _UNSUPPORTED.items():
        table = document.get(section) if section else document
        for name in names:
            if isinstance(table, dict) and table.pop(name, None):
                raise InputError(
                    f"{path}: {f'{section}.{name}'.lstrip('.')} is not supported. "
                    "Remove the field, or move the task away."
                )
    try:
        return _Settings.parse(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text(path: Path) -> str:
    with open_text(path) as file:
        return file.read().replace("\r\n", "\n")


def expanded(env: Mapping[str, str], allowed: Collection[str]) -> dict[str, str]:
    """`env` with `${NAME}` and `${NAME:-default}` filled in. Only `allowed` names are looked up."""

    def value(found: re.Match[str]) -> str:
        return (found[1] in allowed and os.environ.get(found[1])) or found[2] or ""

    return {name: _HOST_VARIABLE.sub(value, text) for name, text in env.items()}
