"""Reads a Dockerfile, and builds its image."""

import hashlib
import logging
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import requests
from urllib3.exceptions import HTTPError

from bench.core.errors import InputError
from bench.datasets.text import open_text
from bench.sandbox.engine.connection import Client
from bench.sandbox.folders import build_files, folder_digest
from bench.sandbox.gate import stopped
from bench.sandbox.images import obtain
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.obtain import Image

log = logging.getLogger(__name__)

REPOSITORY = "bench-task"
# Not on a line that continues a RUN, where it may be Python or SQL.
_FROM = re.compile(r"(?im)(?<!\\\n)^([ \t]*FROM\s+(?:--\S+\s+)*)(\S+)(?=(\s+AS\s+\S+)?[ \t]*$)")
_COPY_FROM = re.compile(r"(?im)^([ \t]*COPY\s+(?:--\S+\s+)*?--from=)(\S+)")
_STAGE = re.compile(r"(?im)^[ \t]*FROM\s.*\sAS\s+(\S+)")
_ARGUMENT = re.compile(r"(?im)^[ \t]*ARG\s+(\w+)=[\"']?([^\s\"']*)")
_VARIABLE = re.compile(r"\$\{?(\w+)(?::-([^}]*))?\}?")
_RUNNING_IN = re.compile(r" ---> Running in ([0-9a-f]{12})\n")
_DOWNLOAD = re.compile(r"(?im)^[ \t]*ADD\s.*\b(https?://|git@)")


def read(path: Path, *, network: bool) -> str:
    try:
        with open_text(path) as file:
            text = file.read()
    except InputError as error:
        raise ImageError(str(error)) from None
    except OSError as error:
        raise ImageError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if _DOWNLOAD.search(text) and not network:
        raise ImageError(f"Its Dockerfile downloads with ADD.{_network_advice(network)}")
    return text


def pinned(text: str, base: Callable[[str], Image], source: Callable[[str], Image]) -> str:
    """Name each image by its id, so that the engine pulls nothing of its own accord.

    `base` finds the image of a FROM, and `source` that of a COPY --from.
    """
    stages = {"scratch", *(stage.lower() for stage in _STAGE.findall(text))}
    defaults = dict(reversed(_ARGUMENT.findall(text)))

    def pin(found: re.Match[str]) -> str:
        name = _VARIABLE.sub(lambda use: defaults.get(use[1]) or use[2] or "", found[2])
        if name.lower() in stages or name.isdecimal():
            return found[0]
        return found[1] + (base(name) if found.re is _FROM else source(name)).id

    return _COPY_FROM.sub(pin, _FROM.sub(pin, text))


def image_name(folder: Path, text: str) -> str:
    """The same for the same content."""
    try:
        content = folder_digest(folder, build_files(folder))
    except OSError as error:
        raise ImageError(f"{error.filename} cannot be read: {error.strerror}.") from None
    digest = hashlib.sha256(f"{content}\n{text}".encode()).hexdigest()
    return f"{REPOSITORY}:{digest[:16]}"


@dataclass(frozen=True)
class Build:
    name: str
    folder: Path
    dockerfile: str
    network: bool
    seconds: float

    def run(self, api: Client, on_container: Callable[[str], object]) -> Image:
        """`on_container` is given the id of each container that a step runs in."""
        log.warning("Building the image of %s. This happens once.", Path(*self.folder.parts[-2:]))
        printed, deadline = "", time.monotonic() + self.seconds
        too_slow = ImageError(f"Its image took over {self.seconds:g} s. Raise build_timeout_sec.")
        try:
            for event in self._events(api):
                printed = (printed + event.get("stream", ""))[-600:]
                if step := _RUNNING_IN.fullmatch(event.get("stream", "")):
                    on_container(step[1])
                if "error" in event:
                    raise ImageError(
                        f"Its image did not build: {event['error'].strip()}."
                        f"{_network_advice(self.network)} The build ended with:\n{printed.strip()}"
                    )
                if time.monotonic() > deadline:
                    raise too_slow
                if api.closed.is_set():
                    raise stopped()
        except HTTPError as error:
            if time.monotonic() > deadline:
                raise too_slow from None
            raise requests.ConnectionError(error) from error
        if image := obtain.find(api, self.name):
            return image
        raise ImageError(f"Docker did not keep the image of {self.folder}. Check its disk space.")

    def _events(self, api: Client) -> Iterator[dict[str, str]]:
        folder = self.folder
        with tempfile.TemporaryDirectory() as scratch:
            recipe = Path(scratch, "Dockerfile")
            recipe.write_text(self.dockerfile, encoding="utf-8")
            if unwanted := set(folder.rglob("*")) - set(build_files(folder)):

                def left_out(parent: str, names: list[str]) -> list[str]:
                    return [name for name in names if Path(parent, name) in unwanted]

                folder = shutil.copytree(folder, Path(scratch, "context"), True, left_out)
            yield from api.build(
                str(folder),
                self.name,
                dockerfile=str(recipe),
                network_mode=None if self.network else "none",
                use_config_proxy=False,
                timeout=int(self.seconds) + 1,
                rm=True,
                forcerm=True,
                decode=True,
            )


def _network_advice(network: bool) -> str:
    if network:
        return ""
    return " A build has no network unless sandbox_config.network_enabled is set, and online."
