"""Labels containers with their owner, and removes those that an owner left."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import docker
import docker.errors

from bench.core.owners import is_running, process_space
from bench.sandbox import forks
from bench.sandbox.engine.connection import Client

OWNER_LABEL = "bench.owner"

# Costs next to nothing until its owner dies.
_JANITOR = """\
import sys, time
sys.stdin.read()
sys.path.append(sys.argv[2])
from bench.sandbox.engine import OWNER_LABEL, connect, remove_containers, remove_labelled
for pause in (0, 2):  # The engine may still be creating one.
    time.sleep(pause)
    remove_containers(api := connect(sys.argv[3]), sys.argv[1])
    remove_labelled(api, f"{OWNER_LABEL}={sys.argv[1]}")
"""


def new_owner() -> str:
    """A label that is unique to one pool, and says which process holds it."""
    return f"{process_space()}:{os.getpid()}:{os.urandom(4).hex()}"


def remove_containers(api: docker.APIClient, owner: str) -> None:
    """Remove an owner's containers, and the images that were committed from them."""
    owned: dict[str, Any] = {"label": f"{OWNER_LABEL}={owner}"}
    for container in api.containers(all=True, filters=owned):
        remove_container(api, container["Id"])
    for image in _unnamed(api.images(filters=owned)):
        with contextlib.suppress(docker.errors.NotFound):
            api.remove_image(image["Id"], force=True)


def remove_labelled(api: docker.APIClient, label: str) -> None:
    """Remove the containers, networks and volumes that have `label`."""
    labelled: dict[str, Any] = {"label": label}
    for container in api.containers(all=True, filters=labelled):
        remove_container(api, container["Id"])
    # Pruning would pass over named volumes on a recent engine.
    for network in api.networks(filters=labelled):
        with contextlib.suppress(docker.errors.APIError):
            api.remove_network(network["Id"])
    for volume in api.volumes(filters=labelled)["Volumes"] or ():
        with contextlib.suppress(docker.errors.APIError):
            api.remove_volume(volume["Name"])


def remove_container(api: docker.APIClient, container: str) -> None:
    """Return once the container is gone."""
    with contextlib.suppress(docker.errors.NotFound):
        try:
            api.remove_container(container, force=True, v=True)
        except docker.errors.APIError as error:
            if error.status_code != 409:
                raise
            api.wait(container, timeout=10, condition="removed")  # It is removing itself.


def abandoned_containers(api: docker.APIClient) -> list[str]:
    """Containers whose owner was a process on this machine that has ended."""
    return _abandoned(api.containers(all=True, filters={"label": OWNER_LABEL}))


def abandoned_images(api: docker.APIClient) -> list[str]:
    """Images that were committed from such containers."""
    return _abandoned(_unnamed(api.images(filters={"label": OWNER_LABEL})))


def _unnamed(images: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Ours have no name. One that a user commits from our container inherits the label."""
    return [image for image in images if not set(image["RepoTags"] or ()) - {"<none>:<none>"}]


def abandoned_networks(api: docker.APIClient) -> list[str]:
    return _abandoned(api.networks(filters={"label": OWNER_LABEL}), "Name")


def abandoned_volumes(api: docker.APIClient) -> list[str]:
    return _abandoned(api.volumes(filters={"label": OWNER_LABEL})["Volumes"] or [], "Name")


def _abandoned(labelled: list[dict[str, Any]], key: str = "Id") -> list[str]:
    def has_ended(owner: str) -> bool:
        space, _, pid = owner.rpartition(":")[0].rpartition(":")
        return space == process_space() and pid.isdecimal() and not is_running(int(pid))

    return [item[key] for item in labelled if has_ended(item["Labels"][OWNER_LABEL])]


class Janitor:
    """Removes an owner's containers, networks and volumes if the owner is killed.

    A running container removes itself when its stream closes. This is for one that was created
    and not yet started, and for the services of a Compose project.
    """

    def __init__(self, api: Client, owner: str) -> None:
        arguments = [owner, str(Path(__file__).parents[3]), api.base_url_given or ""]
        with forks.postponed():
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-c", _JANITOR, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            forks.withhold(self._process.stdin)

    def dismiss(self) -> None:
        self._process.kill()
        self._process.communicate()
