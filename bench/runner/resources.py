"""Opens the sandboxes and models that a run's benchmarks ask for, and closes them at the end."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Self

from bench.core.environment import Environments, EnvironmentSpec
from bench.core.errors import missing_extra
from bench.core.model import Model
from bench.core.sandbox import Sandbox
from bench.core.specs import ModelSpec, Pins
from bench.models._choose import capabilities_of, make_model
from bench.runner.config import TaskConfig
from bench.runner.settings import with_model_resolved
from bench.sandbox.choose import open_pool

if TYPE_CHECKING:
    from bench.cluster.session import Session

# Problems whose specs agree in these share a warm pool.
_POOL_FIELDS = (
    *("image", "packages", "python"),
    *("memory", "processes", "network_enabled", "needs_localhost", "runtime"),
)


class RunResources:
    def __init__(
        self,
        config: TaskConfig,
        *,
        longest_job: float | None = None,
        sandboxes_of: "RunResources | None" = None,
        pins: Pins | None = None,
    ) -> None:
        """The sandboxes and the cluster of `sandboxes_of` are used, and stay open afterwards."""
        self._provider = replace(config.sandbox_spec(), longest_job=longest_job, pins=pins)
        self.pins = pins
        self._lender = sandboxes_of
        self._cleanup = ExitStack()
        self._lock = threading.RLock()
        self._pools: dict[tuple[object, ...], Sandbox] = {}
        self._environments: Environments | None = None
        self._helper_models: list[tuple[object, Model]] = []
        self._cluster: Session | None = sandboxes_of._cluster if sandboxes_of else None
        if config.executor == "ray" and not sandboxes_of:
            self._cluster = self._open_cluster(config.ray_address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def on_close(self, close: Callable[[], None]) -> None:
        self._cleanup.callback(close)

    def go_offline(self) -> None:
        """Pools that are opened from now on pull and build nothing."""
        self._provider = replace(self._provider, offline=True)

    def model_under_test(self, spec: ModelSpec) -> Model:
        """Not yet started."""
        model = make_model(spec)
        if self._cluster and capabilities_of(spec).runs_as_replicas:
            from bench.cluster.replicas import Replicas

            model = Replicas(self._cluster, spec, model)
        self.on_close(model.close)
        return model

    def model(self, spec: ModelSpec) -> Model:
        return self._helper_model(spec, spec)

    def model_from_config(self, task_config: TaskConfig) -> Model:
        config = with_model_resolved(task_config)
        return self._helper_model(config.model_dump_json(), config.model_spec())

    def _helper_model(self, key: object, spec: ModelSpec) -> Model:
        with self._lock:
            for known, model in self._helper_models:
                if known == key:
                    return model
            model = make_model(spec)
            self.on_close(model.close)
            model.start()
            self._helper_models.append((key, model))
            return model

    def helper_notes(self) -> list[str]:
        """What the judges and simulated users have to say of themselves."""
        return [model.note for _, model in self._helper_models if model.note]

    def sandbox(self, spec: EnvironmentSpec) -> Sandbox:
        if self._lender:
            return self._lender.sandbox(spec)
        key = tuple(getattr(spec, name) for name in _POOL_FIELDS)
        with self._lock:
            if key not in self._pools:
                self._pools[key] = self._open_pool(spec)
                self.on_close(self._pools[key].close)
            return self._pools[key]

    def environments(self) -> Environments:
        if self._lender:
            return self._lender.environments()
        with self._lock:
            if not self._environments:
                self._environments = self._open_environments()
                self.on_close(self._environments.close)
            return self._environments

    def release_sandboxes(self) -> None:
        """Start closing them, so that Docker removes its containers while reports are written."""
        for pool in self._pools.values():
            thread = threading.Thread(target=pool.close, daemon=True)
            thread.start()
            self.on_close(thread.join)
        self._pools.clear()

    def _open_cluster(self, address: str | None) -> "Session":
        if not find_spec("ray"):
            raise missing_extra("--executor ray", "ray")
        from bench.cluster.session import Session

        return self._cleanup.enter_context(closing(Session(address)))

    def _open_pool(self, spec: EnvironmentSpec) -> Sandbox:
        if not self._cluster:
            return open_pool(self._provider, spec)
        from bench.cluster.grading import ClusterPool

        return ClusterPool(self._cluster, self._provider, spec)

    def _open_environments(self) -> Environments:
        if not self._cluster:
            from bench.sandbox.environments import LocalEnvironments

            return LocalEnvironments(self._provider)
        from bench.cluster.environments import ClusterEnvironments

        return ClusterEnvironments(self._cluster, self._provider)
