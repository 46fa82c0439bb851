"""The small parts that the runner splits a user's settings into. Each goes where it is used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from bench.core.config import DISK_BUDGET, AgentConfig, GenerationConfig, JudgeArgs, Prices
from bench.core.records import Json


class Pinned(NamedTuple):
    """The very image or folder that was used for something that a run asked for."""

    kind: Literal["image", "folder"]
    name: str
    place: str
    """An image's id, or a folder's path."""


@dataclass
class Pins:
    """What is pinned is used, and whatever else is used becomes pinned."""

    held: dict[str, Pinned] = field(default_factory=dict)
    """By what was asked for, in words that are the same on every machine."""
    may_build: bool = True
    """Whether a Dockerfile is built if its image is neither pinned nor there."""


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """Which model to open: the one under test, a judge or a simulated user."""

    model: str = ""
    eval_type: str = ""
    api_url: str | None = None
    api_key: str | None = field(default=None, repr=False)
    model_args: Json = field(default_factory=dict)
    chat_template: str | None = None
    generation_config: GenerationConfig = field(default_factory=GenerationConfig)
    by_benchmark: Mapping[str, GenerationConfig] = field(default_factory=dict)
    """The whole `generation_config` of each benchmark that has its own."""
    eval_batch_size: int | None = None
    offline: bool = False
    debug: bool = False
    task_config: Any = field(default=None, repr=False, compare=False)
    """The user's whole input, for `register_model` alone, which promises it to plugins."""

    def generation_for(self, benchmark: str) -> GenerationConfig:
        return self.by_benchmark.get(benchmark, self.generation_config)

    @property
    def generation_configs(self) -> list[GenerationConfig]:
        """All that the model may be called with."""
        return [self.generation_config, *self.by_benchmark.values()]


@dataclass(frozen=True, kw_only=True)
class SandboxSpec:
    """What provides the sandboxes. Under Ray it has no `base_url` or key, and goes to the nodes."""

    sandbox_type: str | None = None
    """`docker` or `bubblewrap`. None: the best that the machine has."""
    no_sandbox: bool = False
    workers: int | None = None
    base_url: str | None = None
    """A Docker engine as DOCKER_HOST would name it, a `bench serve` or an ms-enclave server."""
    api_key: str | None = field(default=None, repr=False)
    disk_budget: int = DISK_BUDGET
    offline: bool = False
    longest_job: float | None = None
    """Seconds by the clock for all the tests or cases of one program."""
    pins: Pins | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class DataSpec:
    """Where datasets come from."""

    folder: str | None = None
    hub: str | None = None
    offline: bool = False


@dataclass(frozen=True, kw_only=True)
class JudgeSpec:
    strategy: str = "auto"
    workers: int = 1
    args: JudgeArgs = field(default_factory=JudgeArgs)


@dataclass(frozen=True, kw_only=True)
class RunSpec:
    """The settings that all the benchmarks of a run share."""

    seed: int = 42
    k: tuple[int, ...] = ()
    agent: str | None = None
    agent_command: str | None = None
    agent_files: str | None = None
    agent_config: AgentConfig = field(default_factory=AgentConfig)
    prices: Prices | None = None
    judge: JudgeSpec = field(default_factory=JudgeSpec)
    review_only: bool = False
    """True for `--rerun-review`, when no reply is asked for."""
    offline: bool = False

    @property
    def names_agent(self) -> bool:
        return bool(self.agent or self.agent_command)
