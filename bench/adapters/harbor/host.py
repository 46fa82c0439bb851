"""The part of a run of task folders that is done where the containers are."""

import io
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.adapters.harbor.task import Task
from bench.adapters.harbor.verifier import Verification, verify
from bench.core.config import SandboxConfig
from bench.core.errors import BenchError
from bench.core.specs import SandboxSpec
from bench.sandbox.connection import connect
from bench.sandbox.images import Image
from bench.sandbox.task_containers import ContainerSpec, TaskContainer, TaskContainers
from bench.sandbox.task_images import TaskImages

_PARTS = ("environment", "tests", "solution")


class Carried:
    """A task whose files go along when it is pickled, since machines share no disk."""

    def __init__(self, task: Task, archive: bytes | None = None) -> None:
        self.task = task
        if archive:
            self._copy = tempfile.TemporaryDirectory(prefix="bench-task-")
            self.task = replace(task, folder=Path(self._copy.name, task.folder.name))
            with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
                tar.extraction_filter = lambda entry, _: entry  # As the driver packed it.
                tar.extractall(self.task.folder)

    def __reduce__(self) -> tuple[Any, ...]:
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w") as tar:
            for part in filter(Path.is_dir, map(self.task.folder.joinpath, _PARTS)):
                tar.add(part.resolve(), part.name)
        return Carried, (self.task, archive.getvalue())


@dataclass
class Workplace:
    """One attempt's container."""

    task: Task
    container: TaskContainer
    image_id: str

    def bring_solution(self, environment: Mapping[str, str]) -> None:
        self.container.replace({"/solution": self.task.folder / "solution", "/logs/agent": None})
        self.container.shell.export(environment)

    def verify(self, environment: Mapping[str, str], seconds: float) -> tuple[Verification, str]:
        return verify(self.container, self.task, environment, seconds), self.image_id


class TaskHost:
    def __init__(self, config: SandboxSpec, sandbox: SandboxConfig) -> None:
        api = connect(config.base_url)
        self._containers = TaskContainers(api, config.workers)
        self._images = TaskImages(
            api, base=sandbox.image, network=sandbox.network_enabled, offline=config.offline
        )
        self._ready: dict[str, tuple[Carried, Image]] = {}

    def build(self, name: str, carried: Carried) -> dict[str, str]:
        """Returns the images that could not be had so far, and what was used for each."""
        self._ready[name] = carried, self._image(carried.task)
        return self._images.stand_ins

    def _image(self, task: Task) -> Image:
        environment = task.settings.environment
        if environment.docker_image or task.dockerfile is None:
            try:
                return self._images.named(environment.docker_image)
            except BenchError:
                if task.dockerfile is None:  # Otherwise it was only a ready-made copy.
                    raise
        assert task.dockerfile is not None
        seconds = environment.build_timeout_sec
        return self._images.built(task.folder / "environment", task.dockerfile, seconds)

    @contextmanager
    def open(self, name: str, spec: Callable[[Image], ContainerSpec]) -> Iterator[Workplace]:
        carried, image = self._ready[name]
        with self._containers.open(spec(image)) as container:
            yield Workplace(carried.task, container, image.id)

    def close(self) -> None:
        self._containers.close()
        self._ready.clear()
