"""Builds the image of a task from its Dockerfile."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import docker
from urllib3.exceptions import HTTPError

from bench.core.errors import BenchError
from bench.sandbox import engine
from bench.sandbox.engine.connection import place
from bench.sandbox.images import obtain, recipes
from bench.sandbox.images.obtain import Image

log = logging.getLogger(__name__)

REPOSITORY = "bench-task"
_BYTECODE = "__pycache__"
# What bench's own image is built on, or made in place of.
_OWN_BASE = re.compile(r"(docker\.io/)?(library/)?python:3\.11-slim(-bookworm)?")
# Not on a line that continues a RUN, where it may be Python or SQL.
_FROM = re.compile(r"(?im)(?<!\\\n)^([ \t]*FROM\s+(?:--\S+\s+)*)(\S+)(?=(\s+AS\s+\S+)?[ \t]*$)")
_COPY_FROM = re.compile(r"(?im)^([ \t]*COPY\s+(?:--\S+\s+)*?--from=)(\S+)")
_STAGE = re.compile(r"(?im)^[ \t]*FROM\s.*\sAS\s+(\S+)")
_ARGUMENT = re.compile(r"(?im)^[ \t]*ARG\s+(\w+)=[\"']?([^\s\"']*)")
_VARIABLE = re.compile(r"\$\{?(\w+)(?::-([^}]*))?\}?")
_DOWNLOAD = re.compile(r"(?im)^[ \t]*ADD\s.*\b(https?://|git@)")


def task_files(folder: Path) -> list[Path]:
    """All below `folder` but bytecode, which installing a package adds even to its data."""
    paths = folder.rglob("*")
    return sorted(path for path in paths if _BYTECODE not in path.relative_to(folder).parts)


def folder_digest(folder: Path) -> str:
    """Changes with the name, content or executable bit of any file in `folder`."""
    digest = hashlib.sha256()
    for path in task_files(folder):
        name = path.relative_to(folder)
        digest.update(os.fsencode(name.as_posix()) + b"\0")
        if path.is_symlink():
            digest.update(os.fsencode(path.readlink()))
        elif path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
            digest.update(b"x" if path.stat().st_mode & 0o100 else b"-")
    return digest.hexdigest()[:16]


class TaskImages:
    def __init__(
        self, api: docker.APIClient, *, base: str | None, network: bool, offline: bool
    ) -> None:
        """`base` takes the place of whatever image a task starts from."""
        self._api = api
        self._base = base
        self._network = network and not offline
        self._offline = offline
        self._found: dict[str | None, Image] = {}
        self.stand_ins: dict[str, str] = {}
        """The images that could not be had, and what was used for each."""

    def named(self, name: str | None) -> Image:
        """The image that a task starts from. None is bench's own."""
        return self._fetch(self._base or name)

    def built(self, folder: Path, dockerfile: str, seconds: float) -> Image:
        """The image that `dockerfile` makes of `folder`. It is built once for the same content."""
        if _DOWNLOAD.search(dockerfile) and not self._network:
            raise BenchError(f"Its Dockerfile downloads with ADD.{self._network_advice()}")
        pinned = self._with_local_images(dockerfile)
        digest = hashlib.sha256(f"{folder_digest(folder)}\n{pinned}".encode()).hexdigest()
        name = f"{REPOSITORY}:{digest[:16]}"
        with engine.explained(f"Docker could not build {folder}"):
            if not (image := obtain.find(self._api, name)):
                log.warning("Building the image of %s. This happens once.", folder.parent.name)
                self._build(folder, pinned, name, seconds)
                image = obtain.find(self._api, name)
        if not image:
            raise BenchError(f"Docker did not keep the image of {folder}. Check its disk space.")
        return image

    def _with_local_images(self, dockerfile: str) -> str:
        """Name each image by its id, so that the engine pulls nothing of its own accord."""
        stages = {"scratch", *(stage.lower() for stage in _STAGE.findall(dockerfile))}
        defaults = dict(reversed(_ARGUMENT.findall(dockerfile)))

        def pin(found: re.Match[str]) -> str:
            name = _VARIABLE.sub(lambda use: defaults.get(use[1]) or use[2] or "", found[2])
            if name.lower() in stages or name.isdecimal():
                return found[0]
            return found[1] + (self.named(name) if found.re is _FROM else self._fetch(name)).id

        return _COPY_FROM.sub(pin, _FROM.sub(pin, dockerfile))

    def _fetch(self, name: str | None) -> Image:
        if name not in self._found:
            with engine.explained(f"The image {name or 'of bench'} is not ready"):
                self._found[name] = self._find_or_stand_in(name)
        return self._found[name]

    def _find_or_stand_in(self, name: str | None) -> Image:
        api, offline = self._api, self._offline
        if name is None or name == self._base or recipes.behind(name):
            return obtain.ensure(api, name, offline=offline)
        try:
            return obtain.find(api, name) or obtain.pull(api, name, offline=offline)
        except obtain.Unavailable as error:
            if not _OWN_BASE.fullmatch(name):
                raise BenchError(
                    f"The image {name} is not on {place(api)}, and {error}. Load it with `docker "
                    "load`, or name another to start from in sandbox_config.image."
                ) from None
        own = self._fetch(None)
        self.stand_ins[name] = own.name
        return own

    def _build(self, folder: Path, dockerfile: str, name: str, seconds: float) -> None:
        printed, deadline = "", time.monotonic() + seconds
        too_slow = BenchError(f"Its image took over {seconds:g} s. Raise build_timeout_sec.")
        try:
            for event in self._events(folder, dockerfile, name, seconds):
                printed = (printed + event.get("stream", ""))[-600:]
                if "error" in event:
                    raise BenchError(
                        f"Its image did not build: {event['error'].strip()}."
                        f"{self._network_advice()} The build ended with:\n{printed.strip()}"
                    )
                if time.monotonic() > deadline:
                    raise too_slow
        except HTTPError as error:
            if time.monotonic() > deadline:
                raise too_slow from None
            raise OSError(error) from error

    def _events(
        self, folder: Path, dockerfile: str, name: str, seconds: float
    ) -> Iterator[dict[str, str]]:
        with tempfile.TemporaryDirectory() as scratch:
            recipe = Path(scratch, "Dockerfile")
            recipe.write_text(dockerfile, encoding="utf-8")
            if any(folder.rglob(_BYTECODE)):
                left_out = shutil.ignore_patterns(_BYTECODE)
                folder = shutil.copytree(folder, Path(scratch, "context"), True, left_out)
            yield from self._api.build(
                str(folder),
                name,
                dockerfile=str(recipe),
                network_mode=None if self._network else "none",
                use_config_proxy=False,
                timeout=int(seconds) + 1,
                rm=True,
                forcerm=True,
                decode=True,
            )

    def _network_advice(self) -> str:
        if self._network:
            return ""
        return " A build has no network unless sandbox_config.network_enabled is set, and online."
