"""What an agent in bench's own process gets, if it brings its own client and tools."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from bench.core.environment import Environment, ExecResult, UnreadableFile
from bench.core.errors import AttemptError
from bench.solvers.ledger import Ledger


class Endpoint(NamedTuple):
    model: str
    openai_base_url: str
    anthropic_base_url: str
    api_key: str = "bench-relay"
    """A placeholder. The real one is added on the way out."""


def endpoint_at(root: str, model: str) -> Endpoint:
    return Endpoint(model, f"{root}/v1", root)


class AgentEnvironment:
    """Each method is that of `Environment`, within the attempt's time."""

    def __init__(self, open_environment: Callable[[], Environment], ledger: Ledger) -> None:
        self._open = open_environment
        self._ledger = ledger

    def exec(
        self,
        command: str,
        *,
        stdin: str | bytes = "",
        variables: Mapping[str, str] | None = None,
        cwd: str | None = None,
        timeout: float = 600,
    ) -> ExecResult:
        with self._using() as environment:
            seconds = min(timeout, self._ledger.seconds_left)
            result = environment.exec(
                command, stdin=stdin, variables=variables, cwd=cwd, timeout=seconds
            )
        self._ledger.check_time()
        return result

    def upload(self, path: str, source: str | bytes | Path) -> None:
        with self._using() as environment:
            environment.upload(path, source)

    def download(self, path: str) -> bytes:
        with self._using() as environment:
            return environment.download(path)

    @contextmanager
    def _using(self) -> Iterator[Environment]:
        self._ledger.check_time()
        try:
            with self._ledger.off_the_clock():
                environment = self._open()
            yield environment
        except UnreadableFile:
            raise
        except AttemptError as failure:
            self._ledger.failure = failure
            raise
