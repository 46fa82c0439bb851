"""The files that are stored with attempts: what an agent changed, its artifacts, and logs."""

import io
import re
import tarfile
import zlib
from collections import ChainMap
from collections.abc import Iterator, Mapping

from bench.core.environment_scorer import COLLECTED, SNAPSHOT
from bench.core.errors import InputError
from bench.core.records import StoredAttempt
from bench.sandbox.guest import files
from bench.store.folders import file_name
from bench.store.selection import Selection

_PACKS = {SNAPSHOT: "changed", COLLECTED: "artifacts"}
_LARGEST_PACK_BYTES = 1 << 30
_LOG = re.compile(r"(steps/[^/]+/)?logs/verifier/(?!reward\.(txt|json)$)")


def _stored(attempt: StoredAttempt) -> Mapping[str, bytes]:
    """A review's log is newer than the reply's of the same name."""
    return ChainMap(*(one.artifacts for one in (attempt.score, attempt.state) if one))


def logs_of(attempt: StoredAttempt, most: int) -> Iterator[tuple[str, bytes]]:
    """What the tests have left, less their reward."""
    stored = _stored(attempt)
    return ((name, stored[name]) for name in sorted(filter(_LOG.match, stored))[:most])


def as_tar(selection: Selection) -> Iterator[bytes]:
    """Plain files only, each below BENCHMARK/PROBLEM/REPEAT, so that it is safe to unpack."""
    written = io.BytesIO()
    with tarfile.open(fileobj=written, mode="w|") as tar:
        for attempt in selection:
            key = attempt.key
            subset = [] if len(selection.run.planned(key.benchmark)) < 2 else [key.subset]
            folder = [key.benchmark, *subset, *key.problem_id.split("/"), str(key.repeat)]
            for path, content in _files_of(attempt):
                parts = (part for part in path.split("/") if part.strip("."))
                member = tarfile.TarInfo("/".join([*map(file_name, folder), *parts]))
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))
                yield _taken(written)
    yield _taken(written)


def _files_of(attempt: StoredAttempt) -> Iterator[tuple[str, bytes]]:
    for name, content in _stored(attempt).items():
        part, _, last = name.rpartition("/")
        if last not in _PACKS or _LOG.match(name):
            yield name, content
            continue
        try:
            entries = files.unpack(content, _LARGEST_PACK_BYTES)[1]
        except (ValueError, TypeError, zlib.error) as error:
            raise InputError(
                f"The {name} of {attempt.key.attempt_id} is damaged: {error}. Copy the run again."
            ) from None
        for entry in entries:
            if entry.kind == files.FILE:
                yield f"{part}/{_PACKS[last]}/{entry.path}", entry.content


def _taken(buffer: io.BytesIO) -> bytes:
    data = buffer.getvalue()
    buffer.seek(0)
    buffer.truncate()
    return data
