"""Reads one task folder, and refuses what bench cannot honour."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from bench.adapters.harbor import compose, instructions, settings
from bench.adapters.harbor.host import Allowed, variables_in
from bench.adapters.harbor.settings import MAIN, NetworkMode
from bench.core.config import each_explained
from bench.core.environment import Compose
from bench.core.errors import BenchError, InputError
from bench.core.records import ChatMessage
from bench.datasets.documents import read_toml

T = TypeVar("T")

_USUAL_TEST_SECONDS = 600


class Unsupported(InputError):
    def __init__(self, folder: Path, faults: list[str]) -> None:
        super().__init__(f"The task {folder} cannot be run. {' '.join(faults)}")
        self.faults = faults


@dataclass(frozen=True)
class Place:
    """Where an agent works, or a separate verifier runs."""

    settings: settings.Environment
    folder: Path
    dockerfile: Path | None
    compose: Compose | None
    has_tests: bool = False
    """Whether its image holds /tests."""


@dataclass(frozen=True)
class Step:
    """With the task's own settings filled in. A task without steps has one, with no name."""

    name: str
    folder: Path
    prompt: list[ChatMessage]
    agent: settings.Agent
    verifier: settings.Verifier
    separate: Place | None
    artifacts: list[settings.Artifact]
    tests: list[Path]
    """Folders, each laid over the one before."""
    solution: Path | None
    healthcheck: settings.Healthcheck | None = None
    min_reward: float | dict[str, float] | None = None

    @property
    def part(self) -> str:
        """What the names of its stored files begin with."""
        return f"steps/{self.name}/" if self.name else ""


@dataclass(frozen=True)
class TaskFolder:
    folder: Path
    settings: settings.Task
    place: Place
    steps: list[Step]

    @property
    def has_solution(self) -> bool:
        return all(step.solution for step in self.steps)

    @property
    def networks(self) -> set[NetworkMode]:
        """What the agent's container asks for, at one time or another."""
        shared = (step.verifier for step in self.steps if not step.separate)
        phases = (*(step.agent for step in self.steps), *shared)
        usual = self.place.settings.network
        return {usual, *(phase.network_mode or usual for phase in phases)}

    @property
    def all_networks(self) -> set[NetworkMode]:
        apart = ((step.verifier, step.separate) for step in self.steps if step.separate)
        return self.networks | {own.network_mode or at.settings.network for own, at in apart}

    @property
    def host_variables(self) -> set[str]:
        verifiers = (step.verifier.env for step in self.steps)
        names = variables_in(self.settings.solution.env, *verifiers)
        for place in filter(None, (self.place, *(step.separate for step in self.steps))):
            headers = (server.headers for server in place.settings.mcp_servers)
            names |= variables_in(place.settings.env) | variables_in(*headers, anywhere=True)
            if place.compose:
                names |= compose.variables_in(place.folder, place.settings)
        return names


def read_task(folder: Path, allowed: Allowed | None = None) -> TaskFolder:
    """Raises Unsupported, with every fault that can be found."""
    reader = _Reader(folder, allowed or Allowed())
    task = reader.read()
    if reader.faults or not task:
        raise Unsupported(folder, list(dict.fromkeys(reader.faults)))
    return task


