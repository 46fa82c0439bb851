"""Starts the service, and drains it on SIGTERM or Ctrl-C."""

import gc
import ipaddress
import logging
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing

import uvicorn

from bench.core.errors import BenchError, InputError, Interrupted
from bench.core.secrets import Scrubber
from bench.runner.aliases import with_options_unaliased
from bench.runner.benchmarks import resolve_all
from bench.runner.config import TaskConfig
from bench.runner.grading.local import LocalGrading
from bench.runner.logs import RunLog
from bench.runner.resources import RunResources
from bench.sandbox.servers.service import TOKEN_VARIABLE
from bench.scorers.cases import long_integers
from bench.server.access import Access
from bench.server.app import make_app
from bench.server.process import tune_for_a_long_life
from bench.server.settings import ServiceSettings
from bench.server.state import State

log = logging.getLogger(__name__)

# Longer than clients keep an idle connection, so that none is closed just as it is used again.
_KEEP_ALIVE_SECONDS = 75
_UNREAD_SECONDS = 30


def serve(config: TaskConfig, settings: ServiceSettings, on_ready: Callable[[str], None]) -> None:
    """`on_ready` gets the URL. Returns once every request that was taken has its answer."""
    tune_for_a_long_life()
    with ExitStack() as stack:
        stack.enter_context(RunLog(Scrubber({"token": settings.token}), debug=False, is_kept=False))
        stack.enter_context(long_integers())
        listener = stack.enter_context(_bind(settings))
        access = _access(settings, listener)
        resources = stack.enter_context(RunResources(config, longest_job=settings.max_item_time))
        state = State(settings, _warmed_up(config, settings, resources))
        stack.enter_context(closing(state.queue))
        options = uvicorn.Config(
            make_app(state, access),
            http="h11",  # The other parser takes headers of any size.
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        )
        server = uvicorn.Server(options)
        # uvicorn has its own handlers only while it runs, and then sends the signal again.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        gc.freeze()  # What is loaded by now would put off the collection of old garbage.
        listener.listen(options.backlog)
        on_ready(_url(listener))
        server.run([listener])
        state.has_failed = True  # What is still under way fails now, and needs no warning.
        if server.force_exit:
            raise Interrupted("Stopped without waiting for the requests that were left.")


def _warmed_up(
    config: TaskConfig, settings: ServiceSettings, resources: RunResources
) -> LocalGrading:
    """All that is downloaded or built is so now. No request can cause it."""
    config = with_options_unaliased(config)
    grading = LocalGrading(config, settings.sandbox_config, resources)
    if settings.sandbox_config.network_enabled:
        log.warning("network_enabled: every client's programs can reach what this machine can.")
    grading.pool()  # It warms up meanwhile.
    for benchmark in resolve_all(config.datasets).values():
        grading.problems.load(benchmark)
    grading.start(settings.timeout)
    resources.go_offline()
    grading.problems.go_offline()
    return grading


def _bind(settings: ServiceSettings) -> socket.socket:
    place = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(
            settings.host.strip("[]"), settings.port, type=socket.SOCK_STREAM
        )
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {settings.host} is not an address ({error}). Mend it.") from None
    family, kind, protocol, _, address = min(found, key=lambda one: one[0] != socket.AF_INET)
    if not (_is_loopback(str(address[0])) or settings.token):
        raise InputError(
            f"Whoever can reach {place} could run code here, so it needs a token. Set "
            f"{TOKEN_VARIABLE}, for instance to the output of `openssl rand -hex 16`."
        )
    listener = socket.socket(family, kind, protocol)
    try:
        if sys.platform != "win32":  # There it would let two servers have one port.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if sys.platform == "linux":  # A client that stops reading would hold up the drain for ever.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREAD_SECONDS * 1000)
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise BenchError(
            f"{place} cannot be listened on ({error.strerror}). Choose another --port or --host."
        ) from None
    return listener


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _access(settings: ServiceSettings, listener: socket.socket) -> Access:
    is_loopback = _is_loopback(listener.getsockname()[0])
    if not is_loopback:
        log.warning("The token and the programs travel as plain HTTP. Use a trusted network.")
    return Access(settings.token, [settings.host, *settings.allow_host], is_loopback=is_loopback)


def _url(listener: socket.socket) -> str:
    address, port = listener.getsockname()[:2]
    return f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
