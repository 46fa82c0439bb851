"""Tells a dropped connection to a remote engine from a sandbox that ended, and waits it out."""

import contextlib
import json
import socket
import time
from collections.abc import Iterator
from datetime import datetime

import docker
import docker.errors
import requests

from bench.core.errors import BenchError
from bench.core.sandbox import Disconnected
from bench.sandbox.engine.cleanup import remove_container
from bench.sandbox.engine.connection import Client, place

PATIENCE_SECONDS = 60

_RETRY_SECONDS = 0.5
_EXIT_NOTED_WITHIN_SECONDS = 3
_DROPS = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}


def is_remote(api: docker.APIClient) -> bool:
    return isinstance(api, Client) and api.is_remote


def dropped(api: docker.APIClient) -> Disconnected:
    return Disconnected(f"The connection to {place(api)} dropped.")


@contextlib.contextmanager
def noticing_drops(api: docker.APIClient) -> Iterator[None]:
    try:
        yield
    except _DROPS as error:
        if not is_remote(api):
            raise
        raise dropped(api) from error


def wait_for_engine(api: docker.APIClient) -> None:
    """Return once a remote engine answers."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while isinstance(api, Client) and api.is_remote:
        with contextlib.suppress(*_DROPS):
            api.get(f"{api.base_url}/_ping", timeout=PATIENCE_SECONDS / 3)
            return
        if api.closed.wait(_RETRY_SECONDS) or time.monotonic() > deadline:
            raise BenchError(
                f"Docker at {place(api)} has not answered for {PATIENCE_SECONDS} s. "
                "Check that machine, and the network."
            )


def keep_alive(stream: socket.socket) -> None:
    """So that a router keeps an idle stream, and a host that has vanished is noticed."""
    with contextlib.suppress(OSError):
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in _KEEPALIVE.keys() & vars(socket).keys():
            stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name])


def check_ending(api: docker.APIClient, container: str) -> None:
    """For a stream that has ended: raise Disconnected unless its container failed first.

    One that loses its stream exits with 0, or runs on. In doubt, the program is not blamed.
    """
    with contextlib.suppress(docker.errors.DockerException, OSError, ValueError, LookupError):
        if _exit_code(api, container):
            return
        remove_container(api, container)
    raise dropped(api)


def _exit_code(api: docker.APIClient, container: str) -> int | None:
    """From the engine's events, since the container removes itself."""
    now = int(datetime.fromisoformat(api.info()["SystemTime"]).timestamp())
    query = {
        "since": "1",
        "until": str(now + _EXIT_NOTED_WITHIN_SECONDS),
        "filters": json.dumps({"container": [container], "event": ["die"]}),
    }
    url = f"{api.base_url}/v{api.api_version}/events"
    with api.get(url, params=query, stream=True, timeout=PATIENCE_SECONDS / 3) as events:
        for line in events.iter_lines():
            return int(json.loads(line)["Actor"]["Attributes"]["exitCode"])
    return None
