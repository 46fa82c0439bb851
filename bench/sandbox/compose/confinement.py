"""Rewrites a Compose project for one attempt: its own names, limits, and no way out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bench.core.environment import Compose
from bench.core.records import Json

# An internal network still reaches the host's own listeners, unless the host has no address on it.
_CLOSED_NETWORK = {
    "internal": True,
    "enable_ipv6": False,
    "driver_opts": {"com.docker.network.bridge.inhibit_ipv4": "true"},
}
# Compose would add those of ~/.docker, whose URLs may hold passwords.
_PROXIES = [f"{name}_proxy" for name in ("http", "https", "ftp", "all", "no")]
_LOGGING = {"driver": "json-file", "options": {"max-size": "1m"}}


@dataclass(frozen=True, kw_only=True)
class Confinement:
    compose: Compose
    labels: dict[str, str]
    has_network: bool
    capabilities: Sequence[str]
    memory_bytes: int
    """Of a service that names none."""
    cores: float
    processes: int

    def apply(self, model: Json) -> None:
        model.pop("name", None)
        for service in model["services"].values():
            self._confine(service)
        for kind in ("networks", "volumes"):
            for name, resource in (model.get(kind) or {}).items():
                model[kind][name] = self._own(resource or {}, is_network=kind == "networks")

    def _own(self, resource: Json, *, is_network: bool) -> Json:
        if resource.get("external"):
            return resource
        resource.pop("name", None)  # Attempts that run at once must not share it.
        is_closed = is_network and not (self.has_network or self.compose.has_host_network)
        labels = {**resource.get("labels", {}), **self.labels}
        return {**resource, "labels": labels, **(_CLOSED_NETWORK if is_closed else {})}

    def _confine(self, service: Json) -> None:
        service["labels"] = {**service.get("labels", {}), **self.labels}
        service.update(logging=_LOGGING, pull_policy="never")
        # A variable with no value would be taken from the process that starts the project.
        given = {k: v for k, v in service.get("environment", {}).items() if v is not None}
        service["environment"] = dict.fromkeys([*_PROXIES, *map(str.upper, _PROXIES)]) | given
        if alias := service.pop("container_name", None):
            for name, network in service.get("networks", {}).items():
                aliases = [*(network or {}).get("aliases", ()), alias]
                service["networks"][name] = {**(network or {}), "aliases": aliases}
        if not self.compose.has_host_network:
            service.pop("ports", None)
            if not (self.has_network or service.get("network_mode")):
                # The engine would otherwise ask the host's resolver for names that it lacks.
                service.setdefault("dns", ["127.0.0.1"])
        if not self.compose.is_privileged:
            dropped = {name.upper().removeprefix("CAP_") for name in service.get("cap_drop", ())}
            kept = [name for name in self.capabilities if not dropped & {name, "ALL"}]
            service.update(cap_drop=["ALL"], cap_add=kept, security_opt=["no-new-privileges"])
        self._limit(service)

    def _limit(self, service: Json) -> None:
        """Compose refuses a limit that is given in both of its two places."""
        limits = ((service.get("deploy") or {}).get("resources") or {}).pop("limits", None) or {}
        memory = int(service.get("mem_limit") or limits.get("memory") or self.memory_bytes)
        cores = float(service.get("cpus") or limits.get("cpus") or self.cores)
        processes = int(service.get("pids_limit") or limits.get("pids") or self.processes)
        if not self.compose.is_privileged:
            memory = memory if 0 < memory < self.memory_bytes else self.memory_bytes
            processes = processes if 0 < processes < self.processes else self.processes
            service["memswap_limit"] = memory
        service.update(mem_limit=memory, pids_limit=processes)
        if not service.get("cpu_quota"):
            service["cpus"] = min(cores, self.cores)


def escaped(value: Any) -> Any:
    """So that Compose takes no part of it for a variable."""
    if isinstance(value, list):
        return list(map(escaped, value))
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    return value.replace("$", "$$") if isinstance(value, str) else value


def unescaped(text: str) -> str:
    """Compose doubles each dollar sign in what it prints."""
    return text.replace("$$", "$")
