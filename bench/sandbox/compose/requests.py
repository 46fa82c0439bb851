"""Lists what a Compose file asks of the host, each thing with the permission that it needs."""

import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from bench.core.records import Json
from bench.sandbox.compose.confinement import unescaped

Permission = Literal["host_mounts", "privileges", "host_network"]
PERMISSIONS = ("host_mounts", "privileges", "host_network")

# Keys that reach nothing outside the project, or that bench replaces or looks into. Any other
# needs `privileges`, so that what Compose gains later is not let through unread.
_CONFINED = """
    attach build cap_drop command configs container_name cpu_count cpu_period cpu_quota
    cpu_shares cpus cpuset depends_on deploy develop dns dns_opt dns_search domainname entrypoint
    env_file environment expose extra_hosts group_add healthcheck hostname image init ipc labels
    links logging mac_address mem_limit mem_reservation mem_swappiness memswap_limit network_mode
    networks pid pids_limit platform ports profiles pull_policy read_only restart scale secrets
    shm_size stdin_open stop_grace_period stop_signal sysctls tmpfs tty ulimits user volumes
    volumes_from working_dir external_links gpus
"""
_OF_A_BUILD = ("context", "dockerfile", "dockerfile_inline", "args", "target")
_NO_BEARING_ON_A_BUILD = (
    "cache_from",
    "cache_to",
    "no_cache",
    "pull",
    "tags",
    "labels",
    "network",
    "platforms",
)


class Request(NamedTuple):
    what: str
    permission: Permission | None
    """None if it cannot be had at all."""


def before_reading(document: Json, folder: Path) -> Iterator[Request]:
    """The files that Compose would open in order to read `document`, which is the YAML."""
    if document.get("include"):
        yield Request("include", "host_mounts")
    if (folder / ".env").exists() and not is_within(folder, ".env"):
        yield Request("the link .env", "host_mounts")
    services = document.get("services")
    for name, service in services.items() if isinstance(services, dict) else ():
        if not isinstance(service, dict):
            continue
        if isinstance(extends := service.get("extends"), dict) and "file" in extends:
            yield Request(f"{name}.extends.file", "host_mounts")
        for key in ("env_file", "label_file"):
            for item in _listed(service.get(key)):
                path = str(item.get("path") if isinstance(item, dict) else item)
                if "$" in path or path.startswith("~") or not is_within(folder, path):
                    yield Request(f"{name}.{key} {path}", "host_mounts")


def of_model(model: Json, folder: Path) -> Iterator[Request]:
    for name, service in model["services"].items():
        for what, permission in _of_service(service, folder):
            yield Request(f"{name}.{what}", permission)
    for name, volume in (model.get("volumes") or {}).items():
        if _is_special(volume, "local"):
            yield Request(f"volumes.{name}", "host_mounts")
    for name, network in (model.get("networks") or {}).items():
        if _is_special(network, "bridge"):
            yield Request(f"networks.{name}", "host_network")
    for kind in ("secrets", "configs"):
        for name, item in (model.get(kind) or {}).items():
            is_own = "content" in item or is_within(folder, item.get("file", "/"))
            if not is_own:
                yield Request(f"{kind}.{name}", "host_mounts")


def _of_service(service: Json, folder: Path) -> Iterator[Request]:
    reserved = ((service.get("deploy") or {}).get("resources") or {}).get("reservations") or {}
    if service.get("gpus") or reserved.get("devices"):
        yield Request("gpus, and bench gives a container no GPU", None)
    confined = _CONFINED.split()
    for key, value in service.items():
        if value and key not in confined and not key.startswith("x-"):
            yield Request(key, "privileges")
    for key in ("pid", "ipc"):
        if not _is_in_project(service.get(key), "private", "shareable", "none"):
            yield Request(f"{key}: {service[key]}", "privileges")
    if not _is_in_project(service.get("network_mode"), "none"):
        yield Request(f"network_mode: {service['network_mode']}", "host_network")
    if service.get("external_links"):
        yield Request("external_links", "host_network")
    if any(other.startswith("container:") for other in service.get("volumes_from", ())):
        yield Request("volumes_from", "host_mounts")
    for mount in service.get("volumes", ()):
        is_own = mount["type"] == "bind" and is_within(folder, mount["source"])
        if not (is_own or mount["type"] in ("volume", "tmpfs")):
            yield Request(f"volumes {mount.get('source')}", "host_mounts")
    yield from _of_build(service.get("build") or {}, folder)


def _of_build(build: Json, folder: Path) -> Iterator[Request]:
    for key in sorted(build.keys() - {*_OF_A_BUILD, *_NO_BEARING_ON_A_BUILD}):
        yield Request(f"build.{key}, which bench does not pass to a build", None)
    if context := build.get("context"):
        if not posixpath.isabs(context):
            yield Request(f"build.context {context}, and bench builds only from folders", None)
        paths = (context, posixpath.join(context, build.get("dockerfile", "")))
        if posixpath.isabs(context) and not all(is_within(folder, path) for path in paths):
            yield Request(f"build.context {context}", "host_mounts")


def is_within(folder: Path, path: str) -> bool:
    return (folder / unescaped(path)).resolve().is_relative_to(folder.resolve())


def _is_in_project(mode: str | None, *harmless: str) -> bool:
    return not mode or mode in harmless or mode.startswith("service:")


def _is_special(resource: Json | None, usual_driver: str) -> bool:
    resource = resource or {}
    has_own_driver = resource.get("driver", usual_driver) != usual_driver
    return bool(has_own_driver or resource.get("external") or resource.get("driver_opts"))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []
