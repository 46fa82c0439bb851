"""Attempts' environments on a cluster. The agent and its model calls stay with the driver."""

import logging
import os
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from operator import methodcaller
from pathlib import Path

from bench.cluster.descriptions import describe_all
from bench.cluster.node_environments import NodeEnvironments, moved_to, pack_folder
from bench.cluster.remote_environment import RemoteEnvironment, new_key
from bench.cluster.session import Held, Node, Session, all_at_once, on_each, only_on
from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected
from bench.core.specs import SandboxSpec
from bench.sandbox.environments.local import check_provider
from bench.sandbox.gate import Gate
from bench.sandbox.memo import Memo

log = logging.getLogger(__name__)

_HELD_AS = "environments"


class ClusterEnvironments:
    """One actor on each node opens them. A process for each attempt would cost seconds."""

    def __init__(self, session: Session, provider: SandboxSpec) -> None:
        self._session = session
        self._provider = provider
        self._gate = Gate(provider.workers)
        self._starting = threading.Lock()
        self._has_started = False
        self._nodes: dict[Node, Held] = {}
        self._homes: dict[str, Node] = {}
        self._folders: Memo[Path] = Memo()
        self._notes: set[str] = set()

    def check(self, spec: EnvironmentSpec) -> Json:
        check_provider(self._provider, spec)
        nodes = self._nodes_for(spec)

        def check_on(node: Node) -> Json:
            there = self._spec_on(node, nodes[node], spec)
            found, notes = nodes[node].call(lambda n: (n.local.check(there), n.local.notes()))
            self._notes.update(notes)
            description: Json = found
            return description

        return describe_all(list(on_each(list(nodes), check_on).values()))

    def prefetch(self, spec: EnvironmentSpec) -> None:
        """Does nothing: which node will need the image is not known until `open`."""

    def open(self, spec: EnvironmentSpec, *, is_extra: bool = False) -> RemoteEnvironment:
        check_provider(self._provider, spec)
        key = new_key()
        with ExitStack() as cleanup:
            if not is_extra:
                cleanup.enter_context(self._gate.place())
            while True:
                nodes = self._nodes_for(spec)
                node = self._next_of(nodes)
                try:
                    there = self._spec_on(node, nodes[node], spec)
                    description, notes = nodes[node].call(methodcaller("open", key, there))
                    self._notes.update(notes)
                    return RemoteEnvironment(
                        description, nodes[node], key, [key], cleanup.pop_all()
                    )
                except Disconnected:
                    if not self._drop_if_lost(node, nodes[node]):
                        raise  # It was the node's way to its engine.

    @contextmanager
    def holding(self, spec: EnvironmentSpec) -> Iterator[None]:
        if not spec.transient_image:
            yield
            return
        key = new_key()
        while True:
            [(node, held)] = self._nodes_for(spec).items()
            try:
                held.call(methodcaller("hold_image", key, spec))
                break
            except Disconnected:
                if not self._drop_if_lost(node, held):
                    raise
        try:
            yield
        finally:
            with suppress(BenchError, AttemptError):
                held.call(methodcaller("remove", [key]))

    def capacity(self) -> int:
        return self._provider.workers or max(1, sum(node.cpus for node in self._working_nodes()))

    def _nodes_for(self, spec: EnvironmentSpec) -> dict[Node, Held]:
        """A transient image has one node, so that the others need not pull it too."""
        nodes = self._working_nodes()
        if not (image := spec.transient_image):
            return nodes
        with self._starting:
            if self._homes.get(image) not in nodes:
                self._homes[image] = self._next_of(nodes)
            return {self._homes[image]: nodes[self._homes[image]]}

    def _next_of(self, nodes: Collection[Node]) -> Node:
        by_id = {node.id: node for node in nodes}
        return by_id[self._session.spread_over(by_id)]

    def _drop_if_lost(self, node: Node, held: Held) -> bool:
        if _answers(held):
            return False
        if self._nodes.pop(node, None):
            log.warning("The Ray node %s was lost.", node.name)
        return True

    def _working_nodes(self) -> dict[Node, Held]:
        with self._starting:
            if not self._has_started:
                self._nodes = on_each(self._session.working_nodes(), self._start)
                self._has_started = True
        if nodes := self._nodes.copy():
            return nodes
        raise BenchError("Every node that ran agents' sandboxes was lost. Check `ray status`.")

    def _start(self, node: Node) -> Held:
        provider = replace(self._provider, workers=None)  # The cap is for the whole cluster.
        actor = self._session.actor(**only_on(node))
        actor.call(lambda keeper: keeper.hold(_HELD_AS, closing(NodeEnvironments(provider))))
        return Held(actor, _HELD_AS)

    def _spec_on(self, node: Node, held: Held, spec: EnvironmentSpec) -> EnvironmentSpec:
        """The spec as that node needs it. The task's folder goes there once."""
        spec = replace(spec, files={})
        if spec.compose:
            folder = Path(os.path.abspath(spec.compose.folder))
        elif spec.dockerfile:
            folder = Path(os.path.abspath(spec.dockerfile)).parent
        else:
            return spec

        def send() -> Path:
            try:
                packed = pack_folder(folder)
            except OSError as error:
                raise AttemptError(f"{error.filename} cannot be read: {error.strerror}.") from None
            name = Path(*folder.parts[1:][-2:])
            path: Path = held.call(methodcaller("build", spec, packed, name))
            return path

        image = spec.image, spec.prebuilt_image, spec.network_enabled, spec.build_timeout
        key = (node, folder, spec.dockerfile, bool(spec.compose), image)
        return moved_to(self._folders.get(key, send), spec)

    def notes(self) -> list[str]:
        return sorted(self._notes.copy())

    def close(self) -> None:
        def close_on(held: Held) -> None:
            with suppress(BenchError, AttemptError):
                held.actor.call(methodcaller("release", _HELD_AS))

        self._gate.close()
        self._folders.close()
        all_at_once(close_on, list(self._nodes.copy().values()))


def _answers(node: Held) -> bool:
    try:
        node.call(bool)
    except Disconnected:
        return False
    return True
