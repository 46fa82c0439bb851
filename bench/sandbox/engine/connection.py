"""Connects to a Docker engine, here or on another machine, or says why that cannot be done."""

import contextlib
import ipaddress
import logging
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import docker
import docker.errors
import requests
from docker.constants import DEFAULT_DOCKER_API_VERSION
from docker.context import ContextAPI
from docker.utils import kwargs_from_env, parse_host

from bench.core.errors import BenchError, InputError
from bench.core.records import Json
from bench.core.secrets import bare_url
from bench.sandbox.engine import ssh
from bench.sandbox.engine_errors import with_advice

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 5
_REQUEST_SECONDS = 120
_UNAME_OF = {"amd64": "x86_64", "arm64": "aarch64"}
_FORMS = "ssh://USER@HOST, or tcp://HOST:2376 with DOCKER_CERT_PATH set"
_CERTIFICATES = "DOCKER_CERT_PATH must be a folder with this engine's ca.pem, cert.pem and key.pem"


class NoEngine(BenchError):
    pass


class Client(docker.APIClient):
    def __init__(self, url: str | None, tls: Any, base_url_given: str | None) -> None:
        self.url = url
        self.base_url_given = base_url_given
        self.is_remote = bool(url) and not str(url).startswith(("unix:", "http+unix:", "npipe:"))
        self.is_podman = False
        self.closed = threading.Event()
        self.ssh = ssh.SshAdapter(url) if url and url.startswith("ssh:") else None
        super().__init__(
            "http://docker:2375" if self.ssh else url,
            DEFAULT_DOCKER_API_VERSION,
            ssh.LOGIN_SECONDS if self.ssh else _ANSWER_SECONDS,
            tls,
        )
        # Otherwise REQUESTS_CA_BUNDLE would displace ca.pem, and HTTP_PROXY take the streams.
        self.trust_env = False
        self.max_redirects = 0 if self.is_remote else self.max_redirects
        if self.ssh:
            self.mount("http://", self.ssh)

    def greet(self) -> None:
        version = self.version(api_version=False)
        self._version = str(version["ApiVersion"])
        self.is_podman = any("Podman" in part["Name"] for part in version.get("Components") or ())
        self.timeout = _REQUEST_SECONDS

    def info(self) -> Json:
        """With the processor named as Docker and `uname` do. Podman uses Go's names."""
        found: Json = super().info()
        architecture = found.get("Architecture", "")
        return {**found, "Architecture": _UNAME_OF.get(architecture, architecture)}

    def post(self, url: Any, *others: Any, **options: Any) -> requests.Response:
        if self.is_podman and url.endswith("/build"):
            options["params"] = _for_podmans_builder(options["params"])
        return super().post(url, *others, **options)

    def close(self) -> None:
        self.closed.set()
        super().close()


def _for_podmans_builder(parameters: Json) -> Json:
    parameters = dict(parameters)
    # Docker's client library sends a Dockerfile's name and then its text. Podman takes the last.
    if isinstance(parameters.get("dockerfile"), tuple):
        parameters["dockerfile"] = parameters["dockerfile"][0]
    # It ignores Docker's word for this, and would give the build the host's own network.
    if parameters.get("networkmode") == "none":
        parameters["networkmode"] = "NetworkDisabled"
    return parameters


def connect(base_url: str | None = None) -> Client:
    """The engine at `base_url`, or else the one that the `docker` command would use."""
    api = _client(base_url)
    try:
        api.greet()
    except (docker.errors.DockerException, OSError, ValueError, LookupError, TypeError) as error:
        api.close()
        raise NoEngine(_diagnosis(api, error)) from error
    if api.is_remote and not api.ssh and is_exposed(api.base_url):
        log.warning("The connection to %s is not encrypted. Use %s.", _shown(api.url), _FORMS)
    return api


@contextlib.contextmanager
def explained(failure: str) -> Iterator[None]:
    """Turn the engine's errors into ours, after the words of `failure`."""
    try:
        yield
    except (docker.errors.DockerException, OSError) as error:
        raise BenchError(with_advice(failure, error)) from error


def place(api: docker.APIClient) -> str:
    """Where the engine is, for messages."""
    return _shown(api.url) if isinstance(api, Client) and api.is_remote else "this machine"


