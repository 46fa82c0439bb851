"""The `services` that an adapter class is made with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bench.core.config import SandboxConfig
from bench.core.context import Context
from bench.core.environment import EnvironmentSpec
from bench.core.model import Model
from bench.core.rows import DataSource
from bench.core.sandbox import Sandbox


@dataclass(frozen=True)
class Services:
    context: Context
    data: DataSource
    chat: bool

    def sandbox(self, config: SandboxConfig) -> Sandbox:
        spec = EnvironmentSpec(**config.model_dump(exclude={"tools_config"}))
        return self.context.resources.sandbox(spec)

    def model(self, task_config: Any) -> Model:
        """A started model besides the one under test."""
        return self.context.resources.model_from_config(task_config)

    def on_close(self, close: Callable[[], None]) -> None:
        self.context.resources.on_close(close)
