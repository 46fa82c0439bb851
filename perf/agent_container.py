"""An attempt's container against a bare `docker run`, and the cost of a tool call"""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median

from bench import run_task
from bench.core.environment import EnvironmentSpec
from bench.core.specs import SandboxSpec
from bench.sandbox.environments import LocalEnvironments
from bench.solvers.session import AgentSession
from perf._timing import Figure

_STARTS = 9
_CALLS = 100
_SPECS = {
    "tools_config": EnvironmentSpec(),
    "task": EnvironmentSpec(writable=True),
    "task with [agent] user": EnvironmentSpec(writable=True, user="nobody", switches_user=True),
}
_call_seconds: list[float] = []


def busy_agent(session: AgentSession) -> None:
    """Each call is timed with the storing of the transcript, which grows to about 100 kB."""
    for _ in range(_CALLS):
        began = time.perf_counter()
        assert len(session.call("shell_executor", command="printf %1000s")) == 1000
        _call_seconds.append(time.perf_counter() - began)


def _seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def _until_ready(environments: LocalEnvironments, spec: EnvironmentSpec) -> float:
    began = time.perf_counter()
    with closing(environments.open(spec)):
        seconds = time.perf_counter() - began
    time.sleep(0.5)  # Its removal is not to slow the next one down.
    return seconds


def _operations(environments: LocalEnvironments, name: str) -> Iterator[Figure]:
    with closing(environments.open(_SPECS[name])) as environment:
        run = partial(environment.exec, "true")
        yield Figure(f"exec: {name}", median(_seconds(run) for _ in range(_CALLS)) * 1000, "ms")
        environment.exec("cd /tmp; mkdir work; for n in {1..20}; do seq 999 > work/$n; done")
        seconds = median(_seconds(environment.snapshot) for _ in range(_STARTS))
        yield Figure(f"snapshot of 20 files: {name}", seconds * 1000, "ms")
        seconds = _seconds(partial(environment.exec, "wc -c", stdin=os.urandom(8 << 20)))
        yield Figure(f"standard input: {name}", 8 / seconds, "MB/s")


def _bare_run(image: str) -> float:
    began = time.perf_counter()
    subprocess.run(["docker", "run", "--rm", "--network", "none", image, "true"], check=True)
    return time.perf_counter() - began


def measure(folder: Path) -> Iterator[Figure]:
    provider = SandboxSpec(offline=True, sandbox_type="docker")
    with closing(LocalEnvironments(provider)) as environments:
        image = environments.check(EnvironmentSpec())["image_id"]
        rounds = [
            [_bare_run(image), *(_until_ready(environments, spec) for spec in _SPECS.values())]
            for _ in range(_STARTS)
        ]
        bare, *ours = map(median, zip(*rounds, strict=True))
        yield Figure("bare docker run", bare, "s")
        for name, seconds in zip(_SPECS, ours, strict=True):
            yield Figure(f"ready / bare: {name}", seconds / bare, "x", at_most=2)
        yield from _operations(environments, "tools_config")
        yield from _operations(environments, "task")

    tools = {"humaneval": {"sandbox_config": {"tools_config": {"shell_executor": {}}}}}
    settings = {"datasets": "humaneval", "limit": 1, "dataset_args": tools, "work_dir": folder}
    run_task({**settings, "model": "mock", "agent": f"{__name__}:busy_agent"})
    assert len(_call_seconds) == _CALLS
    yield Figure("a tool call, stored", median(_call_seconds) * 1000, "ms", at_most=20)
