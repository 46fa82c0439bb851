"""Agents' sandboxes on a cluster. The agent and its model calls stay with the driver."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from typing import Any, Generic, TypeVar

from bench.cluster.session import Actor, Held, Node, Session, on_each, only_on
from bench.core.errors import AttemptError, BenchError
from bench.core.machines import Host, Lease
from bench.core.sandbox import Disconnected

log = logging.getLogger(__name__)
T = TypeVar("T")

_HOST = "host"


class ClusterMachines(Generic[Host]):
    """One actor on each node holds the host. A process for each attempt would cost seconds."""

    def __init__(self, session: Session, places: int | None, make_host: Callable[[], Host]) -> None:
        self._session = session
        self._place = threading.Semaphore(places) if places else nullcontext()

        def start(node: Node) -> Actor:
            actor = session.actor(**only_on(node))
            actor.call(lambda keeper: keeper.hold(_HOST, closing(make_host())))
            return actor

        self._actors = on_each(session.working_nodes(), start)

    def on_each(self, function: Callable[[Host], T]) -> list[T]:
        actors = self._actors
        results = on_each(list(actors), lambda node: Held(actors[node], _HOST).call(function))
        self._actors = {node: actors[node] for node in results}
        return list(results.values())

    @contextmanager
    def lease(self, enter: Callable[[Host], AbstractContextManager[T]]) -> Iterator[Lease[T]]:
        key = os.urandom(8).hex()
        with self._place:
            actor = self._on_any(lambda keeper: keeper.hold(key, enter(keeper.held[_HOST])))
            try:
                yield Held(actor, key)
            finally:
                with suppress(AttemptError):  # What the attempt found still stands.
                    actor.call(lambda keeper: keeper.release(key))

    def _on_any(self, function: Callable[[Any], None]) -> Actor:
        while nodes := {node.id: node for node in list(self._actors)}:
            node = nodes[self._session.spread_over(nodes)]
            if actor := self._actors.get(node):
                try:
                    actor.call(function)
                    return actor
                except Disconnected:
                    if self._actors.pop(node, None):
                        log.warning("The Ray node %s was lost.", node.name)
        raise BenchError("Every node that ran agents' sandboxes was lost. Check `ray status`.")

    def close(self) -> None:
        with suppress(BenchError, AttemptError):
            actors = dict(self._actors)
            on_each(list(actors), lambda node: actors[node].call(lambda k: k.release(_HOST)))