def is_exposed(url: str) -> bool:
    """Whether what is sent to `url` crosses a network as plain text."""
    parts = urlsplit(url)
    try:
        is_here = ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        is_here = parts.hostname == "localhost"
    return parts.scheme == "http" and not is_here


def _client(base_url: str | None) -> Client:
    url, tls = (base_url or os.environ.get("DOCKER_HOST", "")).strip(), None
    try:
        if url:
            _check(url, "sandbox_manager_config.base_url" if base_url else "DOCKER_HOST")
        else:
            context = ContextAPI.kwargs_from_context()
            url, tls = context.get("base_url", ""), context.get("tls")
        if not tls and url and not url.startswith(("ssh:", "unix:", "npipe:", "http+unix:")):
            tls = _tls()
        if url.startswith("ssh:") and not shutil.which("ssh"):
            raise NoEngine(f"{_shown(url)} needs the `ssh` command. Install OpenSSH's client.")
        return Client(url or None, tls or False, base_url)
    except docker.errors.TLSParameterError:
        raise NoEngine(f"{_shown(url)} cannot be reached over TLS: {_CERTIFICATES}.") from None
    except (docker.errors.DockerException, OSError, ValueError) as error:
        raise NoEngine(f"Docker's settings cannot be used: {error}. Set DOCKER_HOST.") from error


def _check(url: str, name: str) -> None:
    """No message shows the URL, since a password may be anywhere in a malformed one."""
    login = re.sub(r"^\w+://", "", url).rpartition("@")[0]
    if login and not url.startswith("unix:") and (":" in login or not url.startswith("ssh:")):
        raise InputError(
            f"{name} holds a password or token, which a Docker engine does not take. "
            f"Use a key or a certificate: {_FORMS}."
        )
    try:
        parsed = urlsplit(parse_host(url, sys.platform == "win32"))
        is_valid = parsed.scheme != "ssh" or bool(urlsplit(url).hostname)
    except (docker.errors.DockerException, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(f"{name} is not the address of a Docker engine. Write {_FORMS}.")


def _tls() -> Any:
    """Docker's client library would trust any server unless DOCKER_TLS_VERIFY were set."""
    if os.environ.get("DOCKER_CERT_PATH") or os.environ.get("DOCKER_TLS_VERIFY"):
        return kwargs_from_env({**os.environ, "DOCKER_TLS_VERIFY": "1"})["tls"]
    return None


def _diagnosis(api: Client, error: Exception) -> str:
    shown, text = _shown(api.url), str(error)
    if not api.is_remote:
        is_denied = "Permission denied" in text
        fix = "Join the `docker` group" if is_denied else "Start Docker or set DOCKER_HOST"
        return f"Docker does not answer at {os.environ.get('DOCKER_HOST') or shown}. {fix}."
    if api.ssh:
        reason = api.ssh.complaint.rstrip(".") or "no reply"
        return (
            f"Docker does not answer at {shown} ({reason}). "
            "Check that `ssh HOST docker version` works with no prompt."
        )
    if isinstance(error, requests.exceptions.SSLError):
        reason = next(iter(re.findall(r"\[SSL(?:: \w+)?\] ([^(]+)", text)), "no reason").strip()
        return f"TLS with {shown} failed ({reason}). If it uses TLS, {_CERTIFICATES}."
    if "HTTPS server" in text or re.search("ConnectionReset|RemoteDisconnected|BrokenPipe", text):
        return f"{shown} turned the connection away. If it uses TLS, {_CERTIFICATES}."
    if isinstance(error, requests.Timeout | requests.ConnectionError) and "BadStatus" not in text:
        if shown.startswith("http"):  # It may be meant for a grading service.
            return f"{shown} does not answer. Check the address, and that its server listens."
        return f"Docker does not answer at {shown}. Check the address, and that Docker listens."
    return (
        f"{shown} answers, but is not a Docker engine. A `bench serve` or an ms-enclave server, as "
        "base_url=http://HOST:PORT, grades programs but gives agents and tasks no container. For "
        f"those, name that machine's Docker engine, as {_FORMS}."
    )


def _shown(url: str | None) -> str:
    return bare_url(url) if url else "its usual socket"
