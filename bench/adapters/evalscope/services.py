"""The `services` that an adapter class is made with."""

from collections.abc import Callable
from typing import Any

from bench.core.config import SandboxConfig
from bench.core.context import Context
from bench.core.environment import EnvironmentSpec
from bench.core.model import Model
from bench.core.sandbox import Sandbox
from bench.core.specs import ModelSpec


class Services:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.data = context.data
        self.chat = context.chat

    def sandbox(self, config: SandboxConfig) -> Sandbox:
        spec = EnvironmentSpec(**config.model_dump(exclude={"tools_config"}))
        return self.context.resources.sandbox(spec)

    def model(self, task_config: Any) -> Model:
        """A started model besides the one under test."""
        return self.context.resources.model(ModelSpec.of(task_config))

    def on_close(self, close: Callable[[], None]) -> None:
        self.context.resources.on_close(close)
