"""Attempts' environments on a cluster. The agent and its model calls stay with the driver."""

import logging
import os
import threading
from contextlib import ExitStack, closing, suppress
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
        self._folders: Memo[Path] = Memo()
        self._notes: set[str] = set()

    def check(self, spec: EnvironmentSpec) -> Json:
        check_provider(self._provider, spec)
        nodes = self._working_nodes()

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
                nodes = self._working_nodes()
                by_id = {node.id: node for node in nodes}
                node = by_id[self._session.spread_over(by_id)]
                try:
                    there = self._spec_on(node, nodes[node], spec)
                    description, notes = nodes[node].call(methodcaller("open", key, there))
                    self._notes.update(notes)
                    return RemoteEnvironment(
                        description, nodes[node], key, [key], cleanup.pop_all()
                    )
                except Disconnected:
                    if _answers(nodes[node]):  # Then it was the node's way to its engine.
                        raise
                    if self._nodes.pop(node, None):
                        log.warning("The Ray node %s was lost.", node.name)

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
