"""The containers that a task asks for."""

from collections.abc import Collection
from math import inf

from bench.adapters.harbor.host import Allowed
from bench.adapters.harbor.task import Place, Step, TaskFolder
from bench.core.environment import SHARE_OF_MACHINE, EnvironmentSpec


def of_agent(task: TaskFolder, allowed: Allowed) -> EnvironmentSpec:
    shared = (step.verifier for step in task.steps if not step.separate)
    users = [step.agent.user for step in task.steps] + [verifier.user for verifier in shared]
    users += [hook.user for step in task.steps for hook in step.verifier.collect]
    # A project's network cannot be switched, so there the strictest holds throughout.
    networks = task.networks if task.place.compose else {task.place.settings.network}
    return _spec(task.place, users, networks == {"public"}, allowed)


def of_verifier(step: Step, allowed: Allowed) -> EnvironmentSpec:
    assert step.separate
    network = step.verifier.network_mode or step.separate.settings.network
    return _spec(step.separate, [None, step.verifier.user], network == "public", allowed)


def _spec(
    place: Place, users: Collection[str | None], is_public: bool, allowed: Allowed
) -> EnvironmentSpec:
    """The first of `users` is the usual one."""
    wanted = place.settings
    return EnvironmentSpec(
        writable=True,
        dockerfile=place.dockerfile,
        prebuilt_image=wanted.docker_image,
        compose=place.compose,
        build_timeout=wanted.build_timeout_sec,
        memory=wanted.memory_mb << 20 if wanted.memory_mb else SHARE_OF_MACHINE,
        cpus=wanted.cpus or inf,
        largest_file_bytes=wanted.storage_mb << 20,
        refuses_network=not is_public,
        user=next(iter(users)),
        switches_user=len(set(users)) > 1,
        workdir=wanted.workdir,
        variables=allowed.expanded(wanted.env),
    )
