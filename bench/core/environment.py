"""Where an attempt's commands run: what such a place holds, and how it is used."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol

from bench.core.errors import AttemptError, InputError
from bench.core.options import parse_size
from bench.core.records import Json
from bench.core.requirements import read_packages, read_python

_READERS: dict[str, Callable[[object], object]] = {
    "memory": parse_size,
    "packages": lambda value: tuple(read_packages(value)) if value else (),
    "python": read_python,
}

SHARE_OF_MACHINE = 1 << 60
"""As the `memory` of a writable container: three quarters of what its engine's machine has."""


@dataclass(frozen=True)
class Compose:
    """A Docker Compose project, whose service `main` is the attempt's container."""

    folder: Path
    model: Json
    """As `docker compose config` gives it. A path within `folder` is relative to that."""
    is_privileged: bool = False
    """Whether its services get the capabilities that they ask for, and Docker's defaults."""
    has_host_network: bool = False
    """Whether its networks and published ports are left as they are written."""


@dataclass(frozen=True, kw_only=True)
class EnvironmentSpec:
    """What a benchmark's code runs in. The user's `sandbox_config` overrides fields by name.

    By default that is bench's own image, with an unprivileged user and only /tmp to write in.
    """

    image: str | None = None
    """With `dockerfile` or `prebuilt_image`, it replaces the image that they start from."""
    memory: int | str = 2 << 30
    """Bytes for one attempt, or a size such as `512m`."""
    processes: int = 128
    network_enabled: bool = False
    needs_localhost: bool = True
    """Whether that name must resolve, for which Docker nearly doubles a container's start."""
    runtime: str | None = None
    packages: Sequence[str] = ()
    """pip requirements, or a requirements file. The user's are added to them."""
    python: str | None = None
    """A version such as `3.10`. None is the image's own."""

    # The rest is for an attempt's own environment. Programs in the warm pool do not get it.

    files: Mapping[str, str | bytes] = field(default_factory=dict)
    """The contents of files that are there when the attempt begins, by path."""
    variables: Mapping[str, str] = field(default_factory=dict)
    workdir: str | None = None
    writable: bool = False
    """A Docker container with a writable root, and the image's own user and entry point."""

    # These need `writable`.

    dockerfile: Path | None = None
    """Built in its own folder, once for the same content."""
    prebuilt_image: str | None = None
    """Used if it can be had, in place of building `dockerfile`."""
    is_transient: bool = False
    """Whether that image, if it is pulled, may be removed again to stay within the disk budget."""
    build_timeout: float = 600
    user: str | None = None
    """Who commands run as. None is the image's own user."""
    switches_user: bool = False
    """Whether some command is to run as another user, for which the container starts as root."""
    expects_snapshot: bool = True
    """Whether to prepare for `snapshot` and `diff`, which slows the start on some engines."""
    cpus: float = 1
    largest_file_bytes: int = 10 << 30
    refuses_network: bool = False
    """Keeps the network from the container even under `network_enabled`. Its build still has it."""
    compose: Compose | None = None
    agent_packages: Sequence[str] = ()
    """pip requirements for a Python that is mounted at /agent-python, whatever the image holds."""

    def __post_init__(self) -> None:
        for name, read in _READERS.items():
            try:
                object.__setattr__(self, name, read(getattr(self, name)))
            except ValueError as error:
                raise InputError(f"EnvironmentSpec.{name}: {error}") from None
        if self.dockerfile:
            object.__setattr__(self, "dockerfile", Path(self.dockerfile))
        for name in ("dockerfile", "prebuilt_image", "user", "switches_user", "compose"):
            if getattr(self, name) and not self.writable:
                raise InputError(f"EnvironmentSpec.{name} needs writable=True. Add that.")

    @property
    def memory_bytes(self) -> int:
        return int(self.memory)

    @property
    def installs(self) -> bool:
        """Whether packages or a Python are to be added to the image."""
        return bool(self.packages or self.python)

    @property
    def transient_image(self) -> str | None:
        """An image that another is built on has to stay."""
        is_used_as_it_is = not (self.image or self.dockerfile or self.compose or self.installs)
        return self.prebuilt_image if self.is_transient and is_used_as_it_is else None


@dataclass(frozen=True)
class ExecResult:
    exit_code: int
    output: str
    """Standard output and error as a terminal shows them, background processes' included."""
    killed_for: Literal["time", "output"] | None = None


