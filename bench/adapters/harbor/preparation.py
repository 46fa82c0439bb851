"""Gets a task's container ready for its agent, and for each of its steps."""

import time

from bench.adapters.harbor import files
from bench.adapters.harbor.host import Allowed
from bench.adapters.harbor.settings import Healthcheck, NetworkMode
from bench.adapters.harbor.task import Place, Step, TaskFolder
from bench.core.context import Context
from bench.core.errors import AttemptError
from bench.sandbox.environments.protocols import WritableEnvironment
from bench.sandbox.environments.uploads import read_source
from bench.sandbox.guest.files import FOLDER, Entry

SOLVE = "/solution/solve.sh"

# The engine makes /logs itself for root, so that no other user can swap a folder in it.
_LOGS = [Entry(f"/logs/{name}", FOLDER, 0o777) for name in ("agent", "artifacts", "verifier")]
_SETUP_SECONDS = 3600


class NotReady(AttemptError):
    """A health check or a step's setup.sh has failed."""


def start(container: WritableEnvironment, place: Place) -> None:
    container.merge("/", [Entry("", FOLDER), *_LOGS])
    is_only_an_image = place.settings.docker_image and not (place.dockerfile or place.compose)
    if is_only_an_image and not place.has_tests and place.folder.is_dir():
        container.merge(".", read_source(place.folder))
    if place.settings.healthcheck:
        _wait_until_healthy(container, place.settings.healthcheck)


def begin_step(
    container: WritableEnvironment, context: Context, task: TaskFolder, step: Step
) -> None:
    set_network(container, context, task, None)
    if len({one.agent.user for one in task.steps}) > 1:
        container.set_user(step.agent.user)
    if step is not task.steps[0]:
        for name in ("agent", "artifacts"):
            container.write(f"/logs/{name}", [Entry("", FOLDER, 0o777)])
    if step.name and (workdir := step.folder / "workdir").is_dir():
        container.merge(".", read_source(workdir))
        if (workdir / "setup.sh").is_file():
            result = container.exec("bash ./setup.sh", timeout=_SETUP_SECONDS)
            if result.exit_code:
                raise NotReady(
                    f"The setup.sh of step {step.name} failed.{ending_of(result.output)}"
                )
    if step.healthcheck:
        _wait_until_healthy(container, step.healthcheck)
    set_network(container, context, task, step.agent.network_mode)


def set_network(
    container: WritableEnvironment, context: Context, task: TaskFolder, mode: NetworkMode | None
) -> None:
    """None is the task's usual one."""
    if context.sandbox_config.network_enabled and len(task.networks) > 1 and not task.place.compose:
        container.set_network(is_open=(mode or task.place.settings.network) == "public")


def bring_solution(container: WritableEnvironment, task: TaskFolder, step: Step) -> None:
    assert step.solution
    container.write("/solution", files.laid_over([step.solution], task.folder))


def solution_variables(task: TaskFolder, allowed: Allowed) -> dict[str, str]:
    return {"DEBIAN_FRONTEND": "noninteractive", **allowed.expanded(task.settings.solution.env)}


def ending_of(output: str) -> str:
    printed = output.strip()[-400:]
    return f" Its output ends: {printed}" if printed else ""


def _wait_until_healthy(container: WritableEnvironment, check: Healthcheck) -> None:
    grace_ends, failures = time.monotonic() + check.start_period_sec, 0
    while True:
        is_starting = time.monotonic() < grace_ends
        result = container.exec(check.command, timeout=check.timeout_sec)
        if not result.exit_code:
            return
        failures += not is_starting
        if not is_starting and failures >= check.retries:
            raise NotReady(f"The health check `{check.command}` failed.{ending_of(result.output)}")
        time.sleep(check.start_interval_sec if is_starting else check.interval_sec)
