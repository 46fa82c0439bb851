"""Reads a Dockerfile, and builds its image."""

import hashlib
import logging
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import requests
from urllib3.exceptions import HTTPError

from bench.core.errors import InputError
from bench.datasets.text import open_text
from bench.paths import temporary_folder
from bench.reading.escape_codes import without_escape_codes
from bench.sandbox.engine import logins
from bench.sandbox.engine.connection import Client
from bench.sandbox.folders import build_files, folder_digest
from bench.sandbox.gate import stopped
from bench.sandbox.images import buildkit, destinations, heredocs, obtain
from bench.sandbox.images.errors import ImageError
from bench.sandbox.images.obtain import Image

log = logging.getLogger(__name__)

# Not on a line that continues a RUN, where it may be Python or SQL.
_FROM = re.compile(r"(?im)(?<!\\\n)^([ \t]*FROM\s+(?:--\S+\s+)*)(\S+)(?=(\s+AS\s+\S+)?[ \t]*$)")
_COPY_FROM = re.compile(r"(?im)^([ \t]*COPY\s+(?:--\S+\s+)*?--from=)(\S+)")
_STAGE = re.compile(r"(?im)^[ \t]*FROM\s.*\sAS\s+(\S+)")
_ARGUMENT = re.compile(r"(?im)^[ \t]*ARG\s+(\w+)=[\"']?([^\s\"']*)")
_VARIABLE = re.compile(r"\$\{?(\w+)(?::-([^}]*))?\}?")
_RUNNING_IN = re.compile(r" ---> Running in ([0-9a-f]{12})\n")
_SYNTAX = re.compile(r"(?i)\A#\s*syntax\s*=.*")
_ADD = re.compile(r"(?im)^[^\S\n]*(?:ONBUILD\s+)?ADD\s.*")
_ADDRESS = re.compile(r"(?i)\b(https?|git|ssh):/|\bgit@")
_GOES_ON = re.compile(r"[\\`][^\S\n]*\n(?:[^\S\n]*(?:#.*)?\n)*")


class Source(NamedTuple):
    """What an image is built from."""

    dockerfile: Path
    context: Path
    arguments: tuple[tuple[str, str], ...] = ()
    target: str | None = None
    inline: str = ""
    """The Dockerfile's text, if there is no such file."""


def read(source: Source) -> heredocs.Plain:
    try:
        if not (text := source.inline):
            with open_text(source.dockerfile) as file:
                text = file.read()
    except InputError as error:
        raise ImageError(str(error)) from None
    except OSError as error:
        raise ImageError(
            f"{source.dockerfile} cannot be read: {error.strerror}. Check the path."
        ) from None
    plain = heredocs.without_heredocs(text)
    return plain._replace(text=destinations.with_slashes(plain.text))


def check(source: Source) -> None:
    """Raise ImageError if the builder that it needs is not installed."""
    if feature := buildkit.needed_for(read(source)):
        buildkit.find(feature)


