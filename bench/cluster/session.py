"""A run's use of Ray: finds the nodes, makes calls, and turns Ray's failures into ours."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, TypeVar

import ray

from bench.cluster import startup, worker
from bench.cluster.worker import Keeper
from bench.core.errors import AttemptError, BenchError, InputError
from bench.core.sandbox import Disconnected
from bench.core.version import __version__
from bench.sandbox.gate import Gate

log = logging.getLogger(__name__)
T = TypeVar("T")
Item = TypeVar("Item")

PATIENCE_SECONDS = 120
"""How long a cluster may be without a node to work on, since an autoscaler may bring one."""

_POLL_SECONDS = 0.5
_CHECK_SECONDS = 10
_NODE_ID = "ray.io/node-id"
_LOSSES = (
    ray.exceptions.RayActorError,
    ray.exceptions.WorkerCrashedError,
    ray.exceptions.NodeDiedError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.ObjectLostError,
    ray.exceptions.ActorUnschedulableError,
    ray.exceptions.TaskUnschedulableError,
)


class Node(NamedTuple):
    id: str
    name: str
    cpus: int
    gpus: int


def only_on(node: Node) -> dict[str, Any]:
    """Ray's options for a task or actor that fails, rather than waits, if `node` is gone."""
    strategy = ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(node.id, soft=False)
    return {"num_cpus": 0, "scheduling_strategy": strategy}


class Session:
    """Ray is started or joined on first use. Any thread may make calls."""

    def __init__(self, address: str | None) -> None:
        self._address = startup.checked_address(address)
        if address and ray.is_initialized():
            raise InputError("This process has called ray.init already. Leave out ray_address.")
        self._lock = threading.Lock()
        self._gate = Gate(None)  # Ray ends the process if it is shut down under a call.
        self._is_started = False
        self._connection = ExitStack()
        self._warned: set[str] = set()
        self._task = ray.remote(worker.answer)
        self._keeper = ray.remote(Keeper)
        self._actors: list[Any] = []

    def nodes(self) -> list[Node]:
        """Those that are alive and offer a CPU. A head with --num-cpus 0 gets no work."""
        with self._lock:
            if not (self._is_started or ray.is_initialized()):
                self._connection.enter_context(startup.connected(self._address))
            self._is_started = True
        with self._gate.creating():
            alive = [_node(facts) for facts in ray.nodes() if facts["Alive"]]
        return [node for node in alive if node.cpus]

    def working_nodes(self) -> list[Node]:
        if nodes := self.nodes():
            return nodes
        raise BenchError("No node of the Ray cluster offers a CPU. Start a worker node.")

    def task(self, among: Collection[str] = (), **options: object) -> Callable[..., Any]:
        """Runs functions as Ray tasks with these options, on any node or one `among` these."""
        if among:
            options["label_selector"] = {_NODE_ID: f"in({','.join(among)})"}
        return partial(self._call, self._task.options(**options).remote, among)

    def actor(self, **options: object) -> "Actor":
        with self._gate.creating():
            keeper = self._keeper.options(max_concurrency=worker.MOST_CALLS_AT_ONCE, **options)
            self._actors.append(handle := keeper.remote())
        return Actor(partial(self._call, handle.answer.remote, ()))

    def spread_over(self, ids: Collection[str]) -> str:
        """The id of the node that Ray picks for the next piece of work."""
        return str(self.task(ids, num_cpus=0, scheduling_strategy="SPREAD")(_this_node))

    def _call(
        self, remote: Callable[..., Any], among: Collection[str], function: Callable[..., object]
    ) -> Any:
        try:
            with self._gate.creating():
                pending = remote(__version__, function)
            answer = self._wait_for(pending, among)
        except ray.exceptions.RayError as error:
            log.debug("Ray: %s", error)
            if isinstance(error, _LOSSES) and not getattr(error, "actor_init_failed", False):
                raise Disconnected(f"A Ray worker was lost ({type(error).__name__}).") from None
            reason = str(getattr(error, "cause", None) or error).strip().rpartition("\n")[2]
            raise BenchError(
                f"A Ray worker failed: {reason}. Each node needs bench {__version__}, installed "
                "in the Python that runs Ray."
            ) from error
        for warning in answer.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("On a Ray node: %s", warning)
        if answer.error:
            raise answer.error
        return answer.value

    def _wait_for(self, pending: Any, among: Collection[str]) -> Any:
        checked = had_nodes = time.monotonic()
        while True:
            try:
                with self._gate.creating():
                    return ray.get(pending, timeout=_POLL_SECONDS)
            except ray.exceptions.GetTimeoutError:
                now = time.monotonic()
            if now - checked > _CHECK_SECONDS:
                checked = now
                if any(node.id in among or not among for node in self.nodes()):
                    had_nodes = now
                if now - had_nodes > PATIENCE_SECONDS:  # Ray would wait for ever.
                    raise BenchError("The Ray cluster has no worker node left. Start one.")

    def close(self) -> None:
        self._gate.close()
        self._connection.close()
        if ray.is_initialized():  # By the caller, so the actors would stay.
            for handle in self._actors:
                ray.kill(handle)


class Actor(NamedTuple):
    call: Callable[[Callable[[Keeper], Any]], Any]


class Held(NamedTuple):
    """Something that an actor holds."""

    actor: Actor
    key: str

    def call(self, function: Callable[[Any], T]) -> T:
        key = self.key
        result: T = self.actor.call(lambda keeper: function(keeper.held[key]))
        return result


def on_each(nodes: Sequence[Node], call: Callable[[Node], T]) -> dict[Node, T]:
    """Call for all nodes at once. A lost node is left out, and one that fails is named."""

    def attempt(node: Node) -> list[tuple[Node, T]]:
        try:
            return [(node, call(node))]
        except Disconnected:
            log.warning("The Ray node %s was lost.", node.name)
            return []
        except (BenchError, AttemptError) as error:
            kind = InputError if isinstance(error, InputError) else BenchError
            raise kind(f"On the Ray node {node.name}: {error}") from error

    results = dict(pair for pairs in all_at_once(attempt, nodes) for pair in pairs)
    if not results:
        raise BenchError("Every node of the Ray cluster was lost. Check it with `ray status`.")
    return results


def all_at_once(call: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    threads = ThreadPoolExecutor(len(items) or 1)
    try:
        return list(threads.map(call, items))
    finally:
        threads.shutdown(wait=False)  # After a failure, the rest end when the session does.


def _node(facts: dict[str, Any]) -> Node:
    name = f"{facts['NodeManagerHostname']} ({facts['NodeID'][:8]})"
    cpus, gpus = (int(facts["Resources"].get(kind, 0)) for kind in ("CPU", "GPU"))
    return Node(facts["NodeID"], name, cpus, gpus)


def _this_node() -> str:
    return str(ray.get_runtime_context().get_node_id())
