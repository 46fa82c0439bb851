"""Keeps each artifact's bytes once, by SHA-256, and reads them only when they are asked for."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, select

from bench.core.errors import InputError
from bench.core.large_problems import Artifacts
from bench.store.database import Database
from bench.store.tables import artifact

_FIND = select(artifact.c.sha256).where(artifact.c.sha256 == bindparam("sha256"))


class Hashed(NamedTuple):
    content: bytes
    sha256: str


def save_artifacts(
    connection: Connection, artifacts: Mapping[str, bytes], before: Mapping[str, Hashed]
) -> dict[str, Hashed]:
    """`before` is the result for the last checkpoint, so that no step hashes them all again."""
    saved = {}
    for name, given in artifacts.items():
        content = bytes(given)  # Copies only a bytearray, which could change after it is hashed.
        if name in before and before[name].content == content:
            saved[name] = before[name]
            continue
        sha256 = hashlib.sha256(content).hexdigest()
        if not _holds(connection, sha256):
            row = {"sha256": sha256, "size": len(content), "content": content}
            connection.execute(artifact.insert(), row)
        saved[name] = Hashed(content, sha256)
    return saved


def save_problems_artifacts(connection: Connection, artifacts: Artifacts) -> None:
    """One at a time, and without reading those that the run has."""
    for name, sha256 in artifacts.hashes.items():
        if _holds(connection, sha256):
            continue
        if save_artifacts(connection, {name: artifacts[name]}, {})[name].sha256 != sha256:
            raise InputError("The dataset changed while it was read. Run the command again.")


def _holds(connection: Connection, sha256: str) -> bool:
    return bool(connection.scalar(_FIND, {"sha256": sha256}))


def read_artifact(database: Database, sha256: str) -> bytes:
    with database.transaction() as connection:
        query = select(artifact.c.content).where(artifact.c.sha256 == sha256)
        content: bytes | None = connection.scalar(query)
    if content is None:
        raise InputError(
            f"{database.path} is damaged: it lacks the artifact {sha256}. "
            "Copy the whole folder again."
        )
    return content


class StoredArtifacts(MutableMapping[str, bytes]):
    """A stored reply's or review's. Each look-up reads the run, and nothing is kept in memory."""

    def __init__(self, hashes: Mapping[str, str], read: Callable[[str], bytes]) -> None:
        self._entries: dict[str, str | bytes] = dict(hashes)
        """By name: a hash, or the bytes that were set here."""
        self._read = read

    def __getitem__(self, name: str) -> bytes:
        entry = self._entries[name]
        return self._read(entry) if isinstance(entry, str) else entry

    def __setitem__(self, name: str, content: bytes) -> None:
        self._entries[name] = content

    def __delitem__(self, name: str) -> None:
        del self._entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"StoredArtifacts({list(self)})"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain dict, since it may go to a machine that does not have the run."""
        return dict, (dict(self),)
