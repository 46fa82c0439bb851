"""Environments as Docker images. The engine may be anywhere: it is sent files, and no settings."""

import json
import shlex
import shutil
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO

import docker.errors
import requests
from docker.types import LogConfig
from docker.utils import parse_repository_tag

from bench.core.errors import InputError
from bench.core.records import Json
from bench.core.secrets import bare_url
from bench.sandbox import engine
from bench.sandbox.engine.connection import Client, place
from bench.sandbox.engine_errors import with_advice
from bench.sandbox.gate import stopped
from bench.sandbox.images import obtain
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.host_python import PREFIX
from bench.sandbox.images.obtain import Image
from bench.sandbox.images.packages import cache, tools, workshop
from bench.sandbox.images.packages.request import Request
from bench.sandbox.images.packages.workshop import Base, Ran

_MOST_PROCESSES = 1024
_MOST_MEMORY_BYTES = 8 << 30


def name_for(request: Request, base: str) -> str:
    return f"{obtain.ENVIRONMENTS}:{request.key(base)}"


def missing(api: Client, request: Request, image: str | None) -> ImageError:
    setting = ""
    if api.base_url_given:
        url = api.base_url_given  # The user in an ssh address is no secret, and is needed.
        setting = f"DOCKER_HOST={shlex.quote(url if api.ssh else bare_url(url))} "
    options = ["--sandbox-type", "docker", *(["--image", image] if image else [])]
    return request.missing(place(api), options, setting)


def build(api: Client, request: Request, name: str, image: Image, *, keeps_packages: bool) -> Image:
    """With `keeps_packages`, what `image` has installed is part of the environment."""
    from bench.sandbox.images.packages.builder import Builder

    with cache.building(name.rpartition(":")[2]) as scratch, _engine_errors(), ExitStack() as stack:
        if found := obtain.find(api, name):
            return found
        containers = _Containers(api, image, scratch, stack)
        base = containers.probe(request)
        builder = Builder(
            request, base if keeps_packages else base.bare(), PREFIX, containers.run, scratch
        )
        record = builder.fill(scratch / "prefix")
        containers.keep(scratch / "prefix", name, {**record, "sandbox": "docker"})
    return obtain.made(api, name)


@contextmanager
def _engine_errors() -> Iterator[None]:
    """They are OSErrors too, and would be taken for the cache folder's."""
    try:
        yield
    except (docker.errors.DockerException, requests.RequestException) as error:
        raise ImageError(with_advice("Docker could not build the environment", error)) from error