class _Reader:
    def __init__(self, folder: Path, allowed: Allowed) -> None:
        self.faults: list[str] = []
        self._folder = folder
        self._allowed = allowed

    def read(self) -> TaskFolder | None:
        if (self._folder / "task.yaml").is_file() and not (self._folder / "task.toml").is_file():
            self.faults.append(
                "It has task.yaml, the layout of Terminal-Bench 1. "
                "Convert it with `harbor task migrate`."
            )
            return None
        if not (self._has(self._folder / "task.toml") and (task := self._settings())):
            return None
        place = self._place(task.environment, self._folder / "environment", "environment")
        steps = [self._step(task, step, place) for step in task.steps]
        steps = steps or [self._step(task, None, place)]
        return TaskFolder(self._folder, task, place, steps)

    def _has(self, path: Path) -> bool:
        if not path.is_file():
            self.faults.append(f"It has no {self._name(path)}. Add that.")
        return path.is_file()

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix()

    def _noting(self, read: Callable[[], T], about: Path | None = None) -> T | None:
        try:
            return read()
        except BenchError as error:
            fault = str(error).removeprefix(f"{self._folder}{os.sep}")
            if about and not fault.startswith(self._name(about)):
                fault = f"{self._name(about)}: {fault}"
            self.faults.append(fault)
            return None

    def _settings(self) -> settings.Task | None:
        document = self._noting(lambda: read_toml(self._folder / "task.toml"))
        try:
            return None if document is None else settings.Task.model_validate(document)
        except ValidationError as error:
            for fault in each_explained(error):
                self.faults.append(f"task.toml: {fault}" + "." * (fault[-1] not in ".?"))
        return None

    def _place(
        self, wanted: settings.Environment, folder: Path, table: str, *, has_tests: bool = False
    ) -> Place:
        self.faults += (f"{table}.{fault}" for fault in _hardware(wanted))
        project = None
        if (path := folder / compose.FILE).is_file():
            project = self._noting(lambda: compose.read(folder, wanted, self._allowed), path)
        dockerfile = path if (path := folder / "Dockerfile").is_file() else None
        place = Place(wanted, folder, dockerfile, project, has_tests)
        self._noting(lambda: _check_builders(place))
        return place

    def _step(self, task: settings.Task, own: settings.Step | None, place: Place) -> Step:
        folder = self._folder / "steps" / own.name if own else self._folder
        verifier = _verifier_of(task.verifier, own.verifier) if own else task.verifier
        tests = [path / "tests" for path in dict.fromkeys((self._folder, folder))]
        separate = self._separate(task, own, tests, place) if verifier.mode == "separate" else None
        if not (separate and separate.has_tests) and not (tests[0] / "test.sh").is_file():
            self._has(tests[-1] / "test.sh")
        solutions = (path / "solution" for path in (folder, self._folder))
        step = Step(
            name=own.name if own else "",
            folder=folder,
            prompt=self._prompt(folder, task.environment.skills_dir),
            agent=task.agent.model_copy(update=own.agent.given()) if own else task.agent,
            verifier=verifier,
            separate=separate,
            artifacts=[*task.artifacts, *(own.artifacts if own else ())],
            tests=[path for path in tests if path.is_dir()],
            solution=next((path for path in solutions if (path / "solve.sh").is_file()), None),
            healthcheck=own.healthcheck if own else None,
            min_reward=own.min_reward if own else None,
        )
        if place.compose or not (place.folder / compose.FILE).is_file():
            services = place.compose.model["services"] if place.compose else [MAIN]
            named = {one.service for one in step.artifacts} | {x.service for x in verifier.collect}
            for name in sorted(named.difference(services)):
                self.faults.append(f"It collects from {name}. Add that service to {compose.FILE}.")
        return step

    def _prompt(self, folder: Path, skills: str | None) -> list[ChatMessage]:
        path = folder / "instruction.md"
        text = self._noting(lambda: instructions.instruction(path)) if self._has(path) else ""
        if skills:
            text = (
                f"{text}\n\nEach folder in {skills} is a skill. Its SKILL.md says when and how to "
                "use it, so read those first."
            )
        earlier = self._noting(lambda: instructions.history(folder / "trajectory.json"))
        return [*(earlier or ()), ChatMessage("user", text or "")]

    def _separate(
        self, task: settings.Task, own: settings.Step | None, tests: list[Path], agents: Place
    ) -> Place:
        """Its image is the step's, or else that of the task's verifier, or else the agent's."""
        given = [task.verifier.environment, *([own.verifier.environment] if own else [])]
        wanted = given[-1] or given[0] or task.environment
        for table, folder in reversed(list(zip(given, tests, strict=True))):
            image = table and table.docker_image
            if image or any((folder / name).is_file() for name in ("Dockerfile", compose.FILE)):
                wanted = wanted.model_copy(update={"docker_image": image})
                return self._place(wanted, folder, "verifier.environment", has_tests=True)
        if wanted is task.environment:
            return agents
        wanted = wanted.model_copy(update={"docker_image": task.environment.docker_image})
        return self._place(wanted, agents.folder, "verifier.environment")


def _verifier_of(task: settings.Verifier, step: settings.Verifier) -> settings.Verifier:
    is_own = "timeout_sec" in step.model_fields_set
    inherited = {
        "timeout_sec": step.timeout_sec if is_own else max(task.timeout_sec, _USUAL_TEST_SECONDS),
        "user": step.user or task.user,
        "env": task.env | step.env,
        "network_mode": step.network_mode or task.network_mode,
        "environment_mode": step.mode or task.mode,
        "collect": task.collect + step.collect,
    }
    return step.model_copy(update=inherited)


def _hardware(wanted: settings.Environment) -> Iterator[str]:
    if wanted.gpus:
        yield "gpus asks for a GPU, and bench gives a container none."
    if wanted.tpu:
        yield "tpu asks for a TPU, and bench gives a container none."
    if wanted.os != "linux":
        yield f"os asks for {wanted.os}, and bench runs only Linux containers."


def _check_builders(place: Place) -> None:
    from bench.sandbox.environments.compose_project import source_of
    from bench.sandbox.images import dockerfiles

    if place.dockerfile and not place.settings.docker_image:
        dockerfiles.check(dockerfiles.Source(place.dockerfile, place.folder))
    for service in place.compose.model["services"].values() if place.compose else ():
        if "build" in service:
            dockerfiles.check(source_of(service["build"], place.folder))
