"""What a writable container can do beyond any other environment, here or on a cluster."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, cast

from bench.core.environment import Environment, ExecResult
from bench.sandbox.guest.files import Entry


class Pipe(Protocol):
    """A process's standard input and output. One thread may send while another reads."""

    def send(self, data: bytes, /) -> None:
        """Raises OSError if the process has ended."""

    def read(self) -> bytes:
        """What has arrived, or nothing after a short wait. Raises EOFError at the end."""

    def complaints(self) -> str:
        """The end of its standard error, as far as `read` has come."""

    def close(self) -> None: ...


class Tree(NamedTuple):
    entries: list[Entry]
    too_large: list[str]
    """The paths of the files that were left out."""


class WritableEnvironment(Environment, Protocol):
    """The first of a list of entries has no path. The others' paths begin with a slash."""

    def write(self, path: str, entries: list[Entry]) -> None:
        """Like `upload`."""

    def merge(self, path: str, entries: list[Entry]) -> None:
        """Add to the folder at `path`. `diff` takes these files to have been there at the start."""

    def read_tree(
        self, path: str, most_bytes: int, service: str | None = None, exclude: Sequence[str] = ()
    ) -> Tree:
        """The file or folder at `path`, here or in another service. Empty if there is none.

        `exclude` holds patterns as for `tar --exclude`.
        """

    def exec_in(self, service: str, command: str, user: str | None, timeout: float) -> ExecResult:
        """Run `command` with `sh` in another service."""

    def failed_services(self) -> list[str]:
        """The other services that have ended with an exit status other than 0."""

    def spawn(self, command: list[str]) -> Pipe:
        """Start a process that runs beside `exec`."""

    def open_tunnel(self) -> Pipe:
        """Start the far end of a `Tunnel`, on the container's network and out of its reach."""

    def interrupt(self) -> None:
        """Make the command under way, if there is one, run out of time."""

    def is_idle(self) -> bool:
        """Whether no process was left running."""

    def for_tests(self, user: str | None, *, in_copy: bool) -> "WritableEnvironment":
        """Like `isolated`, but this container goes on as it is, also when the result is closed.

        Unless `in_copy`, the tests are within reach of whatever runs here.
        """

    def set_user(self, user: str | None) -> None:
        """Who commands run as from now on. None is the image's own user."""

    def set_network(self, *, is_open: bool) -> None:
        """Give or take the way out. Not for a Compose project."""


def as_writable(environment: Environment) -> WritableEnvironment:
    """For an environment whose spec is `writable`."""
    return cast(WritableEnvironment, environment)