class CannotSnapshot(AttemptError):
    """A copy of an environment's files would not be faithful.

    The text, with no full stop, completes "Its files were not kept, because ...".
    """


class NotInEnvironment(FileNotFoundError):
    """Told apart from a file that is missing on the host, which is no fault of the model's."""

    def __str__(self) -> str:
        return f"There is no file {self.filename} in the environment."


class UnreadableFile(AttemptError):
    """A file in an environment is too large to download, or is closed to its user."""


class Environment(Protocol):
    """One attempt's sandbox. A method raises AttemptError if the sandbox is lost.

    That is Disconnected if a connection or a node was lost. A relative path starts at the working
    folder. Any thread may call a method. Calls take turns, but `close` ends the one under way.
    """

    @property
    def description(self) -> Json:
        """The sandbox's `type`, `image` and any installed `environment`, to store with a reply."""

    def exec(
        self,
        command: str,
        *,
        stdin: str | bytes = "",
        variables: Mapping[str, str] | None = None,
        cwd: str | None = None,
        user: str | None = None,
        timeout: float = 600,
        on_output: Callable[[str], object] | None = None,
    ) -> ExecResult:
        """Run `command` in a new bash. `on_output` gets what it prints while it runs.

        Files and background processes outlast the call. At `timeout`, its process group is killed.
        The command and each variable may have 131,000 bytes, and `stdin` a third of the memory.
        `user` needs a writable container that runs as root or has `switches_user`.
        `on_output` must not use the environment.
        """

    def upload(self, path: str, source: str | bytes | Path) -> None:
        """Replace whatever is at `path` with this content, or with a host's file or folder.

        Missing parents are made. It all belongs to the environment's user. A folder's `.sh` files
        get Unix line ends and are executable, and anyone can write to a folder that was empty.
        """

    def download(self, path: str) -> bytes:
        """The content of a file of up to 64 MB. A link is followed within the environment.

        Raises FileNotFoundError if there is none, or only a folder, a FIFO or a device, and
        AttemptError if it is too large or cannot be read.
        """

    def isolated(self, user: str | None = None) -> "Environment":
        """The same files, out of reach of the processes that were left running. Tests go here.

        Its commands run as `user`, or else as the image's own, and whatever one leaves running is
        killed when it ends. A writable container's earlier processes go on, and can be reached
        over the network; its uploads now belong to root. In any other sandbox they are killed.
        Use only the result from then on. Closing either closes both.
        """

    def snapshot(self) -> bytes:
        """All changes to the files so far, compressed. Take it before calling `isolated`.

        Raises CannotSnapshot if more than files matters, or if they exceed 64 MB.
        """

    def diff(self) -> str:
        """The changes to the files so far, to be read. Raises CannotSnapshot if they are many."""

    def restore(self, snapshot: bytes) -> None:
        """Apply a `snapshot` to this environment, which is new and has the same spec.

        Nothing may have been run or uploaded here, not even `spec.files`: the snapshot has them.
        """

    def close(self) -> None:
        """Remove it, and whatever `isolated` made of it."""


class Environments(Protocol):
    """Opens a run's environments, on this machine, a remote engine or the nodes of a cluster."""

    def check(self, spec: EnvironmentSpec) -> Json:
        """Make the image, and describe the sandbox. Raises BenchError if it cannot be used."""

    def prefetch(self, spec: EnvironmentSpec) -> None:
        """Start making the image in the background, because `open` will soon need it.

        On a cluster it does nothing, since the node that will need the image is not yet known.
        """

    def open(self, spec: EnvironmentSpec, *, is_extra: bool = False) -> Environment:
        """Waits for the image. Raises AttemptError if that cannot be made.

        The caller uploads `spec.files`, and closes the environment. One that `is_extra` is for an
        attempt that holds another, and so does not wait its turn under `--sandbox-workers`.
        """

    def holding(self, spec: EnvironmentSpec) -> AbstractContextManager[None]:
        """Keep its `transient_image` meanwhile, once that has been pulled."""

    def capacity(self) -> int:
        """How many can be kept busy at once: `--sandbox-workers`, or else one for each core."""

    def notes(self) -> list[str]:
        """What a reader of the scores must know, such as an image that stood in for another."""

    def close(self) -> None:
        """Remove every environment that is still open."""
