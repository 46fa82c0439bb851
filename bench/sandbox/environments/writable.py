"""A container made from a task's own image, with a writable root, for one attempt."""

import errno
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple

from bench.core.environment import CannotSnapshot, EnvironmentSpec, NotInEnvironment, UnreadableFile
from bench.core.errors import AttemptError, InputError
from bench.core.sandbox import Disconnected
from bench.sandbox.environments import container_changes, listings, snapshots
from bench.sandbox.environments.container_files import ContainerFiles, content_of
from bench.sandbox.environments.containers import (
    Container,
    Containers,
    failing_the_attempt,
    first_user,
)
from bench.sandbox.environments.diffs import Change
from bench.sandbox.environments.originals import Originals
from bench.sandbox.environments.protocols import Tree
from bench.sandbox.environments.shell import Shell, shell_command
from bench.sandbox.environments.uploads import placed
from bench.sandbox.guest.files import FILE, FOLDER, Entry
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers.backend import Channel

_KERNEL_FOLDERS = ("/dev/", "/proc/", "/sys/")
_CLOCK_LAG_SECONDS = 0.02  # Files are stamped by a coarse clock.


class _Collected(NamedTuple):
    entries: list[Entry]
    changes: dict[str, int]


class ContainerBox:
    """What the agent's container and the tests' have in common."""

    def __init__(
        self,
        containers: Containers,
        container: Container,
        spec: EnvironmentSpec,
        image: Image,
        cleanup: ExitStack,
    ) -> None:
        self.workdir = container.first_shell.identity.folder
        self.variables: Mapping[str, str] = {}
        self.own_user = spec.user or image.user
        self.containers = containers
        self.container = container
        self._api = containers.api
        self._first = container.first_shell
        self._files = ContainerFiles(containers.api, container.id)
        self._spec = spec
        self._image = image
        self._cleanup = cleanup
        self._agents_shells: Iterable[Shell] = ()

    @contextmanager
    def _engine(self, action: str) -> Iterator[None]:
        try:
            with failing_the_attempt(self._api, action):
                yield
        except (Disconnected, CannotSnapshot, UnreadableFile):
            raise
        except AttemptError:
            self._first.ping()  # If the container is gone, its stream knows why.
            raise

    def _new_shell(self, user: str) -> Shell:
        if user != self.own_user and self._first.identity.uid != 0:
            raise InputError(
                f"A command cannot run as {user!r} in a container that started as "
                f"{self.own_user!r}. Set switches_user=True in the spec."
            )
        connect = partial(self._connect, user)
        channel = connect()
        try:
            shell = Shell(channel, reopen=connect)
        except Disconnected:
            raise
        except AttemptError as error:
            self._first.ping()
            # The engine's own reason is lost if the client reads it together with the headers.
            raise AttemptError(
                f"No shell started as {user!r}. Check that the image has this user. {error}"
            ) from None
        self._cleanup.callback(shell.close)
        shell.neighbours = self._agents_shells
        return shell

    def _connect(self, user: str) -> Channel:
        self._first.ping()
        with self._engine("start a shell in the task's container"):
            command = shell_command(self._spec.processes)
            # Not the working folder, which a command may have removed.
            return self.containers.execute(self.container.id, command, user, "/")

    def _write(self, path: str, entries: list[Entry], uid: int, gid: int) -> None:
        """Replace whatever is at `path`."""
        _check_engine_can_copy(path)
        with self._engine("copy files into the task's container"):
            parents = [str(parent) for parent in reversed(PurePosixPath(path).parents[:-1])]
            while parents and self._can_stay(parents[0]):
                del parents[0]
            folders = [Entry(parent, FOLDER, 0o755) for parent in parents]
            # A file takes the place of a whole folder, where a folder would be merged into it.
            clearing = [Entry("", FILE)] if entries[0].kind == FOLDER else []
            self._files.write(
                placed(folders, "", uid, gid) + placed(clearing + entries, path, uid, gid)
            )

    def _can_stay(self, parent: str) -> bool:
        found = self._files.find(parent, follow=True)
        return bool(found and found.is_folder)

    def read(self, path: str, most_bytes: int) -> bytes:
        _check_engine_can_copy(path)
        with self._engine("copy a file out of the task's container"):
            found = self._files.find(path)
            source = found.link_target if found and found.is_link else path
            if source != path:
                found = self._files.find(source)
            if found and found.is_file:
                with self._files.archive(source) as tar:
                    member = tar.next()
                    if member and member.size > most_bytes:
                        raise UnreadableFile(
                            f"{path} could not be downloaded, because it is larger than "
                            f"{most_bytes >> 20} MB."
                        )
                    if member and member.isreg():
                        return content_of(tar, member)
        self._first.ping()  # The engine says the same of a container that is gone.
        raise NotInEnvironment(errno.ENOENT, "No such file", path)

    def read_tree(
        self, path: str, most_bytes: int, service: str | None, exclude: Sequence[str]
    ) -> Tree:
        files = ContainerFiles(self._api, self.id_of(service)) if service else self._files
        with self._engine("copy files out of the task's container"):
            tree = files.read_tree(path, most_bytes, exclude)
        if not tree.entries:
            self._first.ping()
        return tree

    def id_of(self, service: str) -> str:
        if service not in self.container.services:
            raise AttemptError(f"The task has no service {service!r}. Check its Compose file.")
        return self.container.services[service]