class _Containers:
    """Each runs as root with no capability, no network and no mount."""

    def __init__(self, api: Client, image: Image, scratch: Path, stack: ExitStack) -> None:
        self._api = api
        self._image = image
        self._scratch = scratch
        self._owner = engine.new_owner()
        self._config: Json = api.inspect_image(image.id).get("Config") or {}  # type: ignore[no-untyped-call]
        self._variables = _variables(self._config.get("Env") or [])
        stack.callback(engine.Janitor(api, self._owner).dismiss)

    def probe(self, request: Request) -> Base:
        base = None
        for command in (
            ["python3", "-c", workshop.PROBE],
            ["sh", "-c", workshop.PROBE_WITHOUT_PYTHON],
        ):
            # An image that lacks the program fails to start.
            with suppress(docker.errors.APIError), self._container(command, []) as container:
                base = base or workshop.read_probe(self._finish(container).printed)
            if base:
                break
        if base and any(path.startswith(f"{PREFIX}/") for path in base.sites):
            raise InputError(
                f"The image {self._image.name} already holds an environment of bench's. "
                "Name the image that it was made from, and all the packages."
            )
        if base and (base.python or request.python):
            return base
        raise InputError(
            f"The image {self._image.name} has no `python3` of 3.8 or later to install packages "
            "for. Set sandbox_config.python, with an image that has glibc."
        )

    def run(self, folder: Path, arguments: list[str]) -> Ran:
        with self._with_prefix(folder, arguments) as container:
            ran = self._finish(container)
            if ran.ok:
                with tempfile.TemporaryFile(dir=self._scratch) as file:
                    file.writelines(self._api.get_archive(container, f"{PREFIX}/out")[0])
                    _unpack_files(file, folder / "out")
        return ran

    def keep(self, folder: Path, name: str, record: Json) -> None:
        with self._with_prefix(folder, workshop.compiling(PREFIX, base_too=True)) as container:
            workshop.check_compiled(self._finish(container))
            # What is left empty here would be taken from the container.
            config = {
                "User": self._image.user,
                "Entrypoint": self._config.get("Entrypoint") or [],
                "Cmd": self._config.get("Cmd") or ["python3"],
                "Labels": {obtain.RECORD_LABEL: json.dumps(record), engine.OWNER_LABEL: ""},
            }
            repository, tag = parse_repository_tag(name)
            # The client library's own call would give up on a large one after a minute.
            url = f"{self._api.base_url}/v{self._api.api_version}/commit"
            query = {"container": container, "repo": repository, "tag": tag}
            self._api.post(url, params=query, json=config, timeout=None).raise_for_status()

    @contextmanager
    def _with_prefix(self, folder: Path, arguments: list[str]) -> Iterator[str]:
        command = [f"{PREFIX}/bin/python3", *arguments]
        with self._container(command, self._variables) as container:
            with tempfile.TemporaryFile(dir=self._scratch) as file:
                with tarfile.open(fileobj=file, mode="w") as tar:
                    tar.add(folder, PREFIX.lstrip("/"), filter=obtain.owned_by_root)
                file.seek(0)
                url = (
                    f"{self._api.base_url}/v{self._api.api_version}/containers/{container}/archive"
                )
                self._api.put(url, file, params={"path": "/"}, timeout=None).raise_for_status()
            yield container

    @contextmanager
    def _container(self, command: list[str], variables: list[str]) -> Iterator[str]:
        host = self._api.create_host_config(
            network_mode="none",
            cap_drop=["ALL"],
            security_opt=["no-new-privileges"],
            pids_limit=_MOST_PROCESSES,
            mem_limit=_MOST_MEMORY_BYTES,
            log_config=LogConfig(type=LogConfig.types.JSON, config={"max-size": "1m"}),
        )
        container = self._api.create_container(
            self._image.id,
            command[1:],
            entrypoint=command[:1],
            user="0",
            environment=variables,
            use_config_proxy=False,  # Proxy URLs from ~/.docker may hold passwords.
            labels={engine.OWNER_LABEL: self._owner},
            host_config=host,
        )["Id"]
        try:
            yield container
        finally:
            with suppress(docker.errors.DockerException, OSError):
                engine.remove_container(self._api, container)

    def _finish(self, container: str) -> Ran:
        self._api.start(container)
        deadline = time.monotonic() + workshop.LONGEST_STEP_SECONDS
        while (state := self._api.inspect_container(container)["State"])["Running"]:
            if self._api.closed.wait(0.1):
                raise stopped()
            if time.monotonic() > deadline:
                raise tools.too_slow()
        printed = self._api.logs(container, tail=200).decode(errors="replace")
        return Ran(state["ExitCode"] == 0, printed)


def _variables(of_image: list[str]) -> list[str]:
    """The prefix's Python comes first, and none of the image's packages comes before its own."""
    old = dict(variable.partition("=")[::2] for variable in of_image)
    path = old.get("PATH") or "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    folders = old.get("PYTHONPATH", "").split(":")
    kept = ":".join(folder for folder in folders if not folder.endswith("-packages"))
    return [f"PATH={PREFIX}/bin:{path}", "PYTHONHOME=", f"PYTHONPATH={kept}"]


def _unpack_files(archive: IO[bytes], folder: Path) -> None:
    """Plain files alone, each by the last part of its name."""
    archive.seek(0)
    with tarfile.open(fileobj=archive) as tar:
        for member in tar:
            name = PurePosixPath(member.name)
            if member.isreg() and len(name.parts) == 2 and (content := tar.extractfile(member)):
                with (folder / name.name).open("wb") as file:
                    shutil.copyfileobj(content, file)
