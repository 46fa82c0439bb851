"""Tells what kind of server `sandbox_manager_config.base_url` names."""

from contextlib import ExitStack

from bench.core.environment import EnvironmentSpec
from bench.core.sandbox import Sandbox
from bench.core.specs import SandboxSpec
from bench.sandbox.servers.connection import Connection, Unreachable
from bench.sandbox.servers.enclave import EnclavePool, is_enclave
from bench.sandbox.servers.service import Service, ServicePool, is_service


def pool_on_server(url: str, provider: SandboxSpec, spec: EnvironmentSpec) -> Sandbox | None:
    """None if it is neither kind, and so may be a Docker engine."""
    with ExitStack() as unless_used:
        connection = Connection(url, provider.api_key)
        unless_used.callback(connection.close)
        try:
            health = connection.ask("GET", "/health")
        except Unreachable:
            return None
        pool: Sandbox
        if is_service(health):
            pool = ServicePool(Service(connection, health), spec, provider.workers)
        elif is_enclave(health):
            pool = EnclavePool(connection, spec, provider.workers)
        else:
            return None
        unless_used.pop_all()
        return pool
