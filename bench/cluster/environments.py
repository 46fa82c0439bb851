"""Attempts' environments on a cluster. The agent and its model calls stay with the driver."""

import logging
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Any

from bench.cluster.descriptions import describe_all
from bench.cluster.node_environments import NodeEnvironments, pack_folder
from bench.cluster.session import Held, Node, Session, all_at_once, on_each, only_on
from bench.core.environment import EnvironmentSpec, ExecResult
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected
from bench.core.specs import SandboxSpec
from bench.sandbox.environments.local import check_provider
from bench.sandbox.environments.uploads import read_source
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
        self._dockerfiles: Memo[Path] = Memo()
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

    def open(self, spec: EnvironmentSpec) -> "_RemoteEnvironment":
        check_provider(self._provider, spec)
        key = _new_key()
        with ExitStack() as cleanup:
            cleanup.enter_context(self._gate.place())
            while True:
                nodes = self._working_nodes()
                by_id = {node.id: node for node in nodes}
                node = by_id[self._session.spread_over(by_id)]
                try:
                    there = self._spec_on(node, nodes[node], spec)
                    description, notes = nodes[node].call(methodcaller("open", key, there))
                    self._notes.update(notes)
                    return _RemoteEnvironment(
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
        """The spec as that node needs it. The Dockerfile's folder goes there once."""
        spec = replace(spec, files={})
        if not spec.dockerfile:
            return spec
        dockerfile = Path(os.path.abspath(spec.dockerfile))

        def send() -> Path:
            try:
                folder = pack_folder(dockerfile.parent)
            except OSError as error:
                raise AttemptError(f"{error.filename} cannot be read: {error.strerror}.") from None
            name = Path(*dockerfile.parts[1:][-3:])
            path: Path = held.call(methodcaller("build", spec, folder, name))
            return path

        image = spec.image, spec.prebuilt_image, spec.network_enabled, spec.build_timeout
        return replace(spec, dockerfile=self._dockerfiles.get((node, dockerfile, image), send))

    def notes(self) -> list[str]:
        return sorted(self._notes.copy())

    def close(self) -> None:
        def close_on(held: Held) -> None:
            with suppress(BenchError, AttemptError):
                held.actor.call(methodcaller("release", _HELD_AS))

        self._gate.close()
        self._dockerfiles.close()
        all_at_once(close_on, list(self._nodes.copy().values()))


@dataclass(frozen=True)
class _RemoteEnvironment:
    description: Json
    _node: Held
    _key: str
    _all_keys: list[str]
    """Its own, and those of what `isolated` made of it."""
    _place: ExitStack

    def exec(
        self,
        command: str,
        *,
        stdin: str | bytes = "",
        variables: Mapping[str, str] | None = None,
        cwd: str | None = None,
        user: str | None = None,
        timeout: float = 600,
        on_output: Callable[[str], object] | None = None,
    ) -> ExecResult:
        options = {
            "stdin": stdin,
            "cwd": cwd,
            "user": user,
            "timeout": timeout,
            "variables": dict(variables or {}),
        }
        if on_output:
            return self._stream(command, options, on_output)
        result: ExecResult = self._use(methodcaller("exec", command, **options))
        return result

    def _stream(
        self, command: str, options: Json, on_output: Callable[[str], object]
    ) -> ExecResult:
        stream = _new_key()
        self._node.call(methodcaller("start_command", self._key, stream, command, options))
        result: ExecResult | None = None
        while result is None:
            text, result = self._node.call(methodcaller("next_output", stream))
            try:
                if text:
                    on_output(text)
            except Exception:
                self._node.call(methodcaller("abandon", stream))
                raise
        return result

    def upload(self, path: str, source: str | bytes | Path) -> None:
        self._use(methodcaller("write", path, read_source(source)))

    def download(self, path: str) -> bytes:
        content: bytes = self._use(methodcaller("download", path))
        return content

    def isolated(self, user: str | None = None) -> "_RemoteEnvironment":
        key = _new_key()
        self._all_keys.append(key)
        self._node.call(methodcaller("isolate", self._key, key, user))
        return replace(self, _key=key)

    def snapshot(self) -> bytes:
        snapshot: bytes = self._use(methodcaller("snapshot"))
        return snapshot

    def restore(self, snapshot: bytes) -> None:
        self._use(methodcaller("restore", snapshot))

    def close(self) -> None:
        with self._place, suppress(AttemptError, BenchError):  # What the attempt found stands.
            self._node.call(methodcaller("remove", self._all_keys))

    def _use(self, function: Callable[[Any], object]) -> Any:
        result = self._node.call(methodcaller("use", self._key, function))
        if isinstance(result, FileNotFoundError):
            raise result
        return result


def _new_key() -> str:
    return os.urandom(8).hex()


def _answers(node: Held) -> bool:
    try:
        node.call(bool)
    except Disconnected:
        return False
    return True
