"""A container made from a task's own image, with a writable root, for one attempt."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from pathlib import PurePosixPath

from bench.core.environment import CannotSnapshot, EnvironmentSpec, NotInEnvironment, UnreadableFile
from bench.core.errors import AttemptError, InputError
from bench.core.sandbox import Disconnected
from bench.sandbox.environments import container_changes, snapshots
from bench.sandbox.environments.container_files import ContainerFiles, content_of
from bench.sandbox.environments.containers import Container, Containers, failing_the_attempt
from bench.sandbox.environments.shell import Shell, shell_command
from bench.sandbox.environments.uploads import placed
from bench.sandbox.guest.files import FILE, FOLDER, Entry
from bench.sandbox.images.obtain import Image
from bench.sandbox.providers.backend import Channel
from bench.sandbox.providers.docker import AttachedStream

_OUT_OF_THE_ENGINES_SIGHT = ("/dev/", "/proc/", "/sys/")
_CLOCK_LAG_SECONDS = 0.02  # Files are stamped by a coarse clock.


class _ContainerBox:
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
        self._containers = containers
        self._api = containers.api
        self._container = container
        self._first = container.first_shell
        self._files = ContainerFiles(containers.api, container.id)
        self._spec = spec
        self._image = image
        self._cleanup = cleanup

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
        own = self._spec.user or self._image.user
        if user != own and self._first.identity.uid != 0:
            raise InputError(
                f"A command cannot run as {user!r} in a container that started as {own!r}. "
                "Set switches_user=True in the spec."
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
        return shell

    def _connect(self, user: str) -> Channel:
        self._first.ping()
        with self._engine("start a shell in the task's container"):
            command = shell_command(self._spec.processes)
            # Not the working folder, which a command may have removed.
            execution = self._api.exec_create(
                self._container.id, command, stdin=True, user=user, workdir="/"
            )
            return AttachedStream(self._api.exec_start(execution["Id"], socket=True), {})

    def _write(self, path: str, entries: list[Entry], uid: int, gid: int) -> None:
        _check_in_sight(path)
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
        _check_in_sight(path)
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


class WritableBox(_ContainerBox):
    def __init__(
        self, containers: Containers, spec: EnvironmentSpec, image: Image, cleanup: ExitStack
    ) -> None:
        super().__init__(containers, containers.start(spec, image, cleanup), spec, image, cleanup)
        self._shells = {"0" if spec.switches_user else spec.user or image.user: self._first}
        self._obstacle = self._obstacle_to_snapshots()
        self.shell(None)

    def _obstacle_to_snapshots(self) -> str | None:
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
        user = user or self._spec.user or self._image.user
        if user not in self._shells:
            self._shells[user] = self._new_shell(user)
        return self._shells[user]

    def write(self, path: str, entries: list[Entry]) -> None:
        owner = self.shell(None).identity
        self._write(path, entries, owner.uid, owner.gid)

    def isolated(self, user: str | None) -> "IsolatedBox":
        """This container if nothing was left running in it, and otherwise a copy."""
        if self._first.is_idle(list(self._shells.values())):
            for name, shell in list(self._shells.items()):
                if shell is not self._first:
                    self._shells.pop(name).exit()
            here = IsolatedBox(self, self._container, user)
            if here.shell(None).is_alone():
                return here
        with self._engine("copy the task's container"):
            copy = self._containers.copy(self._container, self._spec, self._image, self._cleanup)
        return IsolatedBox(self, copy, user)

    def snapshot(self) -> bytes:
        if self._obstacle:
            raise CannotSnapshot(self._obstacle)
        if not self._first.is_idle(list(self._shells.values())):
            raise snapshots.still_running()
        if not self._first.mounts_are_unchanged():
            raise CannotSnapshot(
                "it changed /etc/hosts, /dev/shm or something else that Docker keeps apart"
            )
        with self._engine("read the files of the task's container"):
            if not self._files.find(self.workdir):  # A new container would have it again.
                raise CannotSnapshot("it removed the working folder")
            state = self._api.inspect_container(self._container.id)["State"]
            started = datetime.fromisoformat(state["StartedAt"]).timestamp() - _CLOCK_LAG_SECONDS
            entries = container_changes.collect(
                self._files, self._first, int(started * 1e9), self._spec.memory_bytes
            )
        return snapshots.dump("container", entries)

    def restore(self, snapshot: bytes) -> None:
        entries = snapshots.load("container", snapshot)
        with self._engine("restore the attempt's files"):
            container_changes.apply(self._files, self._first, entries, self._spec.memory_bytes)


class IsolatedBox(_ContainerBox):
    """Has one shell at a time besides process 1, since it kills all else after each command."""

    def __init__(self, original: WritableBox, container: Container, user: str | None) -> None:
        super().__init__(
            original._containers, container, original._spec, original._image, original._cleanup
        )
        self.workdir = original.workdir
        self._original = original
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
        return IsolatedBox(self._original, self._container, user)

    def snapshot(self) -> bytes:
        raise CannotSnapshot("the tests had already been brought in")

    def restore(self, snapshot: bytes) -> None:
        raise AttemptError("A snapshot must be restored before `isolated` is called.")


def _check_in_sight(path: str) -> None:
    if f"{path}/".startswith(_OUT_OF_THE_ENGINES_SIGHT):
        raise AttemptError(f"Docker cannot copy to or from {path}. Use a command for that.")