class Build:
    """`find_base` gives the image of a FROM, and `find_source` that of a COPY --from."""

    def __init__(
        self,
        source: Source,
        find_base: Callable[[str], Image],
        find_source: Callable[[str], Image],
        *,
        network: bool,
        seconds: float,
    ) -> None:
        self.source = source
        self._network = network
        self._seconds = seconds
        self._plain = read(source)
        self._finders = {_FROM: find_base, _COPY_FROM: find_source}
        if _downloads(self._plain.text, source) and not network:
            raise ImageError(f"Its Dockerfile downloads with ADD.{_network_advice(network)}")
        self.name = self._name()
        """The same for the same content."""

    def _pinned(self, name_of: Callable[[Image], str]) -> str:
        """With the images that are on the engine, so that it pulls nothing of its own accord."""
        text = self._plain.text
        stages = {"scratch", *(stage.lower() for stage in _STAGE.findall(text))}
        values = dict(reversed(_ARGUMENT.findall(text))) | dict(self.source.arguments)

        def pin(found: re.Match[str]) -> str:
            name = _VARIABLE.sub(lambda use: values.get(use[1]) or use[2] or "", found[2])
            if name.lower() in stages or name.isdecimal():
                return found[0]
            return found[1] + name_of(self._finders[found.re](name))

        return _COPY_FROM.sub(pin, _FROM.sub(pin, text))

    def _name(self) -> str:
        folder, text = self.source.context, self._pinned(lambda image: image.id)
        try:
            content = folder_digest(folder, build_files(folder))
        except OSError as error:
            raise ImageError(f"{error.filename} cannot be read: {error.strerror}.") from None
        more = (self.source.arguments, self.source.target, self._plain.files)
        digest = hashlib.sha256(f"{content}\n{text}{more if any(more) else ''}".encode())
        return f"{obtain.TASKS}:{digest.hexdigest()[:16]}"

    def run(self, api: Client, on_container: Callable[[str], object]) -> Image:
        """`on_container` is given the id of each container that a step runs in."""
        folder = self.source.context
        log.warning("Building the image of %s. This happens once.", Path(*folder.parts[-2:]))
        try:
            if feature := buildkit.needed_for(self._plain):
                self._run_with_buildkit(api, feature)
            else:
                self._run_classic(api, on_container)
        except (TimeoutError, subprocess.TimeoutExpired):
            raise ImageError(
                f"Its image took over {self._seconds:g} s. Raise build_timeout_sec."
            ) from None
        return obtain.made(api, self.name)

    def _run_classic(self, api: Client, on_container: Callable[[str], object]) -> None:
        printed, deadline = "", time.monotonic() + self._seconds
        try:
            for event in self._events(api):
                printed = (printed + without_escape_codes(event.get("stream", "")))[-600:]
                if step := _RUNNING_IN.fullmatch(event.get("stream", "")):
                    on_container(step[1])
                if destinations.NO_SLASH in event.get("error", ""):
                    self._run_with_buildkit(api, "a COPY of several files to a path with no last /")
                    return
                if "error" in event:
                    raise self._failure(event["error"].strip(), printed.strip())
                if time.monotonic() > deadline:
                    raise TimeoutError
                if api.closed.is_set():
                    raise stopped()
        except HTTPError as error:
            if time.monotonic() > deadline:
                raise TimeoutError from None
            raise requests.ConnectionError(error) from error

    def _events(self, api: Client) -> Iterator[dict[str, str]]:
        logins.withhold(api)
        with self._staged(self._pinned(lambda image: image.id)) as (recipe, context):
            yield from api.build(
                str(context),
                self.name,
                dockerfile=str(recipe),
                buildargs=dict(self.source.arguments),
                target=self.source.target,
                network_mode=None if self._network else "none",
                use_config_proxy=False,
                timeout=int(self._seconds) + 1,
                rm=True,
                forcerm=True,
                decode=True,
            )

    def _run_with_buildkit(self, api: Client, feature: str) -> None:
        text = self._pinned(lambda image: image.name)  # It takes no image by its id.
        options = [f"--build-arg={name}={value}" for name, value in self.source.arguments]
        if self.source.target:
            options.append(f"--target={self.source.target}")
        if not self._network:
            options.append("--network=none")
            # The first names an image to pull, and the second overrides that option.
            text = re.sub(r"--network=\w+", "--network=none", _SYNTAX.sub("", text))
        with self._staged(text) as (recipe, context):
            arguments = [*options, f"--tag={self.name}", f"--file={recipe}", str(context)]
            if printed := buildkit.build(api, feature, arguments, self._seconds):
                raise self._failure(f"BuildKit, which {feature} needs, failed", printed)

    def _failure(self, reason: str, printed: str) -> ImageError:
        return ImageError(
            f"Its image did not build: {reason}.{_network_advice(self._network)} "
            f"The build ended with:\n{printed}"
        )

    @contextmanager
    def _staged(self, dockerfile: str) -> Iterator[tuple[Path, Path]]:
        """The Dockerfile, and the folder to build in."""
        folder = self.source.context
        with temporary_folder() as scratch:
            recipe = Path(scratch, "Dockerfile")
            recipe.write_text(dockerfile, encoding="utf-8")
            unwanted = set(folder.rglob("*")) - set(build_files(folder))

            def left_out(parent: str, names: list[str]) -> list[str]:
                return [name for name in names if Path(parent, name) in unwanted]

            if unwanted or self._plain.files:
                unwanted.add(folder / heredocs.FOLDER)
                folder = Path(shutil.copytree(folder, Path(scratch, "context"), True, left_out))
                _add_files(folder, self._plain.files)
            yield recipe, folder


def _downloads(dockerfile: str, source: Source) -> bool:
    """The engine fetches for an ADD itself, even when the build has no network."""
    text = _GOES_ON.sub("", dockerfile)
    settings = re.findall(r"(?im)^\s*(?:ARG|ENV)\s.*", text)
    is_in_variable = _ADDRESS.search(" ".join([*settings, *dict(source.arguments).values()]))
    return any(
        _ADDRESS.search(re.sub(r"[\"'\\]", "", line)) or ("$" in line and is_in_variable)
        for line in _ADD.findall(text)
    )


def _add_files(context: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (context / name).parent.mkdir(parents=True)
        (context / name).write_text(text, encoding="utf-8")
        (context / name).chmod(0o644)
    if files and (ignored := context / ".dockerignore").is_file():
        patterns = ignored.read_bytes()
        ignored.unlink()  # It may be a link to the original.
        ignored.write_bytes(patterns + f"\n!{heredocs.FOLDER}\n".encode())


def _network_advice(network: bool) -> str:
    if network:
        return ""
    return " A build has no network unless sandbox_config.network_enabled is set, and online."
