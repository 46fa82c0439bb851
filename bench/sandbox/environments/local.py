"""Opens a run's environments on this machine, or on a remote Docker engine."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.records import Json
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend
from bench.sandbox.environments.base import LocalEnvironment
from bench.sandbox.environments.scratch import ScratchBox
from bench.sandbox.gate import Gate, stopped
from bench.sandbox.images.errors import ImageError
from bench.sandbox.memo import Memo
from bench.sandbox.providers import cgroups
from bench.sandbox.providers.backend import Backend

if TYPE_CHECKING:
    from bench.sandbox.environments.starter import Starter
    from bench.sandbox.images.maker import ImageMaker

# Fewer than the images that are made at once, so that an attempt's own never waits for these.
_PREFETCHING_THREADS = 2


class _Ready(NamedTuple):
    description: Json
    start: Callable[[ExitStack], LocalEnvironment]


def check_provider(provider: SandboxSpec, spec: EnvironmentSpec) -> None:
    if spec.writable and (provider.no_sandbox or provider.sandbox_type == "bubblewrap"):
        raise InputError(
            "This environment has an image of its own, and needs Docker. "
            "Leave out --no-sandbox and --sandbox-type."
        )


class LocalEnvironments:
    def __init__(self, provider: SandboxSpec) -> None:
        self._provider = provider
        self._gate = Gate(provider.workers)
        self._backends: Memo[Backend] = Memo()
        self._starters: Memo[Starter] = Memo()
        self._lock = threading.Lock()
        self._maker: ImageMaker | None = None
        self._open: set[LocalEnvironment] = set()
        self._to_prefetch: deque[EnvironmentSpec] = deque()
        self._prefetching = 0
        self._missing_in_scratch: set[str] = set()
        self._closed = False

    def check(self, spec: EnvironmentSpec) -> Json:
        try:
            ready = self._prepare(spec)
        except AttemptError as error:
            raise BenchError(str(error)) from error
        if not spec.writable:
            try:
                with ExitStack() as cleanup:
                    ready.start(cleanup)
            except AttemptError as error:
                raise BenchError(
                    f"{error} The tools need `python3` and `bash`: check sandbox_config.image."
                ) from None
        return ready.description

    def prefetch(self, spec: EnvironmentSpec) -> None:
        with self._lock:
            self._to_prefetch.append(spec)
            if self._prefetching < _PREFETCHING_THREADS and not self._closed:
                self._prefetching += 1
                threading.Thread(target=self._prefetch_all, daemon=True).start()

    def _prefetch_all(self) -> None:
        while True:
            with self._lock:
                if self._closed or not self._to_prefetch:
                    self._prefetching -= 1
                    return
                spec = self._to_prefetch.popleft()
            with contextlib.suppress(Exception):  # `open` will report it.
                self._prepare(spec)

    def open(self, spec: EnvironmentSpec, *, is_extra: bool = False) -> LocalEnvironment:
        cleanup = ExitStack()
        try:
            cleanup.enter_context(self.holding(spec))
            try:
                ready = self._prepare(spec, can_wait=False)
            except ImageError as error:
                raise AttemptError(str(error)) from error
            if not is_extra:
                cleanup.enter_context(self._gate.place())
            environment = ready.start(cleanup)
            with self._lock:
                if self._closed:
                    raise stopped()
                self._open.add(environment)
                cleanup.callback(self._forget, environment)
        except BaseException:
            cleanup.close()
            raise
        return environment

    def holding(self, spec: EnvironmentSpec) -> AbstractContextManager[None]:
        name = spec.transient_image
        return self._images().budget.holding(name) if name else contextlib.nullcontext()

    def capacity(self) -> int:
        return self._provider.workers or self._starter().cores

    def _forget(self, environment: LocalEnvironment) -> None:
        with self._lock:
            self._open.discard(environment)

    def _prepare(self, spec: EnvironmentSpec, *, can_wait: bool = True) -> _Ready:
        check_provider(self._provider, spec)
        if not spec.writable:
            backend = self._backend(spec)
            return _Ready(backend.describe(), partial(self._start_scratch, backend, spec))
        return _Ready(*self._starter().prepare(spec, can_wait=can_wait))

    def _starter(self) -> "Starter":
        from bench.sandbox.environments.starter import Starter

        connect = partial(Starter, self._provider.base_url, self._gate, self._images())
        return self._starters.get(None, connect)

    def _start_scratch(
        self, backend: Backend, spec: EnvironmentSpec, cleanup: ExitStack
    ) -> LocalEnvironment:
        box = ScratchBox(backend, self._gate, spec, cleanup)
        self._missing_in_scratch.update(box.missing_limits)
        return LocalEnvironment(backend.describe(), spec, box, cleanup)

    def _backend(self, spec: EnvironmentSpec) -> Backend:
        shared = EnvironmentSpec(
            image=spec.image,
            packages=spec.packages,
            python=spec.python,
            memory=spec.memory,
            processes=spec.processes,
            network_enabled=spec.network_enabled and not spec.refuses_network,
            needs_localhost=spec.needs_localhost,
            runtime=spec.runtime,
        )
        choose = partial(choose_backend, self._provider, shared, self._images)
        return self._backends.get(repr(shared), choose)

    def _images(self) -> "ImageMaker":
        from bench.sandbox.images.maker import ImageMaker

        with self._lock:
            if self._closed:
                raise stopped()
            provider = self._provider
            self._maker = self._maker or ImageMaker(
                provider.offline, provider.disk_budget, provider.pins
            )
            return self._maker

    def notes(self) -> list[str]:
        stand_ins = dict(self._maker.stand_ins) if self._maker else {}
        notes = [
            f"{wanted} could not be had, so tasks were built on {used}."
            for wanted, used in sorted(stand_ins.items())
        ]
        if self._missing_in_scratch:
            notes.append(cgroups.note_on_sandboxes(self._missing_in_scratch))
        for starter in self._starters.results():
            if starter.missing_limits:
                notes.append(cgroups.note_on_containers(starter.missing_limits))
        return notes

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._closed = True
        if self._maker:
            self._maker.close()
        backends, starters = self._backends.close(), self._starters.close()
        self._gate.close()
        with self._lock:
            still_open = list(self._open)
        # Each removal takes the engine a while. At the interpreter's exit no thread can start.
        with contextlib.suppress(RuntimeError), ThreadPoolExecutor(8) as threads:
            threads.map(LocalEnvironment.close, still_open)
        for environment in still_open:
            environment.close()
        for backend in backends:
            backend.close()
        for starter in starters:
            starter.close()
