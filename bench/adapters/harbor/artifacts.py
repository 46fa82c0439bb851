"""Collects the files that a task names, and hands them to a separate verifier."""

import logging
import posixpath
import zlib

from bench.adapters.harbor.settings import MAIN, Artifact, Collect
from bench.core.errors import AttemptError
from bench.sandbox.environments.protocols import WritableEnvironment
from bench.sandbox.guest import files
from bench.sandbox.guest.files import FOLDER, LINK, Entry

log = logging.getLogger(__name__)

ALWAYS = Artifact(source="/logs/artifacts")
MOST_BYTES = 64 << 20
MOST_BYTES_FOR_VERIFIER = 512 << 20


def run_hooks(container: WritableEnvironment, hooks: list[Collect]) -> None:
    """One that fails changes nothing: the tests will miss what it was to write."""
    for hook in hooks:
        if hook.service == MAIN:
            result = container.exec(hook.command, user=hook.user, timeout=hook.timeout_sec)
        else:
            result = container.exec_in(hook.service, hook.command, hook.user, hook.timeout_sec)
        if result.exit_code:
            log.info("The collect command `%s` failed: %s", hook.command, result.output[-400:])


class Collection:
    def __init__(self, most_bytes: int) -> None:
        self.too_large: list[str] = []
        self._room = most_bytes
        self._entries: list[Entry] = []
        self._sources: list[tuple[str, str | None, int]] = []

    def add(self, container: WritableEnvironment, wanted: list[Artifact]) -> None:
        for one in wanted:
            service = None if one.service == MAIN else one.service
            tree = container.read_tree(one.source, self._room, service, one.exclude)
            kept = list(filter(_stays_within, tree.entries))
            self.too_large += tree.too_large
            self._room -= sum(len(entry.content) for entry in kept)
            if kept:
                self._entries += (entry._replace(path=one.source + entry.path) for entry in kept)
                self._sources.append((one.source, one.destination, len(kept)))

    def packed(self) -> bytes:
        return files.pack(self._sources, self._entries)


def hand_over(container: WritableEnvironment, tests: WritableEnvironment, packed: bytes) -> None:
    """`tests` is `container` as the tests have it. As in Harbor, they can write beside each."""
    try:
        sources, entries = files.unpack(packed, 2 * MOST_BYTES_FOR_VERIFIER)
        for source, _, count in sources:
            own = [one._replace(path=one.path.removeprefix(source)) for one in entries[:count]]
            del entries[:count]
            if own[0].kind == FOLDER:
                own[0] = own[0]._replace(mode=0o777)
            elif (parent := posixpath.dirname(source)).strip("/"):
                container.exec('mkdir -p -- "$P" && chmod a+rwx -- "$P"', variables={"P": parent})
            tests.write(source, own)
    except (ValueError, TypeError, LookupError, zlib.error) as error:
        raise AttemptError(f"The attempt's stored artifacts cannot be read: {error}.") from None


def _stays_within(entry: Entry) -> bool:
    """A link that led out would let the agent answer with a file of the verifier's."""
    if entry.kind != LINK:
        return True
    # Going up after going down could pass through another link.
    is_direct = posixpath.normpath(entry.target) == entry.target.removeprefix("./").rstrip("/")
    target = posixpath.join(posixpath.dirname(entry.path).lstrip("/"), entry.target)
    return is_direct and posixpath.normpath(target).split("/")[0] not in ("", "..")
