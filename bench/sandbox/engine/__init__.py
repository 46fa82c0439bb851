"""The connection to a Docker engine, which images and containers both need."""

from bench.sandbox.engine.cleanup import (
    OWNER_LABEL,
    Janitor,
    abandoned_containers,
    abandoned_images,
    abandoned_networks,
    abandoned_volumes,
    new_owner,
    remove_container,
    remove_containers,
    remove_labelled,
)
from bench.sandbox.engine.connection import connect, explained

__all__ = [
    "OWNER_LABEL",
    "Janitor",
    "abandoned_containers",
    "abandoned_images",
    "abandoned_networks",
    "abandoned_volumes",
    "connect",
    "explained",
    "new_owner",
    "remove_container",
    "remove_containers",
    "remove_labelled",
]
