"""The fields of task.toml."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bench.core.config import Seconds, Settings
from bench.core.options import parse_size
from bench.core.records import Json

NetworkMode = Literal["public", "no-network", "allowlist"]
_Pause = Annotated[float, Field(ge=0, le=10**6)]

MAIN = "main"
"""The service that the agent works in."""


def _folder_name(name: str) -> str:
    if not name.strip(". ") or re.search(r"[/\\\0]", name):
        raise ValueError(f"{name!r} cannot name a folder of steps/. Choose another.")
    return name


def _path_in_container(path: str) -> str:
    if not path.strip("/") or "\0" in path or ".." in PurePosixPath(path).parts:
        raise ValueError(f"{path!r} cannot be collected. Name a file or folder, with no `..`.")
    return path


class _Network(Settings):
    network_mode: NetworkMode | None = None
    allowed_hosts: list[str] = []


class Agent(_Network):
    timeout_sec: Seconds | None = None
    user: str | None = None


class Healthcheck(Settings):
    command: str
    interval_sec: _Pause = 5
    timeout_sec: Seconds = 30
    start_period_sec: _Pause = 0
    start_interval_sec: _Pause = 5
    retries: int = 3


class McpServer(Settings):
    name: str
    transport: Annotated[
        Literal["stdio", "sse", "streamable-http"],
        BeforeValidator(lambda name: "streamable-http" if name == "http" else name),
    ] = "sse"
    url: str = ""
    command: str = ""
    args: list[str] = []
    headers: dict[str, str] = {}

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        if self.transport == "stdio" and not self.command:
            raise ValueError("A stdio server needs a command. Add one.")
        if self.transport != "stdio" and not re.match(r"https?://[^/:]", self.url):
            raise ValueError("It needs a url, such as http://server:8000/mcp. Add one.")
        return self


class Environment(_Network):
    docker_image: str | None = None
    build_timeout_sec: Seconds = 600
    os: Annotated[str, AfterValidator(str.lower)] = "linux"
    cpus: Annotated[float, Field(ge=0.01)] | None = None
    memory_mb: Annotated[int, Field(ge=64, le=1 << 30)] | None = None
    storage_mb: Annotated[int, Field(gt=0, le=1 << 30)] = 10240
    gpus: int = 0
    gpu_types: list[str] = []
    tpu: Json = {}
    allow_internet: bool = True
    workdir: str | None = None
    env: dict[str, str] = {}
    mcp_servers: list[McpServer] = []
    skills_dir: str | None = None
    healthcheck: Healthcheck | None = None

    @classmethod
    def _respell(cls, data: Json) -> Json:
        for older in {"memory", "storage"} & data.keys():
            data.setdefault(f"{older}_mb", parse_size(str(data.pop(older))) >> 20)
        return data

    @property
    def network(self) -> NetworkMode:
        return self.network_mode or ("public" if self.allow_internet else "no-network")


class Collect(Settings):
    command: str
    service: str = MAIN
    timeout_sec: Seconds = 60
    user: str | None = None


class Verifier(_Network):
    timeout_sec: Seconds = 600
    user: str | None = None
    env: dict[str, str] = {}
    environment_mode: Literal["shared", "separate"] | None = None
    environment: Environment | None = None
    collect: list[Collect] = []

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.environment and self.environment_mode == "shared":
            raise ValueError(
                "A shared verifier has no environment of its own. Drop one of the two."
            )
        return self

    @property
    def mode(self) -> str | None:
        return self.environment_mode or ("separate" if self.environment else None)


class Artifact(Settings):
    source: Annotated[str, AfterValidator(_path_in_container)]
    destination: str | None = None
    exclude: list[str] = []
    service: str = MAIN


def _as_tables(items: Any) -> Any:
    if not isinstance(items, list):
        return items
    return [{"source": item} if isinstance(item, str) else item for item in items]


_Artifacts = Annotated[list[Artifact], BeforeValidator(_as_tables)]


class Step(Settings):
    name: Annotated[str, AfterValidator(_folder_name)]
    agent: Agent = Field(default_factory=Agent)
    verifier: Verifier = Field(default_factory=Verifier)
    min_reward: float | dict[str, float] | None = None
    healthcheck: Healthcheck | None = None
    artifacts: _Artifacts = []


class Solution(Settings):
    env: dict[str, str] = {}


class Task(Settings):
    version: str = ""
    schema_version: str = ""
    source: str = ""
    task: Json = {}
    metadata: Json = {}
    agent: Agent = Field(default_factory=Agent)
    verifier: Verifier = Field(default_factory=Verifier)
    solution: Solution = Field(default_factory=Solution)
    environment: Environment = Field(default_factory=Environment)
    artifacts: _Artifacts = []
    steps: list[Step] = []
    multi_step_reward_strategy: Literal["mean", "final"] = "mean"

    @model_validator(mode="after")
    def _steps_differ(self) -> Self:
        if len({step.name.casefold() for step in self.steps}) < len(self.steps):
            raise ValueError("Two steps have the same name. Rename one.")
        return self
