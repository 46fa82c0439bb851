"""Remembers how reference solutions fared. A fault in here costs only the time to try again."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from bench.core.records import Json
from bench.paths import cache_dir


def key_of(facts: Json) -> str:
    return hashlib.sha256(json.dumps(facts, default=_plain).encode()).hexdigest()


def _plain(value: object) -> object:
    return sorted(map(repr, value)) if isinstance(value, set | frozenset) else repr(value)


def _folder() -> Path:
    return Path(os.environ.get("BENCH_REFERENCE_CACHE_DIR") or cache_dir() / "references")


def _entry(key: str, failure: str) -> bytes:
    """It holds its own checksum, so that a damaged entry is never believed."""
    checksum = key_of({key: failure})
    return json.dumps({"failure": failure, "checksum": checksum}).encode()


def read(key: str) -> str | None:
    """Why the reference failed, "" if it passed, or None if that is not known."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        content = (_folder() / f"{key}.json").read_bytes()
        failure = str(json.loads(content)["failure"])
        if content == _entry(key, failure):
            return failure
    return None


def write(key: str, failure: str) -> None:
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
        (_folder() / f"{key}.json").write_bytes(_entry(key, failure))
