"""A sandbox for each attempt, confined like the pool's and on the same back ends."""

import contextlib
from collections.abc import Iterator

from bench.core.environment import EnvironmentSpec
from bench.core.errors import AttemptError, BenchError
from bench.core.records import Json
from bench.core.sandbox import Disconnected
from bench.core.specs import SandboxSpec
from bench.sandbox.choose import choose_backend
from bench.sandbox.gate import Gate
from bench.sandbox.providers.backend import Channel
from bench.sandbox.providers.boot import boot
from bench.sandbox.shell import Shell, shell_command


class ScratchShells:
    def __init__(self, provider: SandboxSpec, spec: EnvironmentSpec) -> None:
        self._backend = choose_backend(provider, spec)
        self._gate = Gate(provider.workers)
        self._channels: set[Channel] = set()

    def try_out(self) -> Json:
        """See that a shell starts, and describe the sandbox."""
        try:
            with self.open():
                return self._backend.describe()
        except AttemptError as error:
            raise BenchError(
                f"{error} The tools need `python3` and `bash`: check sandbox_config.image."
            ) from None

    @contextlib.contextmanager
    def open(self) -> Iterator[Shell]:
        with self._gate.place:
            with self._gate.creating():
                channel = self._backend.open()
                self._channels.add(channel)
            try:
                yield _boot(channel)
            finally:
                self._channels.discard(channel)
                channel.close()

    def close(self) -> None:
        self._gate.close()
        for channel in list(self._channels):
            channel.close()
        self._backend.close()


def _boot(channel: Channel) -> Shell:
    settings = channel.settings
    command = shell_command(settings["processes"] if settings["isolated"] else None)
    try:
        boot(channel, {"command": command}, "shell")
    except Disconnected:
        raise
    except (EOFError, TimeoutError):
        reason = channel.complaints().strip().rpartition("\n")[2]
        raise AttemptError(f"The attempt's container did not start. {reason}".strip()) from None
    return Shell(channel)
