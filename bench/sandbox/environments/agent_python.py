"""A volume that holds a Python with an agent's packages, which all of a run's containers share."""

import logging

from docker.types import LogConfig

from bench.core.errors import BenchError
from bench.sandbox import engine
from bench.sandbox.environments import portable_python
from bench.sandbox.environments.commands import source_of
from bench.sandbox.environments.containers import Containers
from bench.sandbox.images.obtain import Image

log = logging.getLogger(__name__)


def mount_of(containers: Containers, image: Image) -> str:
    """Copy the Python of `image` to a new volume, and return the bind that shows it read-only."""
    log.warning("Copying the agent's Python, for all of this run's containers to share.")
    api = containers.api
    with containers.creating("copy the agent's Python"):
        volume = api.create_volume(labels={engine.OWNER_LABEL: containers.owner})["Name"]
        bind = f"{volume}:{portable_python.FOLDER}"
        host = {
            "binds": [bind],
            "network_mode": "none",
            "cap_drop": ["ALL"],
            "log_config": LogConfig(type=LogConfig.types.JSON),
        }
        command = ["-c", source_of(portable_python)]
        name = containers.launcher.create(image.id, host, user="0", command=command)
    try:
        with engine.explained("Docker could not copy the agent's Python"):
            api.start(name)
            if api.wait(name)["StatusCode"]:
                reason = api.logs(name, tail=1).decode(errors="replace").strip()[:300]
                raise BenchError(
                    f"The agent's Python could not be copied ({reason}). Check Docker's disk space."
                )
    finally:
        containers.launcher.remove(name)
    return f"{bind}:ro"