class WritableBox(ContainerBox):
    def __init__(
        self,
        containers: Containers,
        container: Container,
        spec: EnvironmentSpec,
        image: Image,
        originals: Originals,
        cleanup: ExitStack,
    ) -> None:
        super().__init__(containers, container, spec, image, cleanup)
        self._shells = {first_user(spec) or image.user: self._first}
        self._first.neighbours = self._agents_shells = self._shells.values()
        self._originals = originals
        self._collected: _Collected | None = None
        self._obstacle = self._obstacle_to_snapshots()
        can_list = self._first.identity.uid == 0
        is_worth_listing = containers.is_slow_to_diff and spec.expects_snapshot and can_list
        self._at_start = listings.listing(self._first) if is_worth_listing else None
        self.shell(None)
        if spec.user and self.workdir.startswith("/tmp/"):  # The engine makes it for root.
            self.merge(self.workdir, [Entry("", FOLDER, 0o755)], with_folder=True)

    def _obstacle_to_snapshots(self) -> str | None:
        if self.container.services:
            return "its task has other services"
        if not self.container.shell_is_main_process:
            return "its container runs a program of its own"
        if self._image.volumes:
            return f"its image has a volume, {self._image.volumes[0]}"
        self._first.mounts_are_unchanged()
        if not self._image.has_entrypoint:
            return None
        # It would run again before a restore, and bring back what the attempt stopped or deleted.
        if self._first.identity.pid != 1 or not self._first.is_idle([]):
            return "its image's entry point starts processes"
        with self._engine("list the changes in the task's container"):
            changed = self._files.changes()
        if any(not f"{self.workdir}/".startswith(f"{path}/") for path in changed):
            return "its image's entry point writes files"
        return None

    def shell(self, user: str | None) -> Shell:
        user, self._collected = user or self.own_user, None
        if user not in self._shells:
            self._shells[user] = self._new_shell(user)
        return self._shells[user]

    def write(self, path: str, entries: list[Entry]) -> None:
        owner = self.shell(None).identity
        self._write(path, entries, owner.uid, owner.gid)

    def merge(self, path: str, entries: list[Entry], *, with_folder: bool = False) -> None:
        """Unless `with_folder`, the folder itself keeps its owner and mode."""
        _check_engine_can_copy(path)
        owner, added = self.shell(None).identity, entries if with_folder else entries[1:]
        with self._engine("copy files into the task's container"):
            self._files.write(placed(added, path.rstrip("/"), owner.uid, owner.gid))

    def set_user(self, user: str | None) -> None:
        self.own_user = user or self._image.user

    def interrupt(self) -> None:
        for shell in list(self._shells.values()):
            shell.interrupt()

    def is_idle(self) -> bool:
        return self.container.shell_is_main_process and self._first.is_idle(
            list(self._shells.values())
        )

    def isolated(self, user: str | None) -> "IsolatedBox":
        """This container if nothing was left running in it, and otherwise a copy."""
        if self.is_idle():
            for name, shell in list(self._shells.items()):
                if shell is not self._first:
                    self._shells.pop(name).exit()
            here = IsolatedBox(self, self.container, user, self._cleanup)
            if here.shell(None).is_alone():
                return here
        return self.for_tests(user, self._cleanup, in_copy=True)

    def for_tests(self, user: str | None, cleanup: ExitStack, *, in_copy: bool) -> "IsolatedBox":
        container = self.container
        if in_copy:
            with self._engine("copy the task's container"):
                container = self.containers.copy(container, self._spec, self._image, cleanup)
        return IsolatedBox(self, container, user, cleanup)

    def snapshot(self) -> bytes:
        if self._obstacle:
            raise CannotSnapshot(self._obstacle)
        if not self.is_idle():
            raise snapshots.still_running()
        if not self._first.mounts_are_unchanged():
            raise CannotSnapshot(
                "it changed /etc/hosts, /dev/shm or something else that Docker keeps apart"
            )
        with self._engine("read the files of the task's container"):
            if not self._files.find(self.workdir):  # A new container would have it again.
                raise CannotSnapshot("it removed the working folder")
        self._collected = self._collect()
        return snapshots.dump("container", self._collected.entries)

    def changes(self) -> list[Change]:
        entries, how = self._collected or self._collect()
        with self._engine("read the files of the task's image"):
            return self._originals.changes(self._image.id, entries, how)

    def _collect(self) -> _Collected:
        changes = listings.changes_since(self._at_start, self._first) if self._at_start else None
        with self._engine("read the files of the task's container"):
            changes = self._files.changes() if changes is None else changes
            state = self._api.inspect_container(self.container.id)["State"]
            started = datetime.fromisoformat(state["StartedAt"]).timestamp() - _CLOCK_LAG_SECONDS
            entries = container_changes.collect(
                self._files, self._first, changes, int(started * 1e9), self._spec.memory_bytes
            )
        return _Collected(entries, changes)

    def restore(self, snapshot: bytes) -> None:
        entries = snapshots.load("container", snapshot)
        with self._engine("restore the attempt's files"):
            container_changes.apply(self._files, self._first, entries, self._spec.memory_bytes)


