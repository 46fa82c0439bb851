"""Gets the images of a writable environment ready on one engine, and then starts it."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from bench.core.environment import EnvironmentSpec
from bench.core.records import Json
from bench.sandbox.environments import agent_python
from bench.sandbox.environments.base import LocalEnvironment
from bench.sandbox.environments.compose_project import Project
from bench.sandbox.environments.containers import Containers
from bench.sandbox.environments.originals import Originals
from bench.sandbox.environments.writable import WritableBox
from bench.sandbox.environments.writable_environment import LocalWritableEnvironment
from bench.sandbox.gate import Gate
from bench.sandbox.images.maker import ImageMaker
from bench.sandbox.memo import Memo


class Starter:
    def __init__(self, base_url: str | None, gate: Gate, images: ImageMaker) -> None:
        self._containers = Containers(base_url, gate)
        self.cores = self._containers.cores
        self._images = images
        self._originals = Originals(self._containers)
        self._agent_pythons: Memo[str] = Memo()

    def prepare(
        self, spec: EnvironmentSpec, *, can_wait: bool
    ) -> tuple[Json, Callable[[ExitStack], LocalEnvironment]]:
        """Returns the environment's description, and what starts one.

        `can_wait` is for room in the disk budget.
        """
        containers, api = self._containers, self._containers.api
        binds = [self._agent_python(spec)] if spec.agent_packages else []
        project = Project(containers, self._images, spec) if spec.compose else None
        if name := spec.transient_image:
            image = self._images.transient(api, name, containers.create_idle, can_wait=can_wait)
        else:
            image = project.main_image if project else self._images.for_container(api, spec)

        def start(cleanup: ExitStack) -> LocalEnvironment:
            if project:
                container = project.start(binds, cleanup)
            else:
                container = containers.start(spec, image, binds, cleanup)
            box = WritableBox(containers, container, spec, image, self._originals, cleanup)
            own_image = partial(self._images.chosen, api, None)
            return LocalWritableEnvironment(
                image.describe(), spec, box, cleanup, own_image=own_image
            )

        return image.describe(), start

    def _agent_python(self, spec: EnvironmentSpec) -> str:
        with_packages = EnvironmentSpec(packages=spec.agent_packages)
        image = self._images.for_sandbox(self._containers.api, with_packages)
        copy = partial(agent_python.mount_of, self._containers, image)
        return self._agent_pythons.get(image.id, copy)

    @property
    def missing_limits(self) -> frozenset[str]:
        return self._containers.missing_limits

    def close(self) -> None:
        self._agent_pythons.close()
        self._containers.close()
