"""Keeps the keys of this machine's environment out of a pack."""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path

from bench.core.errors import InputError
from bench.store import tables

_CHUNK_BYTES = 1 << 20


def checked(chunks: Iterable[bytes], keys: Mapping[str, str], name: str) -> Iterator[bytes]:
    """Passes on the pieces of one file or value. `keys` are by their variables."""
    wanted = {variable: os.fsencode(key) for variable, key in keys.items()}
    overlap, recent = max(map(len, wanted.values()), default=1), b""
    for chunk in chunks:
        recent = recent[-overlap:] + chunk
        if held := [variable for variable, key in wanted.items() if key in recent]:
            raise InputError(
                f"{name} holds the value of {held[0]}, and a pack may hold no key. Take it out of "
                f"there or, if it is no secret, unset {held[0]}."
            )
        yield chunk


def check_run(database: Path, keys: Mapping[str, str]) -> None:
    """Value by value, since the file has a long one in pieces, and an agent's files compressed."""
    if not keys:
        return
    with closing(sqlite3.connect(database)) as raw:
        raw.text_factory = bytes
        for table in tables.metadata.tables:
            values = (value for row in raw.execute(f'SELECT * FROM "{table}"') for value in row)
            pieces = (piece for one in values if isinstance(one, bytes) for piece in _pieces(one))
            for _ in checked(pieces, keys, f"The run's table `{table}`"):
                pass


def _pieces(value: bytes) -> Iterator[bytes]:
    yield value
    with suppress(zlib.error):
        inflater = zlib.decompressobj()
        while piece := inflater.decompress(value, _CHUNK_BYTES):
            yield piece
            value = inflater.unconsumed_tail