class IsolatedBox(ContainerBox):
    """The tests'. It has one shell at a time besides the first, so that all else can be killed."""

    def __init__(
        self, original: WritableBox, container: Container, user: str | None, cleanup: ExitStack
    ) -> None:
        super().__init__(original.containers, container, original._spec, original._image, cleanup)
        self.workdir = original.workdir
        self._original = original
        self._agents_shells = original._agents_shells
        self._user = self._current_user = user or self._image.user
        self._current = self._new_shell(self._user)

    def shell(self, user: str | None) -> Shell:
        user = user or self._user
        if user != self._current_user:
            previous, self._current = self._current, self._new_shell(user)
            self._current_user = user
            previous.exit()
        return self._current

    def write(self, path: str, entries: list[Entry]) -> None:
        """They are root's, so that code which the tests run as another user cannot edit them."""
        self._write(path, entries, 0, 0)

    def _can_stay(self, parent: str) -> bool:
        """Not a link that the attempt planted, nor a folder that it closed to the tests' user."""
        found = self._files.find(parent)
        if found and found.is_folder and found.mode & 0o111 == 0o111:
            return True
        # A copy's image already holds the attempt's changes.
        return super()._can_stay(parent) and parent not in self._original._files.changes()

    def isolated(self, user: str | None) -> "IsolatedBox":
        self._current.exit()
        return IsolatedBox(self._original, self.container, user, self._cleanup)

    def snapshot(self) -> bytes:
        raise CannotSnapshot("the tests had already been brought in")

    def changes(self) -> list[Change]:
        raise CannotSnapshot("the tests had already been brought in")

    def restore(self, snapshot: bytes) -> None:
        raise AttemptError("A snapshot must be restored before `isolated` is called.")


def _check_engine_can_copy(path: str) -> None:
    if f"{path}/".startswith(_KERNEL_FOLDERS):
        raise AttemptError(f"Docker cannot copy to or from {path}. Use a command for that.")
