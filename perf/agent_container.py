"""An attempt's container against a bare `docker run`, and the cost of a tool call"""

import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from statistics import median

from bench import run_task
from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox import engine
from bench.sandbox.images import obtain
from bench.sandbox.scratch_shells import ScratchShells
from bench.sandbox.task_containers import ContainerSpec, TaskContainers
from bench.solvers.session import AgentSession
from perf._timing import Figure

_STARTS = 9
_CALLS = 100
_call_seconds: list[float] = []


def busy_agent(session: AgentSession) -> None:
    """Each call is timed with the storing of the transcript, which grows to about 100 kB."""
    for _ in range(_CALLS):
        began = time.perf_counter()
        assert len(session.call("shell_executor", command="printf %1000s")) == 1000
        _call_seconds.append(time.perf_counter() - began)


def _until_ready(start: Callable[[], AbstractContextManager[object]]) -> float:
    began = time.perf_counter()
    with start():
        seconds = time.perf_counter() - began
    time.sleep(0.5)  # Its removal is not to slow the next one down.
    return seconds


def _bare_run(image: str) -> float:
    began = time.perf_counter()
    subprocess.run(["docker", "run", "--rm", "--network", "none", image, "true"], check=True)
    return time.perf_counter() - began


def measure(folder: Path) -> Iterator[Figure]:
    api, limits = engine.connect(), EnvironmentSpec()
    image = obtain.ensure(api, None, offline=True)
    with (
        closing(ScratchShells(SandboxSpec(offline=True, sandbox_type="docker"), limits)) as shells,
        closing(TaskContainers(api)) as tasks,
    ):
        starts: dict[str, Callable[[], AbstractContextManager[object]]] = {
            "tools_config": shells.open,
            "task": lambda: tasks.open(ContainerSpec(image, limits)),
            "task with [agent] user": lambda: tasks.open(
                ContainerSpec(image, limits, agent_user="nobody")
            ),
        }
        rounds = [
            [_bare_run(image.id), *map(_until_ready, starts.values())] for _ in range(_STARTS)
        ]
    bare, *ours = map(median, zip(*rounds, strict=True))
    yield Figure("bare docker run", bare, "s")
    for name, seconds in zip(starts, ours, strict=True):
        yield Figure(f"ready / bare: {name}", seconds / bare, "x", at_most=2)

    tools = {"humaneval": {"sandbox_config": {"tools_config": {"shell_executor": {}}}}}
    settings = {"datasets": "humaneval", "limit": 1, "dataset_args": tools, "work_dir": folder}
    run_task({**settings, "model": "mock", "agent": f"{__name__}:busy_agent"})
    assert len(_call_seconds) == _CALLS
    yield Figure("a tool call, stored", median(_call_seconds) * 1000, "ms", at_most=20)
