"""What runs in Ray's worker processes. It never sees the run folder."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.sandbox import Sandbox
from bench.core.specs import SandboxSpec
from bench.core.version import __version__
from bench.sandbox.choose import open_pool

MOST_CALLS_AT_ONCE = 4096

_IDLE_SECONDS = 120


class Answer(NamedTuple):
    value: Any
    error: BenchError | AttemptError | None
    warnings: list[str]


class _Warnings(logging.Handler):
    """Keeps this process's warnings until an answer takes them to the driver."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._lines: deque[str] = deque(maxlen=100)
        logging.getLogger("bench").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append(record.getMessage())

    def take(self) -> list[str]:
        lines, self._lines = self._lines, deque(maxlen=100)
        return list(lines)


_warnings = cache(_Warnings)


def answer(version: str, function: Callable[..., object], *arguments: object) -> Answer:
    warnings = _warnings()
    try:
        if version != __version__:
            raise BenchError(f"It has bench {__version__}. Install {version}, as on the driver.")
        return Answer(function(*arguments), None, warnings.take())
    except (BenchError, AttemptError) as error:
        return Answer(None, error, warnings.take())
    except Exception as error:  # As the pipeline treats it. It may not survive pickling.
        return Answer(None, AttemptError(f"{type(error).__name__}: {error}"), warnings.take())


@dataclass
class _Warm:
    pool: Sandbox
    last_used: float | None = None
    """None while it is in use."""


_warm: dict[str, _Warm] = {}
_warm_lock = threading.Lock()


def with_sandbox(
    key: str, provider: SandboxSpec, spec: EnvironmentSpec, use: Callable[[Sandbox], object]
) -> object:
    """Ray keeps a worker process for each CPU, and each keeps one sandbox warm between tasks."""
    with _warm_lock:
        if key not in _warm:
            _warm[key] = _Warm(open_pool(replace(provider, workers=1), spec))
            threading.Thread(target=_close_when_idle, args=[key], daemon=True).start()
        warm = _warm[key]
        warm.last_used = None
    try:
        return use(warm.pool)
    finally:
        warm.last_used = time.monotonic()


def _close_when_idle(key: str) -> None:
    """A worker outlives the run if its driver does, as a notebook's does."""
    while True:
        time.sleep(_IDLE_SECONDS / 4)
        with _warm_lock:
            last_used = _warm[key].last_used
            if last_used and time.monotonic() - last_used > _IDLE_SECONDS:
                _warm.pop(key).pool.close()
                return


class Keeper:
    """The actor that holds what lasts longer than a call: a model, or agents' sandboxes."""

    def __init__(self) -> None:
        self.held: dict[str, Any] = {}
        self._exits: dict[str, ExitStack] = {}
        # A threaded actor would start all its threads at once.
        self._threads = ThreadPoolExecutor(MOST_CALLS_AT_ONCE)

    async def answer(self, version: str, function: Callable[["Keeper"], object]) -> Answer:
        return await asyncio.wrap_future(self._threads.submit(answer, version, function, self))

    def hold(self, key: str, context: AbstractContextManager[object]) -> None:
        exits = ExitStack()
        self.held[key] = exits.enter_context(context)
        self._exits[key] = exits

    def release(self, key: str) -> None:
        if exits := self._exits.pop(key, None):
            del self.held[key]
            exits.close()
