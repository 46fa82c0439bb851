"""The Sandbox of a cluster: each job is a Ray task, which Ray places and, after a loss, repeats."""

import logging
import os
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

from bench.cluster import worker
from bench.cluster.descriptions import describe_all
from bench.cluster.session import Node, Session, on_each, only_on
from bench.core.environment import EnvironmentSpec
from bench.core.records import Json
from bench.core.sandbox import Job, Probe, Verdict
from bench.core.specs import SandboxSpec

log = logging.getLogger(__name__)

_JOBS_PER_CPU = 2  # One waits with Ray, so that a worker never idles while its verdict travels.
_RETRIES = 5


class ClusterPool:
    def __init__(self, session: Session, provider: SandboxSpec, spec: EnvironmentSpec) -> None:
        self._session = session
        self._provider = provider
        self._spec = spec
        self._key = os.urandom(8).hex()
        cpus = sum(node.cpus for node in session.working_nodes())
        self._workers = min(provider.workers or cpus, cpus)
        self.concurrency = provider.workers or cpus * _JOBS_PER_CPU
        self._in_flight = threading.Semaphore(self.concurrency)
        self._anywhere = session.task(num_cpus=1, max_retries=_RETRIES)

    def describe(self) -> Json:
        return {**self._description, "workers": self._workers}

    @cached_property
    def _description(self) -> Json:
        """Has every node get its image, and start a sandbox."""
        found = self._on_each_node(methodcaller("describe"))
        merged = describe_all(list(found.values()))
        if not self._provider.no_sandbox:  # So that a node that joins later uses no other kind.
            self._provider = replace(self._provider, sandbox_type=merged["type"])
        builds = {facts.get("image_id") for facts in found.values()}
        if len(builds) > 1 and self._spec.image and not self._spec.installs:
            log.warning("The nodes hold different builds of %s.", self._spec.image)
        log.info("Grading on %s.", ", ".join(node.name for node in found))
        return merged

    def run(self, job: Job) -> Verdict:
        self.describe()
        use = methodcaller("run", job)
        if isinstance(job, Probe):  # A node that lacks something must say so before the run.
            verdicts: list[Verdict] = list(self._on_each_node(use).values())
            return min(verdicts, key=lambda verdict: verdict.passed)
        with self._in_flight:
            verdict: Verdict = self._anywhere(self._with_sandbox(use))
        return verdict

    def _on_each_node(self, use: Callable[[Any], Any]) -> dict[Node, Any]:
        call = self._with_sandbox(use)
        nodes = self._session.working_nodes()
        return on_each(nodes, lambda node: self._session.task(**only_on(node))(call))

    def _with_sandbox(self, use: Callable[[Any], Any]) -> Callable[[], Any]:
        return partial(worker.with_sandbox, self._key, self._provider, self._spec, use)

    def close(self) -> None:
        """Each sandbox ends with its worker, or once it has been idle for a while."""
