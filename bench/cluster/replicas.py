"""A local model as data-parallel replicas, each of which batches the calls that it is given."""

import logging
import os
import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple

from bench.cluster.session import Held, Node, Session, all_at_once, on_each, only_on
from bench.core.config import GenerationConfig
from bench.core.errors import BenchError, InputError
from bench.core.model import Likelihood, Model, Request
from bench.core.records import Json, ModelOutput
from bench.core.sandbox import Disconnected
from bench.core.specs import ModelSpec
from bench.models._choose import capabilities_of, model_type
from bench.models._local.chat import read_template

log = logging.getLogger(__name__)

_MODEL = "model"
_SPLITTING_MAPS = ("auto", "balanced", "balanced_low_0", "sequential")


class Share(NamedTuple):
    """What a node gives to the model."""

    replicas: int
    gpus_each: int


def shares(nodes: Sequence[Node], spec: ModelSpec) -> dict[Node, Share]:
    """As many replicas as the GPUs hold or, with no GPUs, one on each node."""
    device_map = spec.model_args.get("device_map")
    if device_map == "cpu" or not any(node.gpus for node in nodes):
        return dict.fromkeys(nodes, Share(1, 0))
    if capabilities_of(spec).splits_by_device_map and (
        device_map in _SPLITTING_MAPS or isinstance(device_map, dict)
    ):
        return {node: Share(1, node.gpus) for node in nodes if node.gpus}
    each = _size(spec, "tensor_parallel_size") * _size(spec, "pipeline_parallel_size")
    if each > max(node.gpus for node in nodes):
        raise InputError(f"A replica needs {each} GPUs, and no Ray node has so many. Use fewer.")
    return {node: Share(node.gpus // each, each) for node in nodes if node.gpus >= each}


def _size(spec: ModelSpec, name: str) -> int:
    size = spec.model_args.get(name, 1)
    if type(size) is not int or size < 1:
        raise InputError(f"model_args.{name} must be a number of GPUs, not {size!r}.")
    return size


class Replicas(Model):
    def __init__(self, session: Session, spec: ModelSpec, model: Model) -> None:
        """`model` is never started. It says what the replicas must be."""
        self._session = session
        self._spec = spec
        self._model = model
        self.chat, self.note = model.chat, model.note
        self._alive: dict[Held, Node] = {}
        self._free: queue.SimpleQueue[Held] = queue.SimpleQueue()
        """Each replica once for each further call that it can take."""

    def identity(self) -> Json:
        return self._model.identity()

    def start(self) -> None:
        placed = shares(self._session.working_nodes(), self._spec)
        spec, identity = _for_a_node(self._spec), self.identity()

        def start_on(node: Node) -> list[Held]:
            count, gpus = placed[node]
            threads = max(node.cpus // count, 1)

            def start_one(_: int) -> Held:
                actor = self._session.actor(num_gpus=gpus, **only_on(node))
                actor.call(lambda keeper: keeper.hold(_MODEL, _started(spec, identity, threads)))
                return Held(actor, _MODEL)

            return all_at_once(start_one, range(count))

        started = on_each(list(placed), start_on)
        self._alive = {replica: node for node in started for replica in started[node]}
        replicas = list(self._alive)
        self.versions = replicas[0].call(lambda model: dict(model.versions))
        self.concurrency = self._model.concurrency * len(replicas)
        for replica in replicas * self._model.concurrency:
            self._free.put(replica)
        log.info("The model runs as %d replicas, on %d nodes.", len(replicas), len(started))

    def generate(self, request: Request) -> ModelOutput:
        output: ModelOutput = self._on_any(methodcaller("generate", _portable(request)))
        return output

    def check_likelihoods(self, config: GenerationConfig) -> None:
        self._on_any(methodcaller("check_likelihoods", config))

    def likelihoods(self, request: Request, continuations: Sequence[str]) -> list[Likelihood]:
        call = methodcaller("likelihoods", _portable(request), list(continuations))
        return list(self._on_any(call))

    def _on_any(self, function: Callable[[Model], Any]) -> Any:
        """A call has its own seed, so another replica gives what a lost one would have."""
        while self._alive:
            with suppress(queue.Empty):
                replica = self._free.get(timeout=1)
                try:
                    if replica in self._alive:
                        return replica.call(function)
                except Disconnected:
                    if node := self._alive.pop(replica, None):
                        log.warning("A replica of the model was lost, on %s.", node.name)
                finally:
                    if replica in self._alive:
                        self._free.put(replica)
        raise BenchError("Every replica of the model was lost. Check the nodes' memory and logs.")

    def close(self) -> None:
        """The replicas end with the session."""
        self._model.close()


def _portable(request: Request) -> Request:
    return replace(request, reference=str)  # It would take its whole dataset along.


def _for_a_node(spec: ModelSpec) -> ModelSpec:
    """Only what a local model reads, and nothing that depends on the driver's folder."""
    folder = Path(spec.model).expanduser()
    return replace(
        spec,
        model=str(folder.absolute()) if folder.is_dir() else spec.model,
        api_key=None,
        task_config=None,
        chat_template=read_template(spec.chat_template) if spec.chat_template else None,
    )


@contextmanager
def _started(spec: ModelSpec, identity: Json, threads: int) -> Iterator[Model]:
    os.environ["OMP_NUM_THREADS"] = str(threads)  # Ray has set it to 1.
    with closing(model_type(spec)(spec)) as model:
        for name, value in model.identity().items():
            if value != identity[name]:
                raise BenchError(
                    f"{name.capitalize()} is {value} there, and {identity[name]} on the driver. "
                    f"Give every node the same {spec.model}."
                )
        model.start()
        yield model
