"""Joins a Ray cluster, or starts a private one that talks to nothing beyond this machine."""

import logging
import os
import re
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import ray

from bench.core.errors import BenchError, InputError
from bench.sandbox.providers.local import usable_cores

log = logging.getLogger(__name__)

_HOST_AND_PORT = re.compile(r"\[?([\w.:-]+?)\]?:(\d{1,5})")
_ANSWER_SECONDS = 10
_QUIET = {"logging_level": logging.ERROR, "log_to_driver": False}
_OBJECT_STORE_BYTES = 512 << 20  # Jobs are small. Ray would reserve a third of the memory.

NO_TPUS = {"TPU": 0}
"""As a node's resources. Ray asks a metadata server about any TPU that it finds."""


def checked_address(given: str | None) -> str | None:
    """None for a private cluster. No message shows the address, which may hold a token."""
    address = given or os.environ.get("RAY_ADDRESS") or "local"
    if address == "local":
        return None
    found = _HOST_AND_PORT.fullmatch(address)
    if address != "auto" and not (found and 0 < int(found[2]) < 1 << 16):
        raise InputError(
            f"{'--ray-address' if given else 'RAY_ADDRESS'} must be `auto` or the head's "
            "HOST:PORT, such as head:6379. Ray Client (ray://) and the dashboard's URL do not "
            "work: run bench on one of the cluster's nodes."
        )
    return address


@contextmanager
def kept_to_this_machine() -> Iterator[None]:
    """Nodes that start in here listen on loopback, report nothing and look nothing up."""
    from ray._private import node, ray_constants

    variables = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    with (
        mock.patch.dict(os.environ, variables),
        # Otherwise Ray finds its address by a route to 8.8.8.8, and listens on every interface.
        mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
        # With the dashboard and usage statistics off, this process still starts, and asks three
        # clouds' metadata servers where it is. No setting stops it, and nothing here needs it.
        mock.patch.object(node.Node, "start_api_server"),
    ):
        yield


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    from ray._private import worker

    def to_our_log(notice: dict[str, list[str]], ignore_prefix: bool) -> None:
        log.info("Ray: %s", " ".join(notice["lines"]))

    # Ray prints its notices, such as of a dead node, on standard output, which is for results.
    with mock.patch.object(worker, "print_to_stdstream", to_our_log):
        _start(address)
        try:
            yield
        finally:
            ray.shutdown()


def _start(address: str | None) -> None:
    if found := _HOST_AND_PORT.fullmatch(address or ""):
        _check_listening(found[1], int(found[2]))
    private = {
        "include_dashboard": False,
        "num_cpus": usable_cores(),
        "resources": dict(NO_TPUS),
        "object_store_memory": _OBJECT_STORE_BYTES,
    }
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():  # Ray puts in its own.
            handler = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL
            restore.callback(signal.signal, signal.SIGTERM, handler)
        try:
            with kept_to_this_machine():
                ray.init(address or "local", **_QUIET, **({} if address else private))
        except Exception as error:
            ray.shutdown()
            if not address:
                raise BenchError(f"Ray did not start: {error} Try --executor local.") from error
            raise BenchError(
                f"The Ray cluster at {address} could not be joined: {str(error).rstrip('.')}. "
                "Run bench on one of its nodes, with its versions of Ray and Python, and its token."
            ) from error


def _check_listening(host: str, port: int) -> None:
    """Ray itself would go on trying for many minutes."""
    try:
        socket.create_connection((host, port), _ANSWER_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise BenchError(
            f"No Ray cluster answers at {host}:{port} ({error}). "
            "Check --ray-address against what `ray start --head` printed."
        ) from None
