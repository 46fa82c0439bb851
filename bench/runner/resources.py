"""Opens the sandboxes and models that a run's adapters ask for, and closes them all at the end."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self, TypeVar

from bench.core.adapter import DefaultDataAdapter, Services
from bench.core.config import SandboxConfig, TaskConfig
from bench.core.errors import InputError, missing_extra
from bench.core.machines import Machines, ThisMachine
from bench.core.model import Model
from bench.core.sandbox import Sandbox
from bench.datasets.source import Datasets
from bench.models._choose import model_type
from bench.runner.settings import with_model_resolved
from bench.runner.specs import environment_spec, model_spec, sandbox_spec
from bench.sandbox.choose import open_pool

if TYPE_CHECKING:
    from bench.cluster.session import Session

T = TypeVar("T", Model, Sandbox)

_REPLICATED = ("llm_ckpt", "vllm")


class Resources:
    def __init__(self, config: TaskConfig) -> None:
        self._config = config
        self._cleanup = ExitStack()
        self._lock = threading.RLock()
        self._sandboxes: dict[str, Sandbox] = {}
        self._helpers: dict[str, Model] = {}
        self._cluster = self._open_cluster() if config.executor == "ray" else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def adapter(self, kind: type[DefaultDataAdapter], *, chat: bool = True) -> DefaultDataAdapter:
        config, name = self._config, kind.meta.name
        tools = config.args_for(name).sandbox_config.tools_config
        if (
            config.agent
            or config.agent_config.given()
            or tools
            or "tools_config" in kind.meta.sandbox_config
        ):
            from bench.solvers.adapter import as_agent

            kind = as_agent(kind, config)
        services = Services(
            data=Datasets(self._config),
            sandbox=self.sandbox,
            model=self._helper_model,
            chat=chat,
            on_close=self._cleanup.callback,
            machines=self._machines,
        )
        return kind(task_config=self._config, services=services)

    def check_machines_are_used(self, adapters: list[DefaultDataAdapter]) -> None:
        config = self._config
        if not config.uses_other_machines or any(map(uses_sandboxes, adapters)):
            return
        if not self._cluster:
            raise InputError("These benchmarks run no code. Leave out --sandbox-manager-config.")
        if config.eval_type not in _REPLICATED:
            raise InputError(
                "Ray spreads sandboxes and local models, and this run has neither. Leave out "
                "--executor and --ray-address; for an endpoint, raise --eval-batch-size."
            )

    def model(self) -> Model:
        """The model under test, not yet started."""
        model = _make_model(self._config)
        if self._cluster and self._config.eval_type in _REPLICATED:
            from bench.cluster.replicas import Replicas

            model = Replicas(self._cluster, model_spec(self._config), model)
        self._cleanup.callback(model.close)
        return model

    def sandbox(self, config: SandboxConfig) -> Sandbox:
        return self._once(
            self._sandboxes, config.model_dump_json(), lambda: self._open_pool(config)
        )

    def release_sandboxes(self) -> None:
        """Start closing them, so that Docker removes its containers while reports are written."""
        for sandbox in self._sandboxes.values():
            closing = threading.Thread(target=sandbox.close, daemon=True)
            closing.start()
            self._cleanup.callback(closing.join)
        self._sandboxes.clear()

    def _open_cluster(self) -> "Session":
        if not find_spec("ray"):
            raise missing_extra("--executor ray", "ray")
        from bench.cluster.session import Session

        return self._cleanup.enter_context(closing(Session(self._config.ray_address)))

    def _open_pool(self, config: SandboxConfig) -> Sandbox:
        if not self._cluster:
            return open_pool(sandbox_spec(self._config), environment_spec(config))
        from bench.cluster.grading import ClusterPool

        return ClusterPool(self._cluster, sandbox_spec(self._config), environment_spec(config))

    def _machines(self, make_host: Callable[[], Any]) -> Machines[Any]:
        if not self._cluster:
            return ThisMachine(make_host)
        from bench.cluster.machines import ClusterMachines

        return ClusterMachines(self._cluster, self._config.sandbox_workers, make_host)

    def _helper_model(self, config: TaskConfig) -> Model:
        def start() -> Model:
            model = _make_model(with_model_resolved(config))
            model.start()
            return model

        return self._once(self._helpers, config.model_dump_json(), start)

    def _once(self, opened: dict[str, T], key: str, make: Callable[[], T]) -> T:
        with self._lock:
            if key not in opened:
                opened[key] = make()
                self._cleanup.callback(opened[key].close)
            return opened[key]


def uses_sandboxes(adapter: DefaultDataAdapter) -> bool:
    return bool(adapter.sandbox_needs()) or getattr(adapter, "opens_sandboxes", False)


def _make_model(config: TaskConfig) -> Model:
    return model_type(model_spec(config))(model_spec(config))
