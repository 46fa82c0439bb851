"""A sandbox that is confined like the pool's, on the same back ends, with only /tmp to write in."""

import binascii
import copy
import errno
import os
import posixpath
import re
import shlex
import shutil
import sys
import zlib
from contextlib import ExitStack
from functools import cache

from bench.core.environment import CannotSnapshot, EnvironmentSpec, NotInEnvironment, UnreadableFile
from bench.core.errors import AttemptError, InputError
from bench.core.sandbox import Disconnected
from bench.sandbox.environments import commands, snapshots
from bench.sandbox.environments.diffs import Change
from bench.sandbox.environments.shell import Shell, shell_command
from bench.sandbox.environments.uploads import placed
from bench.sandbox.gate import Gate
from bench.sandbox.guest import files
from bench.sandbox.guest.files import Entry, Refused
from bench.sandbox.providers.backend import Backend, Channel, StartAgain
from bench.sandbox.providers.boot import boot

_TRANSFER_SECONDS = 300
_MOST_ANSWER_BYTES = 160 << 20


class _CopyFailed(Refused):
    """The fault is not in the files themselves."""


class ScratchBox:
    def __init__(
        self, backend: Backend, gate: Gate, spec: EnvironmentSpec, cleanup: ExitStack
    ) -> None:
        while True:
            with gate.creating():
                channel = backend.open()
            self._on_host = not channel.settings["isolated"]
            if self._on_host:
                cleanup.callback(shutil.rmtree, channel.settings["scratch"][0], ignore_errors=True)
            cleanup.callback(channel.close)
            try:
                self.missing_limits = _boot(channel)
                break
            except StartAgain:
                channel.close()
        self._shell = Shell(channel)
        self._scratch = self._shell.identity.folder
        self._roots = [self._scratch] if self._on_host else [self._scratch, "/dev/shm"]
        self._origin: snapshots.Origin = "host" if self._on_host else "scratch"
        self._memory_bytes = spec.memory_bytes
        self._follows_links = True
        self.variables = spec.variables
        self.workdir = self._scratch
        if spec.workdir:
            self._enter(posixpath.normpath(posixpath.join("/tmp", spec.workdir)))

    def _enter(self, workdir: str) -> None:
        self.workdir = _moved(workdir, "/tmp", self._scratch)
        quoted = shlex.quote(self.workdir)
        is_ours = self.workdir.startswith(tuple(f"{root}/" for root in self._roots))
        script = f"mkdir -p {quoted}" if is_ours else f"cd {quoted}"
        if self._shell.run(commands.Command(script, _TRANSFER_SECONDS)).status:
            raise AttemptError(
                f"The workdir {workdir} is not in the sandbox, and cannot be made. "
                "Choose one below /tmp, or set writable=True."
            )

    def shell(self, user: str | None) -> Shell:
        if user is not None:
            raise InputError(
                f"A command cannot run as {user!r} in a sandbox that has only one user. "
                "Leave out `user`, or set writable=True and switches_user=True in the spec."
            )
        return self._shell

    def write(self, path: str, entries: list[Entry]) -> None:
        try:
            self._call("upload", placed(entries, path), follow=self._follows_links)
        except Refused as reason:
            raise AttemptError(f"{path} could not be uploaded, because {reason}.") from None

    def read(self, path: str, most_bytes: int) -> bytes:
        try:
            found = self._call("download", [], path=path, most_bytes=most_bytes)
        except Refused as reason:
            is_out_of_reach = self._on_host and not path.startswith(f"{self._scratch}/")
            is_our_fault = is_out_of_reach or isinstance(reason, _CopyFailed)
            error = AttemptError if is_our_fault else UnreadableFile
            raise error(f"{path} could not be downloaded, because {reason}.") from None
        if not found:
            raise NotInEnvironment(errno.ENOENT, "No such file", path)
        return found[0].content

    def isolated(self, user: str | None) -> "ScratchBox":
        self.shell(user).kill_others()
        box = copy.copy(self)
        box._follows_links = False
        return box

    def snapshot(self) -> bytes:
        if not self._shell.is_idle([self._shell]):
            raise snapshots.still_running()
        entries = _all_moved(self._entries(), self._scratch, "/tmp")
        name = posixpath.basename(self._scratch)
        if self._on_host and any(name in e.target or name.encode() in e.content for e in entries):
            raise CannotSnapshot("they name the scratch folder, which is another in each attempt")
        return snapshots.dump(self._origin, entries)

    def changes(self) -> list[Change]:
        return [Change(e.path, None, e.content) for e in self._entries() if e.kind == files.FILE]

    def _entries(self) -> list[Entry]:
        try:
            return self._call("snapshot", [], most_bytes=snapshots.MOST_BYTES)
        except Refused as reason:
            raise CannotSnapshot(str(reason)) from None

    def restore(self, snapshot: bytes) -> None:
        entries = snapshots.load(self._origin, snapshot)
        try:
            self._call("restore", _all_moved(entries, "/tmp", self._scratch))
        except Refused as reason:
            raise AttemptError(
                f"The attempt's files were not restored, because {reason}."
            ) from None

    def _call(self, action: str, entries: list[Entry], **options: object) -> list[Entry]:
        """Run an action of `guest.files` in the sandbox. The engine cannot see into its /tmp."""
        mark = os.urandom(8).hex()
        request = {"action": action, "mark": mark, "roots": self._roots, "on_host": self._on_host}
        data = commands.escaped(files.pack(request | options, entries), self._memory_bytes)
        python = shlex.quote(sys.executable) if self._on_host else "python3"
        script = f"cd / && exec {python} -S -c {_program()}"
        done = self._shell.run(
            commands.Command(script, _TRANSFER_SECONDS, data, _MOST_ANSWER_BYTES)
        )
        parts = re.split(mark.encode() + rb"([\w+/=]*)\n", done.output)
        printed = b"".join(parts[::2])
        if done.status not in (files.DONE, files.REFUSED, files.MISSING):
            last_line = commands.last_line(printed)
            raise _CopyFailed(f"the copying failed ({last_line or f'exit status {done.status}'})")
        self._shell.put_back(printed)
        if done.status == files.MISSING:
            return []
        try:
            answer = b"".join(map(binascii.a2b_base64, parts[1::2]))
            reason, found = files.unpack(answer, _MOST_ANSWER_BYTES)
        except (ValueError, TypeError, zlib.error):
            raise _CopyFailed("the sandbox's answer was garbled") from None
        if done.status == files.REFUSED:
            raise Refused(reason)
        return found


@cache
def _program() -> str:
    return shlex.quote(commands.source_of(files))


def _moved(path: str, old: str, new: str) -> str:
    return new + path.removeprefix(old) if f"{path}/".startswith(f"{old}/") else path


def _all_moved(entries: list[Entry], old: str, new: str) -> list[Entry]:
    """A snapshot calls the scratch folder /tmp, wherever it is."""
    return [
        entry._replace(
            path=_moved(entry.path, old, new),
            target=_moved(entry.target, old, new)
            if entry.kind == files.HARD_LINK
            else entry.target,
        )
        for entry in entries
    ]


def _boot(channel: Channel) -> list[str]:
    """Returns the limits that the sandbox lacks."""
    settings = channel.settings
    command = shell_command(settings["processes"] if settings["isolated"] else None)
    try:
        return boot(channel, {"command": command}, "shell")
    except Disconnected:
        raise
    except (EOFError, TimeoutError):
        reason = channel.last_complaint()
        raise AttemptError(f"The attempt's container did not start. {reason}".strip()) from None
