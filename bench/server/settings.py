"""The options of `bench serve` that are not also those of `bench run`."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from bench.core.config import Names, Positive, SandboxConfig, Seconds, Settings
from bench.core.options import parse_size
from bench.core.sandbox import Job

_BODIES_HELD = 8


class ServiceSettings(Settings):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8080
    token: str | None = Field(default=None, repr=False)
    allow_host: Names = []
    sandbox_config: SandboxConfig = Field(default_factory=SandboxConfig)

    timeout: Seconds = Job.cpu_seconds
    max_timeout: Seconds = 30
    max_item_time: Seconds = 300
    max_body: Annotated[int, BeforeValidator(parse_size), Field(ge=1024)] = 32 << 20
    max_batch: Positive = 1024
    max_queue: Positive = 8192

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.timeout > self.max_timeout:
            raise ValueError("--timeout is above --max-timeout. Raise that too.")
        if self.max_timeout > self.max_item_time:
            raise ValueError("--max-timeout is above --max-item-time. Lower it, or raise that too.")
        token = self.token
        if token is not None and not (token.isascii() and token.split() == [token]):
            raise ValueError("The token must be ASCII with no spaces. Try: openssl rand -hex 16")
        return self

    @property
    def largest_batch(self) -> int:
        """One that the queue could never hold would be turned away for ever."""
        return min(self.max_batch, self.max_queue)

    @property
    def most_bytes_held(self) -> int:
        return max(_BODIES_HELD * self.max_body, 256 << 20)
